// The penalty of one block: h(z) = norm |z|_2 + l1 |z|_1 + l2 |z|_2^2 on the box [lower, upper].
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "fpa/run.hpp"

namespace fpa {

inline double soft_threshold(double v, double threshold) {
  return v - std::min(std::max(v, -threshold), threshold);
}

/// weight |z| on one coordinate with no bounds: the Lasso's block, for loops over very many.
struct L1Term {
  double weight;

  [[nodiscard]] double value(double x) const { return weight * std::abs(x); }
  /// The length of BlockPenalty::prox's step, times d.
  [[nodiscard]] double violation(double x, double g, double d) const {
    return std::abs(soft_threshold(d * x - g, weight) - d * x);
  }
  [[nodiscard]] double dual_scale(double g) const;
};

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
  [[nodiscard]] bool bounded(Index j) const { return low(j) > -kInfinity || high(j) < kInfinity; }
  [[nodiscard]] bool vanishes() const { return norm == 0 && l1 == 0 && l2 == 0; }
  /// Whether it is a sum of one term for each coordinate. If not, it has a kink where all are zero.
  [[nodiscard]] bool separable() const { return !(norm > 0); }
  /// A gradient of up to this length leaves the block at zero.
  [[nodiscard]] double strength() const { return norm + l1; }
  /// The least second derivative in any direction.
  [[nodiscard]] double convexity() const { return 2 * l2; }

  /// All but the size and the bounds, to be sent to another rank.
  using Weights = std::array<double, 3>;
  [[nodiscard]] Weights weights() const { return {norm, l1, l2}; }
  static BlockPenalty of(Index size, Weights weights, const double* lower, const double* upper) {
    return {size, weights[0], weights[1], weights[2], lower, upper};
  }

  /// The derivatives at some x, in the coordinates that are not on a kink. The Hessian is diagonal() times
  /// the identity, less the outer product of radial(x_j) with itself.
  struct Expansion {
    double l1;
    double convexity;
    double square;  ///< |x|^2, if the block is not separable
    double bend;    ///< of the norm

    [[nodiscard]] double slope(double x) const { return std::copysign(l1, x) + (bend + convexity) * x; }
    /// With a margin, so that rounding leaves the Hessian no negative direction.
    [[nodiscard]] double diagonal() const { return bend * (1 + 1e-12) + convexity; }
    [[nodiscard]] double radial(double x) const { return square > 0 ? x * std::sqrt(bend / square) : 0; }
  };
  [[nodiscard]] Expansion expand(const double* x) const {
    double square = 0;
    for (Index j = 0; j < size && norm > 0; ++j) square += x[j] * x[j];
    return {l1, 2 * l2, square, square > 0 ? norm / std::sqrt(square) : 0};
  }

  /// The smooth piece of the penalty that holds one coordinate.
  struct Piece {
    double slope;  ///< On a kink: the one that comes nearest to balancing the gradient.
    double floor;
    double ceiling;
    bool in_support;  ///< It is not on a kink at zero.
  };
  [[nodiscard]] Piece piece(const Expansion& around, Index j, double x, double g) const;

  /// Adds the derivatives at x of the part that is not separable, along N directions: slopes[a], and
  /// curvatures[a N + b] for b >= a.
  template <std::size_t N>
  void add_joint_derivatives(const double* x, std::array<const double*, N> directions,
                             std::array<double, N>& slopes, std::array<double, N * N>& curvatures) const;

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
    if (size == 1) return own_excess(0, g[0]);
    double sum = 0;
    double peak = -kInfinity;
    for (Index j = 0; j < size; ++j) {
      const double f = own_excess(j, g[j]);
      peak = std::max(peak, f);
      sum += f > 0 ? f * f : 0;
    }
    return (peak > 0 ? std::sqrt(sum) : peak) - norm;
  }

  /// The same for coordinate j against its own term alone.
  [[nodiscard]] double own_excess(Index j, double g) const {
    return std::max(high(j) > 0 ? -g : -kInfinity, low(j) < 0 ? g : -kInfinity) - l1;
  }

  /// Lowers  z'Hz / 2 - v'z + h(z)  in so many rounds, from a z that is not zero, given y = H z. Keeps y so.
  void descend(const double* hessian, const double* v, int rounds, double* z, double* y) const;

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

template <std::size_t N>
void BlockPenalty::add_joint_derivatives(const double* x, std::array<const double*, N> directions,
                                         std::array<double, N>& slopes,
                                         std::array<double, N * N>& curvatures) const {
  double square = 0;
  std::array<double, N> radial{};
  std::array<double, N * N> products{};
  for (Index j = 0; j < size; ++j) {
    square += x[j] * x[j];
    for (std::size_t a = 0; a < N; ++a) {
      radial[a] += x[j] * directions[a][j];
      for (std::size_t b = a; b < N; ++b) products[a * N + b] += directions[a][j] * directions[b][j];
    }
  }
  if (square == 0) return;
  const double bend = norm / std::sqrt(square);
  for (std::size_t a = 0; a < N; ++a) {
    slopes[a] += bend * radial[a];
    const double share = radial[a] / square;
    for (std::size_t b = a; b < N; ++b)
      curvatures[a * N + b] += bend * (products[a * N + b] - share * radial[b]);
  }
}

}  // namespace fpa
