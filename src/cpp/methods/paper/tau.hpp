// The weights tau_i during one run.
#pragma once

#include <memory>
#include <vector>

#include "fpa/method.hpp"
#include "methods/paper/metric.hpp"
#include "runtime/ranks.hpp"

namespace fpa {

/// tau_i is a level, which is the same on every rank, times the block's own factor if it has one.
class Tau {
 public:
  /// Collective.
  Tau(const Method& method, double mean_curvature, Ranks& ranks);

  [[nodiscard]] ProximalTerm term(Index block) const {
    const double tau = per_block_ ? level_ * (*per_block_)[block] : level_;
    if (least_.empty()) return {tau, {}, tau};
    const std::span<const double> metric = metric_[block];
    return {tau, metric.size() > 1 ? metric : std::span<const double>(), tau * least_[block]};
  }

  /// What the history shows: the largest tau_i.
  [[nodiscard]] double largest() const { return level_ * largest_factor_; }

  [[nodiscard]] double level() const { return level_; }
  void set_level(double level) { level_ = level; }

  /// Tells the policy of a step's change in V. Returns whether tau rose. Collective.
  bool update(double change);

 private:
  void adopt(double level);

  const std::vector<double>* per_block_;
  const std::vector<std::vector<double>>& metric_;
  Ranks& ranks_;
  std::vector<double> least_;  // bounds on the least eigenvalue of each Q_i
  std::unique_ptr<TauPolicy> policy_;
  double level_ = 1;
  double largest_factor_ = 1;
};

}  // namespace fpa
