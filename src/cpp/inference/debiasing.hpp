// One column's estimate and its standard error, from one Newton step on that column and its controls.
#pragma once

#include <optional>

#include "fpa/inference.hpp"
#include "inference/clusters.hpp"
#include "loss/risk_sets.hpp"
#include "refit/support_hessian.hpp"

namespace fpa {

struct StandardError {
  double value = kNaN;
  double freedom = kNaN;  ///< Its degrees of freedom.
};

/// In the model's units.
struct Debiased {
  Interval::Cause cause = Interval::Cause::none;
  double estimate = kNaN;
  double move = kNaN;        ///< The most that its step changes u, beyond what the controls can.
  StandardError by_model{};  ///< From the Hessian and one dispersion for all rows.
  StandardError sandwich{};  ///< From each cluster's own residuals.
};

class Debiasing {
 public:
  /// The model has one output. The arguments must outlive it.
  Debiasing(const LinearModel& model, const Clusters& clusters);

  /// The point must be the unpenalised fit on its own columns, and must stay until the next call.
  void move_to(const Point& point);
  /// `columns` ascend, and hold this one and all of the point's.
  Debiased estimate(Index column, std::span<const Index> columns);

  /// See Clusters::share_between.
  double share_between(Index column);

 private:
  // What each row adds to an estimate's error, and to its variance under the model.
  struct Influence {
    std::vector<double> errors;
    std::vector<double> variances;
  };

  void step_on(std::span<const Index> columns);
  [[nodiscard]] Influence influence(std::span<const double> z) const;
  [[nodiscard]] Influence cox_influence(std::span<const double> z) const;
  [[nodiscard]] double freedom_left(std::span<const double> z) const;

  const LinearModel& model_;
  const Clusters& clusters_;
  SupportHessian hessian_;
  std::vector<double> weights_;
  std::vector<double> shares_between_;  // by column; NaN until needed
  std::optional<RiskSets> risk_sets_;
  std::vector<double> risks_;
  const Point* point_ = nullptr;

  std::vector<Index> columns_;
  std::vector<double> step_;
  std::vector<double> slope_;  // after it
  std::vector<double> left_;   // by row: 1 - its leverage, roughly
  double unknowns_ = 0;
  double unknowns_between_ = 0;  // the part that is spent on the clusters' means
  double dispersion_ = 0;
};

}  // namespace fpa
