// Measures a point of a linear model: its objective, its duality gap and its stationarity.
//
// The dual point is the loss's slope, scaled until it is feasible. Scaling cannot meet the constraints of the
// intercepts and the unpenalised columns, whose gradients must vanish. The loss balances the first, and a
// Repair the second.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "gap/repair.hpp"

namespace fpa {

/// A slope that Loss::tilt has written, and the bound that it returned.
struct Tilt {
  std::span<const double> slope;
  double gap;
};

/// One per solve: it keeps the best lower bound on V* that it has seen. Every method is collective.
class DualityGap {
 public:
  DualityGap(const LinearModel& model, double c, double tol, Repair& repair);
  /// One for another level.
  [[nodiscard]] DualityGap at(double c, double tol) const { return {model_, c, tol, repair_}; }

  /// Whether the stationarity is the only test: the penalty is concave, or the unpenalised columns too many.
  [[nodiscard]] bool gapless() const { return gapless_; }
  [[nodiscard]] double tol() const { return tol_; }
  [[nodiscard]] bool passes(const Progress& figures) const;

  /// Sets objective, gap and stationarity of a feasible point, given gradient = A' point.slope. Costs
  /// O(rows + columns), but for a repair, which runs only if the point may pass or is the `last` one.
  /// While no proof exists the gap is NaN, or V itself where NaN would let the point pass too soon.
  void measure(const Point& point, std::span<const double> gradient, bool last, Progress& figures);

  /// The same, when every block that is not listed is zero and would stay so under a proximal step.
  void measure(const Point& point, std::span<const double> gradient, std::span<const Index> blocks, bool last,
               Progress& figures);

  /// Whether measure_by() can prove anything.
  [[nodiscard]] bool takes_tilts() const {
    return model_.loss.tilts() && !anything_unpenalised_ && !gapless_;
  }
  /// Sets the gap of a point after a glance, with a tilted slope for the dual point. If that is the slope
  /// which a Newton step expects, the gap falls with the square of the violation, as the error of V does.
  void measure_by(const Point& point, const Tilt& tilt, Progress& figures);

  /// As measure(), from an estimate of the gradient, which proves nothing: the gap is gap_at(objective).
  /// Returns whether the point might pass if the estimate were exact.
  bool estimate(const Point& point, std::span<const double> gradient, std::span<const Index> blocks,
                Progress& figures);

  /// The same with no loop over the rows, and a coarse guess().
  void glance(const Point& point, std::span<const double> gradient, std::span<const Index> blocks,
              Progress& figures);
  /// After a glance: the coordinates' violations of the optimality conditions, times their sizes. That is
  /// about how far the loss is from the optimum's, on these rows or on others like them.
  [[nodiscard]] double lag() const { return lag_; }

  /// The gap of any feasible point with this objective, from the bound seen so far; NaN if there is none.
  [[nodiscard]] double gap_at(double objective) const;

  /// About the gap that the last point measured or estimated would have by its own gradient. Not a bound.
  [[nodiscard]] double guess() const { return guess_; }
  /// The share of that guess which comes from the loss.
  [[nodiscard]] double bent_share() const { return bent_ < guess_ ? std::max(bent_ / guess_, 0.0) : 0; }

  /// Whether the last point looked far better by its gradient than it is, as on nearly dependent columns.
  [[nodiscard]] bool misled() const { return misled_; }
  /// Lowers V by Newton's method on the unpenalised columns, however nearly dependent. Returns the fall.
  double descend(Point& point);
  /// Lowers V and raises the bound by the slow means that rounding does not defeat. Returns whether either
  /// moved. It gives up after a few calls.
  bool rescue(Point& point);

 private:
  struct Survey;
  struct Proof;
  struct Sensitivity {
    double peak = 0;    // max |a_i| / strength_i over the blocks that are judged by their norms
    double ridged = 0;  // sum |a_i|^2 / (4 l2_i) over those judged by their ridge
  };
  // With each block that has both judged the first way, and the second.
  using Sensitivities = std::array<Sensitivity, 2>;

  Survey survey(const Point& point, std::span<const double> gradient, std::span<const Index> blocks);
  [[nodiscard]] Sensitivities sensitivities(const std::vector<bool>& exact) const;
  Proof prove(const Point& point, std::span<const double> gradient, std::span<const Index> blocks,
              const Survey& found, const Repair::Dual* dual, const Tilt* tilt = nullptr);
  [[nodiscard]] double loss_term(const Point& point, double s, const Tilt* tilt) const;
  void raise_bound(const Survey& found, const Proof& proof);
  void prove_by_repair(Point point, Repair::Scope scope);
  std::span<const Index> all_blocks();

  const LinearModel& model_;
  double c_;
  double tol_;
  Repair& repair_;
  bool anything_penalised_ = false;
  bool anything_unpenalised_ = false;  // on any rank
  bool gapless_ = false;
  std::vector<Index> all_blocks_;
  std::optional<Sensitivities> sensitivities_;
  double scale_;  // of the objective, for the stationarity
  double guess_ = kInfinity;
  double bent_ = 0;
  double lag_ = kInfinity;
  double lower_bound_ = 0;  // no loss is negative
  double repair_below_ = kInfinity;
  bool misled_ = false;
  int rescues_ = 0;
};

}  // namespace fpa
