#include "model/floor.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/typical.hpp"

namespace fpa {
namespace {

constexpr double kLeastLikely = 1e-5;

// The predictor below which the greater of two classes is less likely than that.
double least_likely_margin(const Family& family) {
  double below = -kLogLeastLikely;
  double above = 0;
  for (int step = 0; step < 50 && family.link.mean; ++step)
    (family.link.mean((below + above) / 2) < kLeastLikely ? below : above) = (below + above) / 2;
  return below;
}

}  // namespace

void floor_probabilities(const Response& response, std::span<const double> offset, std::span<double> u) {
  const Index count = response.rows;
  const auto shift = [&](Index i) { return offset.empty() ? 0 : offset[i]; };
  if (response.is(Family::Target::two_classes)) {
    const double least = least_likely_margin(*response.family);
    for (Index i = 0; i < count; ++i) u[i] = response.b[i] * std::max(response.b[i] * u[i], least);
  } else if (response.is(Family::Target::classes)) {
    for (Index i = 0; i < count; ++i) {
      double& own = u[static_cast<Index>(response.b[i]) * count + i];
      for (Index k = 0; k < response.outputs; ++k) own = std::max(own, u[k * count + i] - kLogLeastLikely);
    }
  } else if (!response.is(Family::Target::location)) {
    // Of the rows with an amount or an event: the others may all be far off.
    const double middle = typical(sample_rows(count, response.column(response.width - 1)),
                                  [&](Index i) { return u[i] - shift(i); });
    // Tweedie's loss grows as the mean to the power 1 - p, and not as its logarithm.
    const double power = response.family->name == "tweedie" ? response.function.parameter - 1 : 0;
    const double least = middle - (power > 0 ? std::log1p(power * kLogLeastLikely) / power : kLogLeastLikely);
    for (Index i = 0; i < count; ++i) {
      if (response.is(Family::Target::survival)) {
        u[i] = std::clamp(u[i], least, middle + kLogLeastLikely);
      } else if (response.b[i] > 0) {
        u[i] = std::max(u[i], least + shift(i));
      }
    }
  }
}

}  // namespace fpa
