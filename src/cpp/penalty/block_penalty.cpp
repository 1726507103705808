#include "penalty/block_penalty.hpp"

#include <limits>
#include <utility>

#include "runtime/sum.hpp"

namespace fpa {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
// A dual constraint that is missed by this factor is met, to rounding.
constexpr double kBlockRounding = 1 + 8 * kEpsilon;
// Keeps a bounded group's dual point off the edge of its domain, where the conjugate is not attained.
constexpr double kMargin = 1 + 1e-10;
constexpr int kMostRootSteps = 200;

double square(double v) { return v * v; }

bool holds_zero(const BlockPenalty& h) {
  for (Index j = 0; h.lower && j < h.size; ++j) {
    if (h.clip(j, 0) != 0) return false;
  }
  return true;
}

// Whether the bounds let coordinate j leave zero in the direction of v.
bool may_leave(const BlockPenalty& h, Index j, double v) { return v > 0 ? h.high(j) > 0 : h.low(j) < 0; }

// Minimises -v'z + sum_j e_j z_j^2 / 2 + norm |z| on the box. With |z| replaced by |z|^2 / 2t the minimiser
// is z(t), and the true one has |z(t)| = t.
template <class Force, class Stiffness>
struct Shrinkage {
  const BlockPenalty& h;
  Force v;
  Stiffness e;

  [[nodiscard]] double at(Index j, double t) const { return h.clip(j, v(j) * t / (e(j) * t + h.norm)); }

  [[nodiscard]] bool vanishes(double slack) const {
    double sum = 0;
    for (Index j = 0; j < h.size; ++j) sum += may_leave(h, j, v(j)) ? square(v(j) / h.norm) : 0;
    return sum <= slack * slack && holds_zero(h);
  }

  // The t with |z(t)| <= t, equal to rounding, or infinity. t / |z(t)| rises with t, and without bounds it
  // is concave, and linear if the e_j are equal: Newton's method, kept inside a bracket.
  [[nodiscard]] double radius(double t) const {
    double below = 0;
    double above = kInfinity;
    for (int step = 0; step < kMostRootSteps; ++step) {
      double sum = 0;
      double decay = 0;
      for (Index j = 0; j < h.size; ++j) {
        const double inverse = 1 / (e(j) * t + h.norm);
        const double free = v(j) * t * inverse;
        const double z = h.clip(j, free);
        const double term = square(z / t);
        sum += term;
        decay += term * (z == free ? e(j) * t * inverse : 1);
      }
      if (std::abs(sum - 1) <= 16 * kEpsilon) return t;
      (sum < 1 ? above : below) = t;
      if (above - below <= 4 * kEpsilon * below) break;
      t *= 1 + (std::sqrt(sum) - 1) * sum / decay;
      if (!(t > below && t < above))
        t = above == kInfinity ? 8 * below : std::max(std::sqrt(below * above), above / 1e3);
    }
    return above;
  }
};

template <class Force, class Stiffness>
Shrinkage(const BlockPenalty&, Force, Stiffness) -> Shrinkage<Force, Stiffness>;

double length(const double* x, Index size) {
  double sum = 0;
  for (Index j = 0; j < size; ++j) sum += x[j] * x[j];
  return std::sqrt(sum);
}

}  // namespace

double L1Term::dual_scale(double g) const { return BlockPenalty{1, 0, weight}.dual_scale(&g, false); }

BlockPenalty::Piece BlockPenalty::piece(const Expansion& around, Index j, double x, double g) const {
  return {x == 0 ? std::clamp(-g, -l1, l1) : around.slope(x),
          std::max(low(j), l1 > 0 && x > 0 ? 0 : -kInfinity),
          std::min(high(j), l1 > 0 && x < 0 ? 0 : kInfinity), x != 0 || (l1 == 0 && around.square > 0)};
}

