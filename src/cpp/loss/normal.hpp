// The standard normal distribution, without a branch or a call: its density phi, and Phi.
#pragma once

#include "loss/elementary.hpp"

namespace fpa {

inline constexpr double kRootTwoPi = 2.5066282746310002;

FPA_INLINE inline double normal_density(double t) {
  return finite_exponential(-t * t / 2) * (1 / kRootTwoPi);
}

/// The mean of Z - a given Z > a, for a >= 0. So a plus this is the hazard phi(a) / Phi(-a). The rational
/// function was fitted in 70 digits, by reweighted least squares at Chebyshev points of (a - 4) / (a + 4),
/// and is within a relative 7e-17 on the whole half-line.
FPA_INLINE inline double normal_excess(double a) {
  constexpr double kAbove[] = {0.7978845608028654,    1.1469531031724307,    0.8324576951222318,
                               0.3937007613917769,    0.13295233501975726,   0.03331480399722729,
                               0.006260904982942764,  0.0008723466578075028, 8.662547569704147e-05,
                               5.585696379181001e-06, 1.807253145491298e-07};
  constexpr double kBelow[] = {1.0,
                               1.8929221155565301,
                               1.7688039431053737,
                               1.0643597253924366,
                               0.4553309163338257,
                               0.14496198173547561,
                               0.03502598315348255,
                               0.006433071582172789,
                               0.0008835180505683149,
                               8.698692632612846e-05,
                               5.585696379181021e-06,
                               1.807253145491298e-07};
  a = at_most(a, 1e25);  // Beyond, its powers overflow.
  return polynomial(a, kAbove) / polynomial(a, kBelow);
}

inline double normal_distribution_at(double t) { return std::erfc(-t / std::sqrt(2.0)) / 2; }

/// The inverse of Phi, by Newton's steps on the concave log Phi. From the left, they never overshoot.
inline double normal_quantile(double p) {
  if (p > 0.5) return -normal_quantile(1 - p);
  if (p == 0.5 || p == 0) return p == 0 ? -kInfinity : 0;
  double a = std::sqrt(-2 * std::log(p));
  for (int step = 0; step < 8; ++step) {
    const double hazard = a + normal_excess(std::max(a, 0.0));
    a -= (a * a / 2 + std::log(kRootTwoPi * hazard) + std::log(p)) / hazard;
  }
  return -a;
}

}  // namespace fpa
