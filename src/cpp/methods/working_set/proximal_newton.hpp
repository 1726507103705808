// Lowers V over a working set: steps S.2 and S.4 of "auto", repeated as a proximal Newton method.
// Gradients and the line search are exact, so the narrow model can slow it but not mislead it.
#pragma once

#include <memory>
#include <optional>
#include <span>

#include "gap/duality_gap.hpp"
#include "methods/working_set/subproblem.hpp"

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
  bool anticipate(double factor);

  /// The slope that the model expects at its own minimum, which it solves for to this reduction. Nothing if
  /// V would fall by more than `most` on the way. The slope lasts until the next call of any method.
  std::optional<Tilt> tilt(const WorkingSet& set, const Point& point, std::span<const double> gradient,
                           double reduction, double most);

  /// Computes the gradient on the set.
  void differentiate(const WorkingSet& set, const Point& point, std::span<double> gradient) const;

  /// The length of the proximal-gradient step on the set, in the metric of the curvature's bounds.
  [[nodiscard]] double violation(const WorkingSet& set, const Point& point,
                                 std::span<const double> gradient) const {
    return violation(set, set.gather(point.x), set.gather(gradient), point.intercept_gradient);
  }

  [[nodiscard]] bool holds_matrix() const { return form_ == Subproblem::Form::matrix; }
  /// Moves to a model in double. False if it has one already.
  bool sharpen();

 private:
  [[nodiscard]] double violation(const WorkingSet& set, std::span<const double> x, std::span<const double> g,
                                 double intercept_gradient) const;
  Proposal propose(const WorkingSet& set, std::span<const double> x, std::vector<double> g,
                   double intercept_gradient, double violation, Effort effort);
  void update_model(const WorkingSet& set, const Point& point);
  [[nodiscard]] double tolerated_reduction(const WorkingSet& set) const;
  void learn_curvature(const Point& point, double t);
  void find_image(const WorkingSet& set, std::span<const double> x, const Proposal& proposal);
  double line_search(const WorkingSet& set, std::span<const double> x, std::span<const double> g,
                     const Proposal& proposal, Point& point);
  void bound_rounding(const WorkingSet& set, std::span<const double> from, std::span<const double> to,
                      Point& point);

  const LinearModel& model_;
  bool precise_;
  double trust_radius_;  // see Subproblem::solve
  Subproblem::Form form_ = Subproblem::Form::narrow;
  std::unique_ptr<Subproblem> subproblem_;
  bool outdated_ = true;        // the model's curvature must be renewed
  int misses_ = 0;              // steps in a row that a narrow model has disappointed
  double added_ = 0;            // the size of all that was added to u since it was computed afresh
  std::vector<double> learnt_;  // by row: a curvature met on steps that failed, fading
  double promised_ = 0;         // the fall of V by the last step's linear model
  // By column, and then for the intercept: what the model's gradient has missed since c changed, and what it
  // is expected to miss in the next step.
  std::vector<double> missed_;
  std::vector<double> lead_;
  Point trial_;
  std::vector<double> image_;
};

/// Minimises V over the blocks and the intercept, to rounding: a Polisher.
void polish(const LinearModel& model, std::span<const Index> blocks, double c, Point& point);

}  // namespace fpa
