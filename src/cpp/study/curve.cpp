#include "study/curve.hpp"

#include <algorithm>
#include <cmath>

#include "runtime/function_ref.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

// glmnet's grid, and its two tests of saturation: the share of the first loss that is left, and that a level
// gains.
constexpr Index kUsualLevels = 100;
constexpr double kTallDepth = 1e-4;
constexpr double kWideDepth = 1e-2;
constexpr double kSaturatedLoss = 1e-3;
constexpr double kSaturatedGain = 1e-5;
// With this share left it ends even if the curve still falls, as on data without noise.
constexpr double kPerfectLoss = 1e-8;
// Levels are solved in rounds, each of which costs a fold a new start.
constexpr Index kFirstRound = 25;
constexpr Index kLaterRound = 15;
constexpr Index kMostLevels = 3 * kUsualLevels;
// The curve has turned up when it ends this many levels past its best, and this many standard errors of the
// folds' own differences above it.
constexpr Index kLevelsPastBest = 8;
constexpr double kClearRise = 2;
// Past the usual levels it goes on while a round lowers it by this share.
constexpr double kStillFalling = 1e-3;

struct Estimate {
  double mean;
  double standard_error;
};

// Over the folds whose value is a number.
Estimate estimate_of(std::span<const double> weights, FunctionRef<double(std::size_t)> value) {
  const auto mean_of = [&](const auto& term) {
    double sum = 0;
    double total = 0;
    for (std::size_t f = 0; f < weights.size(); ++f) {
      if (std::isnan(value(f))) continue;
      sum += weights[f] * term(value(f));
      total += weights[f];
    }
    return sum / total;
  };
  double count = 0;
  for (std::size_t f = 0; f < weights.size(); ++f) count += std::isnan(value(f)) ? 0 : 1;
  const double mean = mean_of([](double v) { return v; });
  const double variance = mean_of([&](double v) { return (v - mean) * (v - mean); });
  return {mean, count > 1 ? std::sqrt(variance / (count - 1)) : 0};
}

}  // namespace

void summarise(CrossValidation& cv, std::span<const double> weights) {
  for (std::size_t level = cv.mean.size(); level < cv.cs.size(); ++level) {
    const Estimate found = estimate_of(weights, [&](std::size_t f) { return cv.errors[f][level]; });
    cv.mean.push_back(found.mean);
    cv.standard_error.push_back(found.standard_error);
  }
  require(!std::isnan(cv.mean[0]),
          "no fold can be scored: each needs held-out rows with weight, and for a ranking, a pair to rank");
  cv.best = std::ranges::min_element(cv.mean) - cv.mean.begin();
  cv.one_se = 0;
  while (cv.one_se < cv.best && !(cv.mean[cv.one_se] <= cv.mean[cv.best] + cv.standard_error[cv.best]))
    ++cv.one_se;
}

std::vector<double> next_levels(const CrossValidation& cv, std::span<const double> weights,
                                std::span<const double> losses, double first, bool filled, bool wide) {
  require(first < kInfinity, "c_max is infinite, so cross_validate needs cs");
  const Index done = std::ssize(cv.cs);
  if (first == 0) return std::vector<double>(done == 0 ? 1 : 0);
  if (done > 0) {
    const Index last = done - 1;
    const Estimate rise =
        estimate_of(weights, [&](std::size_t f) { return cv.errors[f][last] - cv.errors[f][cv.best]; });
    const bool turned = last - cv.best >= kLevelsPastBest && rise.mean > kClearRise * rise.standard_error;
    const bool falls =
        last - cv.best < kLevelsPastBest &&
        cv.mean[cv.best] < cv.mean[done - kLaterRound] - kStillFalling * std::abs(cv.mean[cv.best]);
    // Until the fit is filled, a flat stretch may only be the way to columns of a smaller scale.
    const bool flat = losses[done - kLaterRound] - losses[last] < kSaturatedGain * kLaterRound * losses[last];
    const bool waits = !filled && losses[last] > (1 - kStillFalling) * losses[done - kLaterRound];
    const bool saturated = losses[last] <= kSaturatedLoss * losses[0] || flat;
    const bool ended = turned || (saturated && !falls) || (done >= kUsualLevels && !falls);
    if ((ended && !waits) || done >= kMostLevels || losses[last] <= kPerfectLoss * losses[0]) return {};
  }
  std::vector<double> levels;
  for (Index k = done; k < done + (done == 0 ? kFirstRound : kLaterRound); ++k)
    levels.push_back(first *
                     std::pow(wide ? kWideDepth : kTallDepth, static_cast<double>(k) / (kUsualLevels - 1)));
  return levels;
}

}  // namespace fpa
