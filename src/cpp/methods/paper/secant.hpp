// What a step s, and the change y in the gradient over it, tell of F's curvature.
#pragma once

#include <memory>
#include <span>

#include "fpa/method.hpp"

namespace fpa {

/// Sums over the coordinates that moved: one that a bound or the penalty holds says nothing of the next step.
struct Secant {
  double ss = 0;
  double sy = 0;
  double yy = 0;
};

Secant secant_between(std::span<const double> x, std::span<const double> gradient,
                      std::span<const double> next_x, std::span<const double> next_gradient);

/// Barzilai and Borwein's two curvatures, s'y / s's and y'y / s'y: the first while they are close, else the
/// largest of the recent second ones. It reads `latest` at each update.
std::unique_ptr<TauPolicy> spectral_tau(const Secant& latest);

}  // namespace fpa
