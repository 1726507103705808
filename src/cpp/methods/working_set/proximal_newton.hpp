// Lowers V over a working set: steps S.2 and S.4 of "auto", repeated as a proximal Newton method.
// Gradients and the line search are exact, so the narrow model can slow it but not mislead it.
#pragma once

#include <memory>
#include <optional>
#include <span>

#include "methods/working_set/subproblem.hpp"
#include "smooth/curvature.hpp"
#include "smooth/line.hpp"

namespace fpa {

/// A point that was passed on the way.
struct Waypoint {
  double c = kNaN;
  std::vector<double> x;
  double intercept = 0;
  std::vector<Index> columns;  ///< x is zero elsewhere

  /// The set must hold the support.
  void take(double level, const Point& point, const WorkingSet& set) {
    x.resize(point.x.size());
    for (const Index j : columns) x[j] = 0;
    columns = set.columns;
    for (const Index j : columns) x[j] = point.x[j];
    c = level;
    intercept = point.intercept;
  }

  /// The coordinates on the set, `factor` times as far beyond the point as that is from here. Zeros stay, and
  /// none passes a kink or a bound.
  [[nodiscard]] std::vector<double> beyond(const Point& point, const WorkingSet& set, double factor) const;
};

/// What a Hessian that is kept along a path has missed of the gradient's change. The next level is likely to
/// be like the last, so its first step allows for that.
class StaleHessianCorrection {
 public:
  void forget() { missed_ = expected_ = {}; }
  /// The next level is `factor` times as far as the last.
  void expect(double factor);
  /// Adds what is expected, once, to a gradient on the set and to that of the intercept.
  void apply(const WorkingSet& set, std::span<double> g, double& intercept_gradient);
  /// Takes the gradient at the point that the whole of a proposal has led to, or none if it was cut short.
  void record(const WorkingSet& set, const Proposal& proposal, const Point& point,
              std::span<const double> gradient);

 private:
  // By column, and then for the intercept.
  std::vector<double> missed_;
  std::vector<double> expected_;
};

/// Every method is collective.
class ProximalNewton {
 public:
  explicit ProximalNewton(const LinearModel& model, bool precise = false);

  /// `gradient`, by column, must be exact on the set, and is kept so. Returns the last step length, or 0
  /// if no step lowered V.
  double improve(const WorkingSet& set, Point& point, std::span<double> gradient, Effort effort);

  /// Improves until the violation is `enough`, or stops falling.
  void exhaust(const WorkingSet& set, Point& point, std::span<double> gradient, double enough);

  /// Goes on along the line from an `earlier` point, by at most `factor` times their distance. Zeros stay.
  /// Treats `gradient` as improve() does. Returns the share of the violation that is left, if V fell.
  std::optional<double> extrapolate(const WorkingSet& set, Point& point, std::span<double> gradient,
                                    const Waypoint& earlier, double factor);

  /// Tells a model that holds a matrix that the path goes on by `factor` times its last stretch. The next
  /// step then allows for the error that the model made on that one. False for another model.
  bool correct_stale_hessian(double factor);

  /// Computes the gradient on the set.
  void differentiate(const WorkingSet& set, const Point& point, std::span<double> gradient) const;

  /// The length of the proximal-gradient step on the set, in the metric of the curvature's bounds.
  [[nodiscard]] double violation(const WorkingSet& set, const Point& point,
                                 std::span<const double> gradient) const;

  [[nodiscard]] bool holds_matrix() const { return form_ == Subproblem::Form::matrix; }
  /// Call when the loss has changed.
  void forget_curvature();
  /// Moves to a model in double. False if it has one already.
  bool sharpen();

 private:
  bool update_model(const WorkingSet& set, const Point& point);
  [[nodiscard]] Effort effort_of_step(const WorkingSet& set, Effort effort, double left) const;
  Proposal propose(const WorkingSet& set, const Point& point, std::span<const double> gradient,
                   double violation, Effort effort);
  double line_search(const WorkingSet& set, std::span<const double> gradient, const Proposal& proposal,
                     Point& point);
  [[nodiscard]] double tolerated_reduction(const WorkingSet& set) const;
  [[nodiscard]] bool shares_matrix() const { return holds_matrix() && model_.problem.plan.gram; }

  const LinearModel& model_;
  bool precise_;
  Subproblem::Form form_ = Subproblem::Form::narrow;
  std::unique_ptr<Subproblem> subproblem_;
  bool outdated_ = true;  // the model's curvature must be renewed
  int misses_ = 0;        // steps in a row that a narrow model has disappointed
  double trust_radius_;   // see Subproblem::solve
  RowCurvature curvature_;
  Line line_;
  StaleHessianCorrection correction_;
};

}  // namespace fpa
