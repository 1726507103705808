#include "methods/paper/sets.hpp"

#include "methods/paper/norms.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

void project_on_ball(const Ball& ball, std::span<double> v) {
  const double length = ball.center.empty() ? two_norm(v) : distance_between(v, ball.center);
  if (length <= ball.radius) return;
  for (std::size_t j = 0; j < v.size(); ++j) {
    const double center = ball.center.empty() ? 0 : ball.center[j];
    v[j] = center + (v[j] - center) * (ball.radius / length);
  }
}

// The projection is max(v - shift, 0). Measuring from the largest entry keeps the sum accurate for a huge v.
void project_on_simplex(const Simplex& simplex, std::span<double> v) {
  if (!all_finite(v)) return;
  const double largest = std::ranges::max(v);
  for (double& value : v) value -= largest;
  std::vector<double> sorted(v.begin(), v.end());
  std::ranges::sort(sorted, std::greater());
  double excess = -simplex.total;
  double shift = excess;
  for (std::size_t k = 1; k < sorted.size() && sorted[k] > shift; ++k) {
    excess += sorted[k];
    shift = excess / static_cast<double>(k + 1);
  }
  for (double& value : v) value = std::max(value - shift, 0.0);
}

}  // namespace

void validate(const Set& set, Index block, Index size) {
  if (const auto* ball = std::get_if<Ball>(&set)) {
    require(ball->radius >= 0, "sets: the radius of block ", block, " is ", ball->radius,
            "; it must be >= 0");
    require(ball->center.empty() || std::ssize(ball->center) == size, "sets: the center of block ", block,
            " has ", ball->center.size(), " values, but the block has ", size);
    require(all_finite(ball->center), "sets: the center of block ", block, " holds NaN or infinity");
  } else if (const auto* simplex = std::get_if<Simplex>(&set)) {
    require(simplex->total >= 0 && simplex->total < kInfinity, "sets: the total of block ", block, " is ",
            simplex->total, "; it must be finite and >= 0");
  } else if (const auto* projection = std::get_if<Projection>(&set)) {
    require(static_cast<bool>(*projection), "sets: the projection of block ", block, " is an empty function");
  }
}

void project(const Set& set, std::span<double> v) {
  if (const auto* ball = std::get_if<Ball>(&set)) project_on_ball(*ball, v);
  if (const auto* simplex = std::get_if<Simplex>(&set)) project_on_simplex(*simplex, v);
  if (const auto* projection = std::get_if<Projection>(&set)) (*projection)(v);
}

}  // namespace fpa
