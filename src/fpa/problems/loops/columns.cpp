// Block ascent on the dual of the graphical Lasso (Friedman, Hastie and Tibshirani 2008). The best column j
// of W is W β, where β minimises ½ βᵀWβ - βᵀS_j + Σ penalty_ij |β_i| with β_j = 0.
#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "loops.hpp"

namespace fpa::loops {
namespace {

// The active set grows by at most its own size, or by this many, at a time.
constexpr Index kLeastGrowth = 16;
// Bounds the work on a column whose accuracy rounding cannot reach.
constexpr int kMaxRounds = 50;
// Gathering an entry takes about as long as this many multiply-adds.
constexpr Index kGatherCost = 8;

void add_scaled(Index size, double scale, const double* in, double* out) {
#pragma omp simd
  for (Index i = 0; i < size; ++i) out[i] += scale * in[i];
}

/// The Lasso of one column, restricted to its active set.
class ActiveLasso {
 public:
  ActiveLasso(CholeskySolve solve, double work) : cholesky_solve_(solve), work_left_(work) {}

  void spend(Index work) { work_left_ -= static_cast<double>(work); }
  [[nodiscard]] bool exhausted() const { return work_left_ < 0; }

  /// Improves the coefficients of column j that `active` lists.
  void solve(const CovarianceDual& dual, Index j, const std::vector<Index>& active, double accuracy) {
    gather(dual, j, active);
    descend(accuracy);
    for (Index a = 0; a < size_; ++a) dual.coefficients[j * dual.size + active[a]] = beta_[a];
  }

 private:
  void gather(const CovarianceDual& dual, Index j, const std::vector<Index>& active) {
    size_ = std::ssize(active);
    gram_.resize(size_ * size_);
    for (auto* vector : {&beta_, &target_, &slope_, &penalty_}) vector->resize(size_);
    for (Index a = 0; a < size_; ++a) {
      const Index at = j * dual.size + active[a];
      beta_[a] = dual.coefficients[at];
      slope_[a] = target_[a] = dual.correlation[at];
      penalty_[a] = dual.penalty[at];
      const double* row = dual.covariance + active[a] * dual.size;
      for (Index b = 0; b < size_; ++b) gram_[a * size_ + b] = row[active[b]];
    }
    for (Index a = 0; a < size_; ++a) add_scaled(size_, -beta_[a], &gram_[a * size_], slope_.data());
  }

  void descend(double accuracy) {
    const Index sweeps = 8 + size_ / 8;  // They cost about as much as one Newton step.
    double least = HUGE_VAL;
    for (int round = 0; round < kMaxRounds; ++round) {
      for (Index count = 0; count < sweeps; ++count) {
        if (violation() <= accuracy) return;
        sweep();
      }
      for (Index count = 0; count < size_ && !newton_step(); ++count) {
        if (exhausted()) return;
      }
      // Rounding has set a floor if a whole round lowers nothing.
      const double reached = objective();
      if (exhausted() || !(reached < least)) return;
      least = reached;
    }
  }

  [[nodiscard]] double objective() const {
    double sum = 0;
    for (Index a = 0; a < size_; ++a) {
      sum += penalty_[a] * std::abs(beta_[a]) - beta_[a] * (target_[a] + slope_[a]) / 2;
    }
    return sum;
  }

  void set(Index a, double value) {
    if (value == beta_[a]) return;
    add_scaled(size_, beta_[a] - value, &gram_[a * size_], slope_.data());
    beta_[a] = value;
  }

  void sweep() {
    spend(size_ * size_);
    for (Index a = 0; a < size_; ++a) {
      const double free = beta_[a] + slope_[a];
      set(a, free - std::clamp(free, -penalty_[a], penalty_[a]));
    }
  }

  [[nodiscard]] double violation() const {
    double worst = 0;
    for (Index a = 0; a < size_; ++a) {
      worst = std::max(worst, beta_[a] == 0 ? std::abs(slope_[a]) - penalty_[a]
                                            : std::abs(slope_[a] - std::copysign(penalty_[a], beta_[a])));
    }
    return worst;
  }

