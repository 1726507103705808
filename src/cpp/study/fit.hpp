// One model and its method: any number of runs, each from where the last one ended.
#pragma once

#include <optional>

#include "methods/working_set/method.hpp"
#include "study/definition.hpp"

namespace fpa {

/// One run of a path.
struct Run {
  double c;
  Callback callback{};
  double since = 0;  ///< on the runtime's clock
  Index runs_to_come = 0;
  bool fold = false;     ///< The rows are not the user's choice, and may lack a class.
  bool inexact = false;  ///< Options::tol is only aimed at, and the gap is a guess.
  bool gives_x = true;   ///< If not, the result may lack x and the intercept.
  double slack = 1;      ///< An inexact run aims at this many times tol.
};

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
  [[nodiscard]] const Point& point() const { return method_ ? method_->point() : *point_; }
  void catch_up();

  const LinearOptions& options_;
  LinearModel model_;
  Repair repair_;
  std::optional<Point> point_;
  bool behind_ = false;  // only the point's x and intercept are current
  std::optional<WorkingSetMethod> method_;
};

}  // namespace fpa