double BlockPenalty::value(const double* x) const {
  double sum = norm > 0 ? norm * length(x, size) : 0;
  for (Index j = 0; j < size; ++j) sum += l1 * std::abs(x[j]) + l2 * x[j] * x[j];
  return sum;
}

double BlockPenalty::change(const double* x, const double* z) const {
  double sum = norm > 0 ? norm_change(x, z) : 0;
  for (Index j = 0; j < size; ++j)
    sum += l1 * (std::abs(z[j]) - std::abs(x[j])) + l2 * (z[j] - x[j]) * (z[j] + x[j]);
  return sum;
}

double BlockPenalty::norm_change(const double* x, const double* z) const {
  double before = 0;
  double after = 0;
  double squares = 0;
  for (Index j = 0; j < size; ++j) {
    before += x[j] * x[j];
    after += z[j] * z[j];
    squares += (z[j] - x[j]) * (z[j] + x[j]);
  }
  return squares == 0 ? 0 : norm * squares / (std::sqrt(before) + std::sqrt(after));
}

void BlockPenalty::group_prox(const double* x, const double* g, const double* d, double* z) const {
  for (Index j = 0; j < size; ++j) z[j] = soft_threshold(d[j] * x[j] - g[j], l1);
  if (!lower && std::all_of(d, d + size, [&](double value) { return value == d[0]; })) {
    const double force = length(z, size);
    const double factor = force > norm ? (1 - norm / force) / (d[0] + 2 * l2) : 0;
    for (Index j = 0; j < size; ++j) z[j] = factor == 0 ? 0 : z[j] * factor;
    return;
  }
  const Shrinkage shrinkage{*this, [&](Index j) { return z[j]; }, [&](Index j) { return d[j] + 2 * l2; }};
  if (shrinkage.vanishes(1)) return static_cast<void>(std::fill_n(z, size, 0.0));
  double guess = length(x, size);
  if (guess == 0) guess = std::max(length(z, size), norm) / (*std::max_element(d, d + size) + 2 * l2);
  const double t = shrinkage.radius(guess);
  for (Index j = 0; j < size; ++j) z[j] = t < kInfinity ? shrinkage.at(j, t) : x[j];
}

// A round takes the best multiple of z, and then sweeps with |z| replaced by its upper bound |z|^2 / 2t + t
// / 2.
void BlockPenalty::descend(const double* hessian, const double* v, int rounds, double* z, double* y) const {
  const auto dot = [&](const double* a, const double* b) {
    return sum_over({0, size}, [=](Index j) { return a[j] * b[j]; });
  };
  for (int round = 0;; ++round) {
    const double length_squared = dot(z, z);
    double force = dot(v, z) - norm * std::sqrt(length_squared);
    double least = 0;
    double most = kInfinity;
    for (Index j = 0; j < size; ++j) {
      force -= l1 * std::abs(z[j]);
      if (!lower || z[j] == 0) continue;
      least = std::max(least, (z[j] > 0 ? low(j) : high(j)) / z[j]);
      most = std::min(most, (z[j] > 0 ? high(j) : low(j)) / z[j]);
    }
    const double curvature = dot(z, y) + 2 * l2 * length_squared;
    double multiple = curvature > 0 ? force / curvature : (force < 0 ? 0 : 1);
    multiple = std::min(std::max(multiple, least), most);
    for (Index j = 0; j < size; ++j) {
      z[j] = clip(j, z[j] * multiple);
      y[j] *= multiple;
    }
    const double radius = multiple * std::sqrt(length_squared);
    if (radius == 0 && norm > 0) return;
    const double stiffness = 2 * l2 + (norm > 0 ? norm / radius : 0) + 1e-200;
    for (Index j = 0; j < size; ++j) {
      const double* row = hessian + j * size;
      const double next = clip(j, soft_threshold(v[j] - y[j] + row[j] * z[j], l1) / (row[j] + stiffness));
      const double step = next - std::exchange(z[j], next);
      for (Index k = 0; k < size; ++k) y[k] += step * row[k];
    }
    if (round + 1 == rounds) return;
  }
}

