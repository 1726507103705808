// Norms of a block or a point.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <span>

namespace fpa {

/// A relative difference that a few roundings can explain.
inline constexpr double kRounding = 4 * std::numeric_limits<double>::epsilon();

inline double inner(std::span<const double> a, std::span<const double> b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

inline double two_norm(std::span<const double> a) { return std::sqrt(inner(a, a)); }

inline double max_norm(std::span<const double> a) {
  double most = 0;
  for (const double value : a) most = std::max(most, std::abs(value));
  return most;
}

inline double distance_between(std::span<const double> a, std::span<const double> b) {
  double sum = 0;
  for (std::size_t j = 0; j < a.size(); ++j) sum += (a[j] - b[j]) * (a[j] - b[j]);
  return std::sqrt(sum);
}

inline bool all_finite(std::span<const double> a) {
  return std::ranges::all_of(a, [](double value) { return std::isfinite(value); });
}

}  // namespace fpa
