// The penalty of one block: h(z) = norm |z|_2 + l1 |z|_1 + l2 |z|_2^2 on the box [lower, upper].
#pragma once

#include <algorithm>
#include <cmath>

#include "fpa/run.hpp"

namespace fpa {

inline double soft_threshold(double v, double threshold) {
  return v - std::min(std::max(v, -threshold), threshold);
}

/// Every pointer argument addresses `size` contiguous values. A block of one coordinate has norm = 0: its
/// weight is part of l1.
struct BlockPenalty {
  Index size = 1;
  double norm = 0;
  double l1 = 0;
  double l2 = 0;
  const double* lower = nullptr;  ///< Both null: no bounds.
  const double* upper = nullptr;

  [[nodiscard]] double low(Index j) const { return lower ? lower[j] : -kInfinity; }
  [[nodiscard]] double high(Index j) const { return upper ? upper[j] : kInfinity; }
  [[nodiscard]] double clip(Index j, double z) const {
    return lower ? std::min(std::max(z, lower[j]), upper[j]) : z;
  }
  [[nodiscard]] bool vanishes() const { return norm == 0 && l1 == 0 && l2 == 0; }

  [[nodiscard]] double value(const double* x) const;

  /// h(z) - h(x), accurate even when z is close to x.
  [[nodiscard]] double change(const double* x, const double* z) const;
  /// The part of that which comes from the norm.
  [[nodiscard]] double norm_change(const double* x, const double* z) const;

  /// z = argmin g'(z - x) + sum_j d_j (z_j - x_j)^2 / 2 + h(z), for d > 0. z must not overlap x.
  void prox(const double* x, const double* g, const double* d, double* z) const {
    if (norm > 0) return group_prox(x, g, d, z);
    for (Index j = 0; j < size; ++j) z[j] = clip(j, soft_threshold(d[j] * x[j] - g[j], l1) / (d[j] + 2 * l2));
  }

  /// How far the gradient g is beyond moving the block away from zero; if negative, how far short of it.
  /// It changes no faster than g does.
  [[nodiscard]] double excess(const double* g) const {
    const auto force = [&](Index j) {
      return std::max(high(j) > 0 ? -g[j] : -kInfinity, low(j) < 0 ? g[j] : -kInfinity) - l1;
    };
    if (size == 1) return force(0);
    double sum = 0;
    double peak = -kInfinity;
    for (Index j = 0; j < size; ++j) {
      const double f = force(j);
      peak = std::max(peak, f);
      sum += f > 0 ? f * f : 0;
    }
    return (peak > 0 ? std::sqrt(sum) : peak) - norm;
  }

  /// The least weight on |z|_2, beyond l1, that holds the block at its feasible point nearest zero against
  /// the gradient g.
  [[nodiscard]] double dual_norm(const double* g) const;

  /// A scale s <= 1, near the greatest, at which h*(-s g) is finite. With `ignore_curbs`, as if l2 were 0
  /// and each bound but those that forbid a sign were infinite.
  [[nodiscard]] double dual_scale(const double* g, bool ignore_curbs) const;

  /// An upper bound on h(x) + h*(-s g) + s g'x, for s <= dual_scale(g, false).
  [[nodiscard]] double gap(const double* x, const double* g, double s) const;

 private:
  void group_prox(const double* x, const double* g, const double* d, double* z) const;
  [[nodiscard]] double group_gap(const double* x, const double* g, double s) const;
};

}  // namespace fpa
