#include "linalg/sparse_cholesky.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <queue>

namespace fpa {
namespace {

// Beginning a loop over a short column costs as much as this many of its entries.
constexpr double kShortLoopWork = 4;
// An unknown with more neighbours than this many times the root of the size goes last, as in AMD.
constexpr double kHubDegree = 10;

// Of the updates that a column with so many entries under its diagonal makes.
double work_of_column(Index count) {
  return static_cast<double>(count) * (static_cast<double>(count) / 2 + kShortLoopWork);
}

// The graph of the unknowns that are left. Eliminating one joins all its neighbours.
class EliminationGraph {
 public:
  explicit EliminationGraph(const SparseLines& matrix) : neighbours_(matrix.size()), hub_(matrix.size()) {
    const double most = std::min(kHubDegree * std::sqrt(static_cast<double>(matrix.size())),
                                 static_cast<double>(matrix.size()) / 2);
    for (std::int32_t j = 0; j < matrix.size(); ++j) {
      const Range line = matrix.line(j);
      hub_[j] = static_cast<double>(line.size()) > most;
      if (hub_[j]) continue;
      neighbours_[j].assign(matrix.indices.begin() + line.begin, matrix.indices.begin() + line.end);
      std::erase(neighbours_[j], j);
      std::ranges::sort(neighbours_[j]);
      queue_.emplace(std::ssize(neighbours_[j]), j);
    }
    done_ = hub_;
  }

  [[nodiscard]] bool hub(Index j) const { return hub_[j]; }

  // One of least degree, or -1 once only hubs are left.
  std::int32_t next() {
    for (; !queue_.empty(); queue_.pop()) {
      const auto [degree, j] = queue_.top();
      if (!done_[j] && degree == std::ssize(neighbours_[j])) return j;
    }
    return -1;
  }

  // Returns its neighbours.
  std::vector<std::int32_t> eliminate(std::int32_t j, double& work) {
    std::vector<std::int32_t> clique = std::move(neighbours_[j]);
    done_[j] = true;
    for (const std::int32_t i : clique) {
      if (hub_[i]) continue;
      std::vector<std::int32_t>& own = neighbours_[i];
      merged_.clear();
      std::ranges::set_union(own, clique, std::back_inserter(merged_));
      std::erase_if(merged_, [=](std::int32_t k) { return k == i || k == j; });
      work += static_cast<double>(own.size() + clique.size());
      if (merged_.size() != own.size()) queue_.emplace(std::ssize(merged_), i);
      own.swap(merged_);
    }
    return clique;
  }

 private:
  using Entry = std::pair<Index, std::int32_t>;  // a degree that the unknown has had

