// Newton directions in a Basis, for a loss that is not quadratic.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "smooth/basis.hpp"
#include "smooth/curvature.hpp"

namespace fpa {

/// One serves the steps of one minimisation. Vectors have an entry for each member. It is not collective.
class SubspaceNewton {
 public:
  SubspaceNewton(const LinearModel& model, const Basis& basis);

  /// With `renew`, or at the first call, the Hessian is that of this point. A gradient of the length
  /// `rounding` is as good as zero.
  std::vector<double> direction(const Point& point, std::span<const double> gradient, double rounding,
                                bool renew);

 private:
  // A disjoint member has rows of its own, so it can have a step length of its own. Lengths are changes of u.
  struct Pace {
    double peak = 0;     // its largest entry
    double radius = 0;   // of trust
    double last = 0;     // its own Newton step, the last time
    double stretch = 1;  // of that step
    double extra = 0;    // what the stretch adds to the coefficient
  };

  void pace_disjoint(std::span<const double> gradient, double rounding);
  [[nodiscard]] std::vector<double> slope_change(const Point& point, std::span<const double> image,
                                                 double side) const;
  void factor_coupled(const Point& point);
  std::vector<double> solve_coupled(const Point& point, std::span<const double> gradient);

  const LinearModel& model_;
  const Basis& basis_;
  double unit_;  // a change of u over which the curvature changes much
  RowCurvature curvature_;
  std::span<double> weights_;  // of the rows, in the Hessian
  std::vector<Pace> paces_;
  std::optional<Basis::Solver> solver_;
};

}  // namespace fpa
