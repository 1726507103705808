#include "study/scores.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "loss/layout.hpp"
#include "loss/risk_sets.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

// Each row's place among the distinct values of u.
std::vector<Index> ranks_of(std::span<const double> u) {
  std::vector<double> sorted(u.begin(), u.end());
  std::ranges::sort(sorted);
  std::vector<Index> ranks;
  ranks.reserve(u.size());
  for (const double value : u) ranks.push_back(std::ranges::lower_bound(sorted, value) - sorted.begin());
  return ranks;
}

// The weight of the rows under each rank, in a Fenwick tree.
class RankedWeights {
 public:
  explicit RankedWeights(Index count) : sums_(count + 1) {}

  void add(Index rank, double weight) {
    for (Index node = rank + 1; node < std::ssize(sums_); node += node & -node) sums_[node] += weight;
  }
  [[nodiscard]] double under(Index rank) const {
    double sum = 0;
    for (Index node = rank; node > 0; node -= node & -node) sum += sums_[node];
    return sum;
  }
  [[nodiscard]] double all() const { return under(std::ssize(sums_) - 1); }
  /// A tie counts half.
  [[nodiscard]] double beaten_by(Index rank) const { return (under(rank) + under(rank + 1)) / 2; }

 private:
  std::vector<double> sums_;
};

double area_over_roc(const Response& response, std::span<const double> w, std::span<const double> u) {
  const std::vector<Index> ranks = ranks_of(u);
  RankedWeights negatives(response.rows);
  for (Index i = 0; i < response.rows; ++i) {
    if (response.b[i] < 0) negatives.add(ranks[i], w[i]);
  }
  double right = 0;
  double positives = 0;
  for (Index i = 0; i < response.rows; ++i) {
    if (response.b[i] < 0) continue;
    right += w[i] * negatives.beaten_by(ranks[i]);
    positives += w[i];
  }
  return 1 - right / (positives * negatives.all());
}

// A pair is a death and a row that is at risk then and does not die then.
double discordance(const Response& response, std::span<const double> w, std::span<const double> u) {
  const RiskSets sets(response, w);
  const std::vector<Index> ranks = ranks_of(u);
  const auto event = response.column(response.width - 1);
  std::vector<std::vector<std::pair<Index, double>>> changes(sets.count() + 1);
  for (Index i = 0; i < response.rows; ++i) {
    const Range rival{sets.at_risk[i].begin, sets.at_risk[i].end - (event[i] > 0 ? 1 : 0)};
    if (rival.size() <= 0) continue;
    changes[rival.begin].emplace_back(ranks[i], w[i]);
    changes[rival.end].emplace_back(ranks[i], -w[i]);
  }
  RankedWeights rivals(response.rows);
  Index present = 0;
  double right = 0;
  double pairs = 0;
  for (Index t = 0; t < sets.count(); ++t) {
    for (const auto& [rank, weight] : changes[t]) {
      rivals.add(rank, weight);
      present += weight > 0 ? 1 : -1;
    }
    if (present == 0) continue;
    for (const Index i : sets.deaths_at(t)) {
      right += w[i] * rivals.beaten_by(ranks[i]);
      pairs += w[i] * rivals.all();
    }
  }
  return 1 - right / pairs;
}

bool misclassified(const Response& response, Index i, std::span<const double> u) {
  const Index own = static_cast<Index>(std::max(response.b[i], 0.0));
  return likeliest_class(&u[i], response.outputs, response.rows) != own;
}

}  // namespace

void check_score(Score score, const Response& response) {
  constexpr std::array kNeeds{"", "a predicted mean", "classes", "a loss for two classes", "survival times"};
  require(std::ranges::count(scores_of(*response.family), score) > 0, Argument{"score"}, " is '",
          to_string(score), "', which needs ", kNeeds.at(static_cast<std::size_t>(score)), "; the loss is '",
          response.family->name, "'");
}

double value_of(const Loss& loss, std::span<const double> u) {
  std::vector<double> derivatives(2 * u.size());
  return loss.evaluate({0, loss.terms()}, u.data(), derivatives.data(), derivatives.data() + u.size());
}

double score_of(Score score, const Response& response, const Loss& loss, std::span<const double> w,
                std::span<const double> u) {
  if (score == Score::auc) return area_over_roc(response, w, u);
  if (score == Score::concordance) return discordance(response, w, u);
  double sum = score == Score::loss ? value_of(loss, u) : 0;
  for (Index i = 0; i < response.rows && score != Score::loss; ++i) {
    if (w[i] > 0)
      sum += w[i] * (score == Score::mae             ? loss.deviation(i, u.data())
                     : misclassified(response, i, u) ? 1
                                                     : 0);
  }
  return sum / std::accumulate(w.begin(), w.end(), 0.0);
}

}  // namespace fpa
