// exp and log without a branch or a call, so that a loop over them is vectorised. Each is within 2 ulps.
#pragma once

#include <array>
#include <bit>
#include <cmath>
#include <cstdint>

#include "fpa/run.hpp"
#include "runtime/widest.hpp"

namespace fpa {

/// Each gives its first argument if that is NaN.
FPA_INLINE inline double at_least(double x, double low) { return x < low ? low : x; }
FPA_INLINE inline double at_most(double x, double high) { return x > high ? high : x; }

/// sum_k c[k] x^k, by Horner's rule on the even and on the odd terms: two short chains, not one long one.
template <std::size_t N>
FPA_INLINE inline double polynomial(double x, const double (&c)[N]) {
  const double square = x * x;
  double chains[2] = {c[N - 1], c[N - 2]};
#pragma GCC unroll 16
  for (std::size_t k = 2; k < N; ++k) chains[k % 2] = chains[k % 2] * square + c[N - 1 - k];
  return chains[N % 2] * x + chains[(N + 1) % 2];
}

inline constexpr double kLog2High = 0x1.62e42feep-1;  // 32 bits, so that an exponent times it is exact
inline constexpr double kLog2Low = 0x1.a39ef35793c76p-33;
/// Added to a number under 2^51, this rounds it to a whole one and leaves that in the low bits.
inline constexpr double kWholeBits = 0x1.8p52;

/// exp(t) for t <= 709, and never under exp(-700): t = k log 2 + f with |f| <= 0.35, and exp(f) is 1 + f +
/// f^2 times a polynomial. That interpolates at Chebyshev's points, to 1e-17.
FPA_INLINE inline double finite_exponential(double t) {
  constexpr double kSeries[] = {0.5000000000000001,     0.16666666666666669,    0.04166666666662413,
                                0.008333333333330062,   0.0013888888917213717,  0.00019841269863053618,
                                2.4801521295954376e-05, 2.7557268459997064e-06, 2.7620088445409746e-07,
                                2.510038549551032e-08};
  t = at_least(t, -700);
  const double rounded = t * 1.4426950408889634 + kWholeBits;
  const double k = rounded - kWholeBits;
  const double f = (t - k * kLog2High) - k * kLog2Low;
  const auto power = std::bit_cast<double>((std::bit_cast<std::uint64_t>(rounded) + 1023) << 52);
  return (1 + (f + f * f * polynomial(f, kSeries))) * power;
}

/// The same for any t.
FPA_INLINE inline double exponential(double t) {
  const double e = finite_exponential(t);
  return t > 709 ? kInfinity : e;
}

/// Replaces each value by its exponential.
void exponentials(double* values, Index length);

/// log(2^k (1 + f)), for 1 + f within a factor of sqrt(2) of 1. With s = f / (2 + f), log(1 + f) is 2
/// atanh(s): 2 s + s^3 times a polynomial in s^2, which interpolates likewise.
FPA_INLINE inline double reduced_logarithm(double k, double f) {
  constexpr double kSeries[] = {0.666666666666667,   0.3999999999989931, 0.2857142862606338,
                                0.22222211120449298, 0.1818289017031397, 0.15331686868638428,
                                0.14616878919029822};
  const double s = f / (2 + f);
  return k * kLog2High + (f - (s * (f - s * s * polynomial(s * s, kSeries)) - k * kLog2Low));
}

/// log(1 + x) for x in [0, 1].
FPA_INLINE inline double log1p_of_fraction(double x) {
  const bool upper = x > 0.4142;
  return reduced_logarithm(upper ? 1 : 0, upper ? x / 2 - 0.5 : x);
}

/// log(y) for a finite y > 1e-308, given also y - 1, which has more digits near 1.
FPA_INLINE inline double logarithm(double y, double less_one) {
  constexpr auto kOne = std::bit_cast<std::uint64_t>(1.0);
  constexpr auto kLeast = std::bit_cast<std::uint64_t>(0.7071067811865476);
  const auto bits = std::bit_cast<std::uint64_t>(y);
  const std::uint64_t exponent = (bits + (kOne - kLeast)) >> 52;
  const double k =
      std::bit_cast<double>(exponent | std::bit_cast<std::uint64_t>(kWholeBits)) - (kWholeBits + 1023);
  const double reduced = std::bit_cast<double>(bits - (exponent << 52) + kOne) - 1;
  return reduced_logarithm(k, k == 0 ? less_one : reduced);
}

/// log(y) for any finite y > 0.
FPA_INLINE inline double logarithm(double y) {
  const bool tiny = y < 1e-300;
  const double scaled = y * (tiny ? 0x1p100 : 1);
  return logarithm(scaled, scaled - 1) - (tiny ? 100 * (kLog2High + kLog2Low) : 0);
}

/// exp(x) - 1 - x, given e = exp(x), without cancellation near 0.
FPA_INLINE inline double beyond_tangent(double x, double e) {
  const double series =
      x * x * (1.0 / 2 + x * (1.0 / 6 + x * (1.0 / 24 + x * (1.0 / 120 + x * (1.0 / 720)))));
  return std::abs(x) < 0.01 ? series : e - 1 - x;
}

}  // namespace fpa
