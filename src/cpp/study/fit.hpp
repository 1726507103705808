// One model and its method: any number of runs, each from where the last one ended.
#pragma once

#include <optional>

#include "methods/homotopy/homotopy.hpp"
#include "study/continuation.hpp"
#include "study/definition.hpp"

namespace fpa {

/// Every method is collective.
class Fit {
 public:
  /// The arguments must outlive the fit.
  Fit(Storage& storage, const LinearProblem& problem, const LinearOptions& options);

  [[nodiscard]] const LinearModel& model() const { return model_; }
  /// c_max times l1_ratio.
  double dual_norm();

  /// The first run starts from the origin, or from one of these two: the user's x, or a state().
  void start_at(std::span<const double> x0);
  void resume(std::vector<double> state);
  [[nodiscard]] const std::vector<double>& state() const { return point().x; }

  Result solve(const Run& run);
  /// f(u) and u after the last run.
  double loss();
  std::span<const double> predictor();

 private:
  [[nodiscard]] const Point& point() const {
    return homotopy_ ? homotopy_->point() : method_ ? method_->point() : *point_;
  }
  void catch_up();
  const Point& whole_point();
  Result solve_automatically(const Run& run);
  Result solve_by_named_method(const Run& run);

  const LinearOptions& options_;
  LinearModel model_;
  FreeSubspace free_;
  std::optional<Point> point_;
  bool behind_ = false;  // only the point's x and intercept are current
  // "auto" is one of these, which then has the point.
  std::optional<Homotopy> homotopy_;
  std::optional<Continuation> method_;
};

}  // namespace fpa
