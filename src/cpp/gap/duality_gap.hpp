// Measures a point of a linear model: its objective, its duality gap and its stationarity. It never moves it.
//
// The dual point is the loss's slope, scaled until it is feasible. Scaling cannot meet the constraints of the
// intercepts and the unpenalised columns, whose gradients must vanish. The loss balances the first, and a
// FreeSubspace projects for the second.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "gap/free_subspace.hpp"
#include "gap/kkt.hpp"

namespace fpa {

/// One per solve: it keeps the best lower bound on V* that it has seen. Every method is collective.
///
/// Each `gradient` is A' point.slope. Where `blocks` are given, it need only be so on those, and every other
/// block must be zero and stay so under a proximal step.
class DualityGap {
 public:
  DualityGap(const LinearModel& model, double c, double tol, FreeSubspace& free);

  /// Whether the stationarity is the only test: the penalty is concave, or the unpenalised columns too many.
  [[nodiscard]] bool gapless() const { return gapless_; }
  [[nodiscard]] double tol() const { return tol_; }

  /// Sets objective, gap and stationarity of a feasible point. Costs O(rows + columns), but for a dual
  /// projection, which is made only if the point may pass or is the `last` one. While no proof exists the gap
  /// is NaN, or V itself where NaN would let the point pass too soon.
  void measure(const Point& point, std::span<const double> gradient, bool last, Progress& figures);
  void measure(const Point& point, std::span<const double> gradient, std::span<const Index> blocks, bool last,
               Progress& figures);

  /// Sets the same figures with no loop over the rows, and no new proof: the gap is gap_at(objective).
  KktSummary summarise(const Point& point, std::span<const double> gradient, std::span<const Index> blocks,
                       Progress& figures);
  /// As summarise(), from an estimate of the gradient. Returns whether the point might pass if that were
  /// exact.
  bool estimate(const Point& point, std::span<const double> gradient, std::span<const Index> blocks,
                Progress& figures);

  /// Raises the bound by the slow means that rounding does not defeat. They need a lone process.
  void tighten(const Point& point);

  /// The gap of any feasible point with this objective, from the bound seen so far; NaN if there is none.
  [[nodiscard]] double gap_at(double objective) const;
  [[nodiscard]] double lower_bound() const { return lower_bound_; }
  /// About the gap that the last point measured or estimated would have by its own gradient. Not a bound.
  [[nodiscard]] double guess() const { return guess_; }
  /// Whether the last point measured looked far better by its gradient than it is, as on nearly dependent
  /// columns.
  [[nodiscard]] bool misled() const { return misled_; }

 private:
  struct Proof;
  struct BlockTerms;
  struct Sensitivity {
    double peak = 0;    // max |a_i| / strength_i over the blocks that are judged by their norms
    double ridged = 0;  // sum |a_i|^2 / (2 convexity_i) over those judged by their convexity
  };
  // With each block that has both judged the first way, and the second.
  using Sensitivities = std::array<Sensitivity, 2>;
  struct Allowance {
    double rho = 0;
    double cost = 0;
  };

  KktSummary kkt_of(const Point& point, std::span<const double> gradient, std::span<const Index> blocks);
  [[nodiscard]] Sensitivities sensitivities(const std::vector<bool>& exact) const;
  Allowance allow_for(double noise, const KktSummary& kkt, const DualPoint& dual);
  [[nodiscard]] BlockTerms block_terms(const Point& point, std::span<const double> gradient,
                                       std::span<const Index> blocks, const KktSummary& kkt,
                                       const DualPoint* dual, double noise) const;
  Proof prove(const Point& point, std::span<const double> gradient, std::span<const Index> blocks,
              const KktSummary& kkt, const DualPoint* dual);
  void raise_bound(const KktSummary& kkt, const Proof& proof);
  void prove_at_minimum(const Point& point, FreeSubspace::Scope scope);
  void test_stationarity(const Point& point, Progress& figures);
  std::span<const Index> all_blocks();

  const LinearModel& model_;
  double c_;
  double tol_;
  FreeSubspace& free_;
  bool anything_penalised_ = false;
  bool anything_unpenalised_ = false;  // on any rank
  bool gapless_ = false;
  std::vector<Index> all_blocks_;
  std::optional<Sensitivities> sensitivities_;
  double scale_;  // of the objective, for the stationarity
  double guess_ = kInfinity;
  double lower_bound_ = 0;            // no loss is negative
  double project_below_ = kInfinity;  // the guess at which a dual projection is tried again
  bool misled_ = false;
};

}  // namespace fpa
