#include "inference/student.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace fpa {
namespace {

// Beyond this, t is normal to five digits at the usual levels, and the fraction takes ever more terms.
constexpr double kMostFreedom = 1e6;

// log(Gamma(a + 1/2) / Gamma(a)), by its asymptotic series. std::lgamma writes to a global.
double log_half_step(double a) {
  double shift = 1;
  while (a < 30) {
    shift *= a / (a + 0.5);
    a += 1;
  }
  const double r = 1 / (a * a);
  return std::log(shift * std::sqrt(a)) - (1.0 / 8 - r * (1.0 / 192 - r / 640)) / a;
}

// 1 / (1 + d_1 / (1 + d_2 / ...)) of the incomplete beta function (DLMF 8.17.22), by Lentz's method.
double beta_fraction(double a, double b, double x) {
  double value = 1;
  double upper = 1;
  double lower = 0;
  for (int k = 1; k < 10'000; ++k) {
    const double m = std::floor(k / 2.0);
    const double d = (k % 2 == 0 ? m * (b - m) : -(a + m) * (a + b + m)) * x / ((a + k - 1) * (a + k));
    lower = 1 / (1 + d * lower);
    upper = 1 + d / upper;
    value *= upper * lower;
    if (std::abs(upper * lower - 1) < 1e-14) break;
  }
  return 1 / value;
}

// log(x^a (1 - x)^(1/2) / B(a, 1/2)), for x = 1 / (1 + odds).
double log_front(double a, double odds) {
  return log_half_step(a) + std::log(odds / std::numbers::pi) / 2 - (a + 0.5) * std::log1p(odds);
}

}  // namespace

double student_tails(double t, double freedom) {
  const double a = std::min(freedom, kMostFreedom) / 2;
  const double odds = t * t / (2 * a);
  if (std::isinf(odds)) return 0;
  const double x = 1 / (1 + odds);
  const double front = std::exp(log_front(a, odds));
  return x < (a + 1) / (a + 2.5) ? front * beta_fraction(a, 0.5, x) / a
                                 : 1 - 2 * front * beta_fraction(0.5, a, odds * x);
}

// The tails are convex in t, so Newton's steps rise to it.
double student_quantile(double tails, double freedom) {
  const double a = std::min(freedom, kMostFreedom) / 2;
  double t = 1e-3;
  for (int count = 0; count < 200; ++count) {
    const double density = std::exp(log_front(a, t * t / (2 * a))) / t;
    const double step = (student_tails(t, freedom) - tails) / (2 * density);
    t += step;
    if (!(step > 1e-9 * t)) break;
  }
  return t;
}

}  // namespace fpa
