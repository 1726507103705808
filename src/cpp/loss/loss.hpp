// A loss sees only the predictor u: it is f(u) = sum_j w_j loss(u_j, b_j), and never negative.
// With K outputs and m rows, u holds output k of row i at k m + i.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "fpa/loss.hpp"
#include "runtime/team.hpp"

namespace fpa {

/// A predictor, and the loss there.
struct Evaluation {
  std::vector<double> u;
  std::vector<double> slope;      ///< df/du, so that the gradient of F is A' slope
  std::vector<double> curvature;  ///< the diagonal of d2f/du2, but see Coupling
  double loss = 0;
};

/// What the Hessian in u has beside Evaluation::curvature.
struct Coupling {
  /// Between outputs k and l of row i it is -across[k m + i] across[l m + i].
  std::vector<double> across;
  /// Between rows it is -P P'. `project` writes the `rank` values P'a.
  Index rank = 0;
  std::function<void(const double* a, double* out)> project;
};

/// A dual point must sum to zero over each output that has an intercept. One that does lies within `distance`
/// of the slope in each output, in the norm of 1/w. Its part of the gap at the scale s is at most `cost`
/// above the slope's at the scale s (1 - shrink).
struct Balance {
  double distance = 0;
  double shrink = 0;
  double cost = 0;
};

/// Any thread may call any method.
class Loss {
 public:
  virtual ~Loss() = default;

  /// f is a sum of this many terms, any range of which can be evaluated by itself.
  [[nodiscard]] virtual Index terms() const = 0;

  /// Returns the sum of the terms, and writes the derivatives in their part of u.
  virtual double evaluate(Range terms, const double* u, double* slope, double* curvature) const = 0;

  /// The terms' part of f(u) + f*(s slope) - s slope'u for s in [0, 1]: the loss's part of the duality gap
  /// when the dual point is its own slope, scaled by s. An upper bound will do if it is 0 at s = 1.
  [[nodiscard]] virtual double scaling_gap(Range terms, const Evaluation& at, double s) const = 0;

  [[nodiscard]] virtual Balance balance(const Evaluation& at) const = 0;

  /// The greatest second derivative of a term, before weights. Infinity if there is none.
  [[nodiscard]] virtual double curvature_bound() const { return kInfinity; }
  /// Whether the second derivative is the same at every u.
  [[nodiscard]] virtual bool quadratic() const { return false; }
  /// A change of u over which the second derivative changes much.
  [[nodiscard]] virtual double unit() const { return 1; }

  /// Whether the Hessian in u has a Coupling.
  [[nodiscard]] virtual bool coupled() const { return false; }
  [[nodiscard]] virtual Coupling coupling(const Evaluation& /*at*/) const { return {}; }

  /// The constant that minimises f in this output, or a start near it. Infinite if f falls for ever that way.
  [[nodiscard]] virtual double best_constant(Index output) const = 0;

  /// |b - the mean that u predicts| in this row, summed over the outputs.
  [[nodiscard]] virtual double deviation(Index row, const double* u) const = 0;
};

}  // namespace fpa
