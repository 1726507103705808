#include "study/grid.hpp"

#include <algorithm>
#include <cmath>

#include "runtime/require.hpp"
#include "study/curve.hpp"

namespace fpa {
namespace {

// glmnet's grid, and its two tests of saturation: the share of the first loss that is left, and that a level
// gains.
constexpr Index kUsualLevels = 100;
constexpr double kTallDepth = 1e-4;
constexpr double kWideDepth = 1e-2;
constexpr double kSaturatedLoss = 1e-3;
constexpr double kSaturatedGain = 1e-5;
// Below these shares of the first level, and of the first loss, rounding soon defeats the proof.
constexpr double kGreatestDepth = 1e-12;
constexpr double kPerfectLoss = 1e-16;
// Classes with this share left are separated, and lower levels only make the model surer.
constexpr double kSeparatedLoss = 0.02;
// Each round costs a fold a new start, and the first levels cost little.
constexpr Index kFirstRound = 55;
constexpr Index kLaterRound = 15;
// The curve has turned up when it ends this many levels past its best, and this many standard errors of the
// folds' own differences above it.
constexpr Index kLevelsPastBest = 8;
constexpr double kClearRise = 2;
// It still falls while a round lowers it by this share.
constexpr double kStillFalling = 1e-3;
// A later level is clearly better if it is this many standard errors under the best.
constexpr double kClearlyBetter = 0.5;
// Past the usual levels, nothing is hoped for from a fit that overfits by this factor.
constexpr double kClearOverfit = 2;

// A brisk grid has this ratio between levels. It ends once the last so many have not lowered the curve by
// this share of all that it has fallen.
constexpr double kBriskRatio = 0.8;
constexpr Index kFirstBriskRound = 10;
constexpr Index kBriskRound = 3;
constexpr double kBriskGain = 1e-3;
constexpr Index kMostBriskLevels = 60;

std::vector<double> next_brisk_levels(const GridState& state) {
  const CrossValidation& cv = state.cv;
  const Index done = std::ssize(cv.cs);
  if (done > 0) {
    const double least = cv.mean[cv.best];
    const double before = *std::min_element(cv.mean.begin(), cv.mean.end() - kBriskRound + 1);
    // Beside a strong signal, a small share of the fall may be much of what is left.
    const bool falls = before - least > kBriskGain * std::min(cv.mean[0] - least, std::abs(least));
    if (!falls || done >= kMostBriskLevels) return {};
  }
  std::vector<double> levels;
  for (Index k = done; k < done + (done == 0 ? kFirstBriskRound : kBriskRound); ++k)
    levels.push_back(state.first * std::pow(kBriskRatio, k));
  return levels;
}

// Whether the curve by itself suggests an end.
bool looks_ended(const GridState& state) {
  const CrossValidation& cv = state.cv;
  const Index done = std::ssize(cv.cs);
  const Index last = done - 1;
  const Estimate rise = estimate_of(
      state.held_weights, [&](std::size_t f) { return cv.errors[f][last] - cv.errors[f][cv.best]; });
  if (last - cv.best >= kLevelsPastBest && rise.mean > kClearRise * rise.standard_error) return true;
  const bool falls =
      last - cv.best < kLevelsPastBest &&
      cv.mean[cv.best] < cv.mean[done - kLaterRound] - kStillFalling * std::abs(cv.mean[cv.best]);
  const double loss = state.losses[last];
  const bool flat = state.losses[done - kLaterRound] - loss < kSaturatedGain * kLaterRound * loss;
  return !falls && (flat || loss <= kSaturatedLoss * state.losses[0] || done >= kUsualLevels);
}

// The last level's error over its training loss, against the first level's.
double overfit_of(const GridState& state) {
  return std::max(state.cv.mean.back() / state.losses.back() / (state.cv.mean[0] / state.losses[0]), 1.0);
}

// About the least that the curve can reach at lower levels. Noise can enter long before a signal that other
// columns mask, so the curve's own course says nothing of it.
//
// A later fit's training loss is at least the unpenalised fit's. If that is near, it overfits no less in
// proportion than the last fit does; if it is far, the noise may leave again. On wide data that loss is zero.
// But there a later fit moves the predictions by no more than the residuals that are left.
double lowest_to_come(const GridState& state, std::optional<double> least_loss) {
  const double error = state.cv.mean.back();
  const double loss = state.losses.back();
  const double left = std::clamp(least_loss.value_or(0) / loss, 0.0, 1.0);
  // A rank or a count of errors can fall as fast as the predictions move.
  if (!state.scores_loss) return error * (1 - std::sqrt(1 - left));
  if (state.wide || least_loss == 0.0) return std::pow(std::max(std::sqrt(error) - std::sqrt(loss), 0.0), 2);
  return error * left / std::pow(overfit_of(state), 1 - left);
}

// The curve may be too flat to have turned, and still have next to nothing to gain.
bool nothing_left(const GridState& state) {
  const CrossValidation& cv = state.cv;
  if (state.wide || cv.best + 1 == std::ssize(cv.cs)) return false;
  const std::optional<double> least_loss = state.least_loss();
  return least_loss && lowest_to_come(state, least_loss) >= (1 - kStillFalling / 2) * cv.mean[cv.best];
}

bool has_ended(const GridState& state) {
  const CrossValidation& cv = state.cv;
  const Index done = std::ssize(cv.cs);
  const double loss = state.losses.back();
  if (cv.cs.back() <= kGreatestDepth * state.first || loss <= kPerfectLoss * state.losses[0]) return true;
  if (state.classes && done >= kUsualLevels && loss <= kSeparatedLoss * state.losses[0]) return true;
  if (!looks_ended(state)) return nothing_left(state);
  // With as many features as a wide fit can hold, there is no room for a masked one.
  if (state.wide && state.filled) return true;
  const std::optional<double> least_loss = state.wide ? std::nullopt : state.least_loss();
  // Until the fit is filled, a flat stretch may only be the way to columns of a smaller scale.
  const bool waits = !state.filled && loss > (1 - kStillFalling) * state.losses[done - kLaterRound];
  // Past the usual levels it goes on only for a gain that the unpenalised fit vouches for.
  const bool vouched =
      least_loss.value_or(0) > 0 && state.scores_loss && !(overfit_of(state) > kClearOverfit);
  if (done >= kUsualLevels && !waits && !vouched) return true;
  if (!least_loss && waits) return false;
  return !(lowest_to_come(state, least_loss) <
           cv.mean[cv.best] - kClearlyBetter * cv.standard_error[cv.best]);
}

}  // namespace

std::vector<double> next_levels(const GridState& state) {
  require(state.first < kInfinity, "c_max is infinite, so cross_validate needs ", Argument{"cs"});
  const Index done = std::ssize(state.cv.cs);
  if (state.first == 0) return std::vector<double>(done == 0 ? 1 : 0);
  if (state.brisk) return next_brisk_levels(state);
  if (done > 0 && has_ended(state)) return {};
  const double depth = state.wide ? kWideDepth : kTallDepth;
  std::vector<double> levels;
  for (Index k = done; k < done + (done == 0 ? kFirstRound : kLaterRound); ++k)
    levels.push_back(state.first * std::pow(depth, static_cast<double>(k) / (kUsualLevels - 1)));
  return levels;
}

}  // namespace fpa