  /// Moves towards the minimum for the present signs. Returns false if a coefficient reached zero first.
  bool newton_step() {
    support_.clear();
    direction_.clear();
    factor_.clear();
    for (Index a = 0; a < size_; ++a) {
      if (beta_[a] != 0) support_.push_back(a);
    }
    if (support_.empty()) return true;
    for (const Index a : support_) {
      direction_.push_back(slope_[a] - std::copysign(penalty_[a], beta_[a]));
      for (const Index b : support_) factor_.push_back(gram_[a * size_ + b]);
    }
    spend((std::ssize(support_) / 6 + kGatherCost) * std::ssize(factor_));
    char triangle = 'L';
    int order = static_cast<int>(support_.size());
    int one = 1;
    int info = 0;
    cholesky_solve_(&triangle, &order, &one, factor_.data(), &order, direction_.data(), &order, &info);
    if (info != 0) return true;

    double length = 1;
    Index blocking = -1;
    for (Index s = 0; s < order; ++s) {
      const double beta = beta_[support_[s]];
      if (beta * (beta + length * direction_[s]) < 0) {
        length = -beta / direction_[s];
        blocking = s;
      }
    }
    for (Index s = 0; s < order; ++s) {
      set(support_[s], s == blocking ? 0.0 : beta_[support_[s]] + length * direction_[s]);
    }
    return blocking < 0;
  }

  CholeskySolve cholesky_solve_;
  double work_left_;
  Index size_ = 0;
  std::vector<double> gram_, beta_, target_, slope_, penalty_, factor_, direction_;
  std::vector<Index> support_;
};

/// Solves the Lasso of column j on a growing active set, and writes W β to `column`.
class ColumnSolver {
 public:
  ColumnSolver(CovarianceDual dual, double work, double accuracy, CholeskySolve solve)
      : dual_(dual), accuracy_(accuracy), lasso_(solve, work) {}

  /// Returns false if the work ran out first.
  bool solve(Index j, std::vector<double>& column) {
    const double* beta = dual_.coefficients + j * dual_.size;
    active_.clear();
    for (Index i = 0; i < dual_.size; ++i) {
      if (beta[i] != 0) active_.push_back(i);
    }
    for (int round = 0; round < kMaxRounds; ++round) {
      lasso_.solve(dual_, j, active_, accuracy_);
      if (lasso_.exhausted()) return false;
      lasso_.spend((std::ssize(active_) + kGatherCost) * dual_.size);
      std::erase_if(active_, [&](Index i) { return beta[i] == 0; });
      std::fill(column.begin(), column.end(), 0.0);
      for (const Index i : active_) {
        add_scaled(dual_.size, beta[i], dual_.covariance + i * dual_.size, column.data());
      }
      if (!admit_violators(j, column)) break;
    }
    return true;
  }

 private:
  bool admit_violators(Index j, const std::vector<double>& column) {
    violators_.clear();
    for (Index i = 0; i < dual_.size; ++i) {
      const Index at = j * dual_.size + i;
      const double room = dual_.penalty[at] - std::abs(dual_.correlation[at] - column[i]);
      if (dual_.coefficients[at] == 0 && room < -accuracy_ && i != j) violators_.emplace_back(room, i);
    }
    const Index count = std::min(std::ssize(violators_), std::max(kLeastGrowth, std::ssize(active_)));
    std::partial_sort(violators_.begin(), violators_.begin() + count, violators_.end());
    for (Index v = 0; v < count; ++v) active_.push_back(violators_[v].second);
    return count > 0;
  }

  CovarianceDual dual_;
  double accuracy_;
  ActiveLasso lasso_;
  std::vector<Index> active_;
  std::vector<std::pair<double, Index>> violators_;
};

}  // namespace

FPA_CLONED ColumnsSwept sweep_columns(CovarianceDual dual, Index first, double work, double accuracy,
                                      CholeskySolve solve) {
  const Index size = dual.size;
  ColumnSolver solver(dual, work, accuracy, solve);
  std::vector<double> column(size);
  double change = 0;
  for (Index j = first; j < size; ++j) {
    if (!solver.solve(j, column)) return {j, change};
    double explained = 0;
    for (Index i = 0; i < size; ++i) explained += column[i] * dual.coefficients[j * size + i];
    if (!(explained < 1)) continue;  // The new column would make W indefinite.
    column[j] = 1;
    for (Index i = 0; i < size; ++i) {
      change = std::max(change, std::abs(column[i] - dual.covariance[j * size + i]));
      dual.covariance[j * size + i] = dual.covariance[i * size + j] = column[i];
    }
  }
  return {size, change};
}

}  // namespace fpa::loops
