// The exponential and the logistic loss, with our own exp and log1p: the C library's take one value at a
// time.
#pragma once

#include "kernels/dense_loops.hpp"

namespace fpa {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces,misc-anonymous-namespace-in-header)

using Doubles = Vector<double>;

// exp(t) for t <= 709, and never under exp(-700): t = k log 2 + f with |f| <= 0.35, and the Taylor series of
// exp(f) to degree 13.
Doubles exponential(Doubles t) {
  constexpr double kLog2High = 0x1.62e42feep-1;  // 32 bits, so that k times it is exact
  constexpr double kLog2Low = 0x1.a39ef35793c76p-33;
  t = kGreater(t, Doubles{} - 700.0);
  const Doubles rounded = t * 1.4426950408889634 + kRounder;
  const Doubles k = rounded - kRounder;
  const Doubles f = (t - k * kLog2High) - k * kLog2Low;
  double coefficient = 1.0 / 6227020800.0;  // 1 / 13!
  Doubles series = Doubles{} + coefficient;
#pragma GCC unroll 13
  for (int degree = 13; degree > 0; --degree) {
    coefficient *= degree;
    series = series * f + (degree > 2 ? coefficient : 1.0);
  }
  return series * Doubles((Vector<std::uint64_t>(rounded) + 1023) << 52);
}

void exponentials(double* values, Index length) {
  const auto of = [](Doubles t) { return t <= 709.0 ? exponential(t) : t * __builtin_inf(); };
  Index i = 0;
#pragma GCC unroll 4
  for (; i + kDoubles <= length; i += kDoubles) store(values + i, of(load<double>(values + i)));
  if (i == length) return;
  Doubles rest = {};
  for (Index k = i; k < length; ++k) rest[k - i] = values[k];
  rest = of(rest);
  for (Index k = i; k < length; ++k) values[k] = rest[k - i];
}

// log(1 + e) for e in [0, 1], as 2 atanh(s) with s = e / (2 + e) <= 1/3, to degree 33.
Doubles log1p_of_fraction(Doubles e) {
  const Doubles s = e / (2.0 + e);
  const Doubles square = s * s;
  Doubles series = {};
#pragma GCC unroll 17
  for (int degree = 33; degree > 0; degree -= 2) series = series * square + 2.0 / degree;
  return s * series;
}

Doubles logistic_terms(const double* u, const double* b, Doubles w, double* slope, double* curvature) {
  const Doubles label = load<double>(b);
  const Doubles margin = label * load<double>(u);
  const Doubles e = exponential(kLesser(margin, -margin));
  const Doubles likelier = 1.0 / (1.0 + e);
  const Doubles rarer = e * likelier;
  store(slope, -w * label * (margin > 0.0 ? rarer : likelier));
  store(curvature, w * rarer * likelier);
  return w * (log1p_of_fraction(e) + kGreater(Doubles{}, -margin));
}

double logistic(Index length, const double* u, const double* b, const double* w, double* slope,
                double* curvature) {
  Doubles sum = {};
  Index i = 0;
  for (; i + kDoubles <= length; i += kDoubles) {
    sum += logistic_terms(u + i, b + i, w ? load<double>(w + i) : Doubles{} + 1.0, slope + i, curvature + i);
  }
  double rest[5][kDoubles] = {};
  for (Index k = i; k < length; ++k) {
    rest[0][k - i] = u[k];
    rest[1][k - i] = b[k];
    rest[2][k - i] = w ? w[k] : 1;
  }
  sum += logistic_terms(rest[0], rest[1], load<double>(rest[2]), rest[3], rest[4]);
  for (Index k = i; k < length; ++k) {
    slope[k] = rest[3][k - i];
    curvature[k] = rest[4][k - i];
  }
  return total<double>(sum);
}

}  // namespace
}  // namespace fpa
