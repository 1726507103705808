// GRock: Peng, Yan and Yin, "Parallel and distributed sparse optimization", 2013.
//
// The columns are cut into P runs, one for each processor of that paper. In each run the coordinate with the
// longest exact step takes it, all at once. GRock assumes columns of norm 1, so steps are compared in that
// scale. The runs are cut from all ranks' columns together: the iterates do not depend on the rank count.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "methods/baselines/baseline.hpp"

namespace fpa {
namespace {

class Grock final : public Baseline {
 public:
  Grock(Setup setup, Index coordinates) : Baseline(std::move(setup), true), change_(matrix_.rows()) {
    Ranks& ranks = runtime_.ranks;
    std::vector<double> counts(ranks.size());
    counts[ranks.rank()] = static_cast<double>(matrix_.cols());
    ranks.sum(counts);
    const auto first = static_cast<Index>(std::reduce(counts.begin(), counts.begin() + ranks.rank()));
    const auto total = static_cast<Index>(std::reduce(counts.begin(), counts.end()));
    const Index runs = std::min(coordinates, total);
    for (Index run = 0; run <= runs; ++run) {
      cuts_.push_back(std::clamp<Index>(total * run / runs - first, 0, matrix_.cols()));
    }
    best_.resize(runs);
    longest_.resize(runs);
    negated_owner_.resize(runs);
  }

 private:
  struct Move {
    Index column = 0;
    double target = 0;
    double length = 0;  // squared
  };

  [[nodiscard]] Move best_move(Range columns) const {
    Move best;
    for (Index j = columns.begin; j < columns.end; ++j) {
      const double curvature = model_.lipschitz(j);
      const double target = prox(j, point_.x[j], gradient_[j], curvature);
      const double step = target - point_.x[j];
      if (step == 0) continue;
      // An empty column cannot be scaled to norm 1. Its one step is final, and goes first.
      const double length = model_.square(j) > 0 ? curvature * step * step : kInfinity;
      if (length > best.length) best = {j, target, length};
    }
    return best;
  }

  // Finds each run's move, and the lowest rank that holds one so long.
  void elect() {
    Ranks& ranks = runtime_.ranks;
    for (std::size_t run = 0; run < best_.size(); ++run) {
      best_[run] = best_move({cuts_[run], cuts_[run + 1]});
      longest_[run] = best_[run].length;
    }
    ranks.max(longest_);
    for (std::size_t run = 0; run < best_.size(); ++run) {
      negated_owner_[run] = best_[run].length == longest_[run] ? -ranks.rank() : -ranks.size();
    }
    ranks.max(negated_owner_);
  }

  Index advance() override {
    elect();
    columns_.clear();
    steps_.clear();
    for (std::size_t run = 0; run < best_.size(); ++run) {
      const Move& move = best_[run];
      if (move.length == 0 || -negated_owner_[run] != runtime_.ranks.rank()) continue;
      columns_.push_back(move.column);
      steps_.push_back(move.target - std::exchange(point_.x[move.column], move.target));
    }
    std::ranges::fill(change_, 0.0);
    matrix_.add_times(columns_, steps_, change_);
    runtime_.ranks.sum(change_);
    for (Index i = 0; i < matrix_.rows(); ++i) point_.u[i] += change_[i];
    model_.evaluate(point_);
    return std::ranges::count_if(longest_, [](double length) { return length > 0; });
  }

  std::vector<Index> cuts_;  // where each run begins among this rank's columns, and the end
  std::vector<Move> best_;
  std::vector<double> longest_;
  std::vector<double> negated_owner_;
  std::vector<Index> columns_;
  std::vector<double> steps_;
  std::vector<double> change_;
};

}  // namespace

std::unique_ptr<Iteration> make_grock(Baseline::Setup setup, Index coordinates) {
  return std::make_unique<Grock>(std::move(setup), coordinates);
}

}  // namespace fpa