  std::vector<std::vector<std::int32_t>> neighbours_;  // ascending; not kept for hubs
  std::vector<bool> hub_;
  std::vector<bool> done_;
  std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue_;
  std::vector<std::int32_t> merged_;
};

}  // namespace

SparseLines SparseLines::transposed(Index count) const {
  SparseLines other{std::vector<Index>(count + 2), std::vector<std::int32_t>(indices.size()),
                    std::vector<double>(values.size())};
  for (const std::int32_t i : indices) ++other.starts[i + 2];
  std::partial_sum(other.starts.begin(), other.starts.end(), other.starts.begin());
  for (Index j = 0; j < size(); ++j) {
    for (Index p = starts[j]; p < starts[j + 1]; ++p) {
      const Index place = other.starts[indices[p] + 1]++;
      other.indices[place] = static_cast<std::int32_t>(j);
      other.values[place] = values[p];
    }
  }
  other.starts.pop_back();
  return other;
}

std::optional<SparseCholesky> SparseCholesky::analyse(const SparseLines& matrix, double most_work,
                                                      Runtime& runtime) {
  EliminationGraph graph(matrix);
  std::vector<std::int32_t> order;
  SparseLines pattern;
  double work = 0;
  const auto add = [&](std::int32_t j, std::span<const std::int32_t> below) {
    order.push_back(j);
    pattern.indices.insert(pattern.indices.end(), below.begin(), below.end());
    pattern.starts.push_back(std::ssize(pattern.indices));
    work += work_of_column(std::ssize(below));
    if (order.size() % 256 == 0) runtime.poll();
    // Those that are left have no lesser degree, and cost at least a third as much each.
    const auto left = static_cast<double>(matrix.size() - std::ssize(order));
    return work + left * work_of_column(std::ssize(below)) / 3 <= most_work;
  };
  for (std::int32_t j = graph.next(); j >= 0; j = graph.next()) {
    if (!add(j, graph.eliminate(j, runtime.work))) return std::nullopt;
  }
  std::vector<std::int32_t> hubs;
  for (std::int32_t j = 0; j < matrix.size(); ++j) {
    if (graph.hub(j)) hubs.push_back(j);
  }
  for (std::size_t k = 0; k < hubs.size(); ++k) {
    if (!add(hubs[k], std::span(hubs).subspan(k + 1))) return std::nullopt;
  }
  return SparseCholesky(runtime, std::move(order), std::move(pattern));
}

SparseCholesky::SparseCholesky(Runtime& runtime, std::vector<std::int32_t> order, SparseLines pattern)
    : runtime_(&runtime),
      order_(std::move(order)),
      places_(order_.size()),
      lower_(std::move(pattern)),
      dense_(order_.size()) {
  const Index size = lower_.size();
  for (std::int32_t k = 0; k < size; ++k) places_[order_[k]] = k;
  use_starts_.resize(size + 2);
  for (std::int32_t& i : lower_.indices) {
    i = places_[i];
    ++use_starts_[i + 2];
  }
  std::partial_sum(use_starts_.begin(), use_starts_.end(), use_starts_.begin());
  uses_.resize(lower_.indices.size());
  for (std::int32_t k = 0; k < size; ++k) {
    const Range line = lower_.line(k);
    std::sort(lower_.indices.begin() + line.begin, lower_.indices.begin() + line.end);
    for (std::int32_t p = 0; p < line.size(); ++p)
      uses_[use_starts_[lower_.indices[line.begin + p] + 1]++] = {k, p};
    full_work_ += work_of_column(line.size());
  }
  lower_.values.resize(lower_.indices.size());
  given_.resize(lower_.indices.size());
}

void SparseCholesky::assign(const SparseLines& matrix) {
  const Index size = lower_.size();
  for (auto* values : {&diagonal_, &shifts_, &inverse_pivots_, &dense_}) values->assign(size, 0.0);
  changed_.assign(size, 0);
  for (Index k = 0; k < size; ++k) {
    const Range line = matrix.line(order_[k]);
    for (Index p = line.begin; p < line.end; ++p) dense_[places_[matrix.indices[p]]] = matrix.values[p];
    diagonal_[k] = dense_[k];
    for (Index p = lower_.starts[k]; p < lower_.starts[k + 1]; ++p) given_[p] = dense_[lower_.indices[p]];
    for (Index p = line.begin; p < line.end; ++p) dense_[places_[matrix.indices[p]]] = 0;
  }
  runtime_->work += static_cast<double>(2 * matrix.indices.size() + given_.size());
}

// Left-looking. The rows of unknowns that are left out are computed too, so that they may come in later.
void SparseCholesky::factor_column(Index k) {
  const Range line = lower_.line(k);
  const std::int32_t* rows = lower_.indices.data();
  double* values = lower_.values.data();
  double* dense = dense_.data();
  for (Index p = line.begin; p < line.end; ++p) dense[rows[p]] = given_[p];
  double pivot = diagonal_[k] + shifts_[k];
  for (Index q = use_starts_[k]; q < use_starts_[k + 1]; ++q) {
    const auto [column, offset] = uses_[q];
    const Index first = lower_.starts[column] + offset;
    const double factor = values[first] * inverse_pivots_[column];
    if (factor == 0) continue;
    pivot -= factor * values[first];
    for (Index p = first + 1, end = lower_.starts[column + 1]; p < end; ++p)
      dense[rows[p]] -= factor * values[p];
  }
  for (Index p = line.begin; p < line.end; ++p) values[p] = dense[rows[p]];
  inverse_pivots_[k] = pivot > shifts_[k] / 2 ? 1 / pivot : 0;
}

void SparseCholesky::solve(std::span<double> v) {
  constexpr double kWorkPerPoll = 1e7;
  const Index size = lower_.size();
  const std::int32_t* rows = lower_.indices.data();
  const double* values = lower_.values.data();
  double work = 0;
  for (Index k = 0; k < size; ++k) {
    if (!std::exchange(changed_[k], 0)) continue;
    const Range line = lower_.line(k);
    if (line.size() > 0) changed_[rows[line.begin]] = 1;  // its parent
    inverse_pivots_[k] = 0;
    if (!(shifts_[k] > 0)) continue;
    factor_column(k);
    work += work_of_column(line.size());
    if (work < kWorkPerPoll) continue;
    runtime_->work += std::exchange(work, 0);
    runtime_->poll();
  }
  double* y = dense_.data();
  for (Index k = 0; k < size; ++k) y[k] = v[order_[k]];
  for (Index k = 0; k < size; ++k) {
    const double scaled = y[k] * inverse_pivots_[k];
    if (scaled == 0) continue;
    for (Index p = lower_.starts[k]; p < lower_.starts[k + 1]; ++p) y[rows[p]] -= scaled * values[p];
    work += 2 * (static_cast<double>(lower_.line(k).size()) + kShortLoopWork);
  }
  for (Index k = size - 1; k >= 0; --k) {
    double sum = y[k];
    // The nearest rows were solved last.
    for (Index p = lower_.starts[k + 1] - 1; p >= lower_.starts[k] && inverse_pivots_[k] != 0; --p)
      sum -= values[p] * y[rows[p]];
    v[order_[k]] = y[k] = sum * inverse_pivots_[k];
  }
  runtime_->work += work + static_cast<double>(size);
}

}  // namespace fpa