double BlockPenalty::dual_norm(const double* g) const {
  double distance = 0;  // squared, from zero to the box
  double leaving = 0;
  double ratio = 0;
  for (Index j = 0; j < size; ++j) {
    const double nearest = clip(j, 0);
    distance += square(nearest);
    if (nearest == 0) {
      if (may_leave(*this, j, -g[j])) leaving += square(soft_threshold(g[j], l1));
    } else if (low(j) < high(j)) {
      ratio = std::max(ratio, (-g[j] - std::copysign(l1, nearest)) / nearest - 2 * l2);
    }
  }
  return distance > 0 ? ratio * std::sqrt(distance) : std::sqrt(leaving);
}

// |soft(s g, l1)| is convex in s, and zero up to l1 / max |g|: the chord from there to s = 1 lies above it.
double BlockPenalty::dual_scale(const double* g, bool ignore_curbs) const {
  if (ignore_curbs ? norm == 0 && l1 == 0 : l2 > 0) return 1;
  double peak = 0;
  double excess = 0;
  bool held_back = !holds_zero(*this);
  for (Index j = 0; j < size; ++j) {
    const bool unchecked =
        ignore_curbs ? may_leave(*this, j, -g[j]) : std::isinf(g[j] < 0 ? high(j) : low(j));
    held_back |= !unchecked && may_leave(*this, j, -g[j]);
    if (!unchecked) continue;
    peak = std::max(peak, std::abs(g[j]));
    if (norm > 0) excess += square(soft_threshold(g[j], l1) / norm);
  }
  if (peak <= l1 * kBlockRounding) return 1;
  const double least = l1 / peak;
  if (norm == 0) return least;
  excess = std::sqrt(excess) * (held_back && !ignore_curbs ? kMargin : 1);
  return excess <= kBlockRounding ? 1 : least + (1 - least) / excess;
}

// The conjugate is attained at z, so the gap is h(x) - h(z) + s g'(x - z).
double BlockPenalty::gap(const double* x, const double* g, double s) const {
  if (norm > 0) return group_gap(x, g, s);
  double sum = 0;
  for (Index j = 0; j < size; ++j) {
    const double v = -s * g[j];
    const double force = std::abs(v) <= l1 * kBlockRounding ? 0 : soft_threshold(v, l1);
    double z = clip(j, force == 0 ? 0 : force / (2 * l2));
    if (std::isinf(z)) {
      if (l2 > 0) return kInfinity;
      z = clip(j, 0);
    }
    sum += l1 * (std::abs(x[j]) - std::abs(z)) + (x[j] - z) * (l2 * (x[j] + z) - v);
  }
  return std::max(sum, 0.0);
}

// For any t >= |z(t)| the vector norm z(t) / t is a dual point of the norm. Taking it from -s g leaves the
// conjugate of the other terms, which z(t) attains.
double BlockPenalty::group_gap(const double* x, const double* g, double s) const {
  const Shrinkage shrinkage{*this, [&](Index j) { return soft_threshold(-s * g[j], l1); },
                            [&](Index) { return 2 * l2; }};
  double sum = value(x);
  for (Index j = 0; j < size; ++j) sum += s * g[j] * x[j];
  if ((!lower && l2 == 0) || shrinkage.vanishes(kBlockRounding * kBlockRounding)) return std::max(sum, 0.0);
  const double guess = length(x, size);
  const double t = shrinkage.radius(guess > 0 ? guess : 1);
  if (t == kInfinity) return kInfinity;
  double magnitude = 0;
  for (Index j = 0; j < size; ++j) {
    const double z = shrinkage.at(j, t);
    sum -= s * g[j] * z + l1 * std::abs(z) + (l2 + norm / t) * z * z;
    magnitude += std::abs(s * g[j] * z);
  }
  return std::max(sum, 0.0) + 16 * kEpsilon * magnitude;
}

}  // namespace fpa
