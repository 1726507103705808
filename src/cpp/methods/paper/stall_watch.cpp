#include "methods/paper/stall_watch.hpp"

#include "methods/paper/norms.hpp"

namespace fpa {
namespace {

constexpr double kMeasureFall = 0.9;
// Iterations without progress, beyond a quarter of those so far, while the objective stays near its low.
constexpr Index kStallPatience = 200;
constexpr double kNearLow = 1e-6;
// The same while it swings above it, which a diminishing step may yet cure.
constexpr Index kSwingPatience = 20'000;
// The same while only the objective falls, as under a step that has all but vanished.
constexpr Index kCrawlPatience = 1'000'000;

}  // namespace

bool StallWatch::stalled(const Progress& figures) {
  if (++iteration_ == 0) scale_ = std::abs(figures.objective);
  // An objective that creeps towards zero, as exp(-x) does, falls for ever in relative terms.
  const double rounding = kRounding * std::max(std::abs(figures.objective), kRounding * scale_);
  if (figures.objective + rounding < objective_) {
    objective_ = figures.objective;
    objective_fell_at_ = iteration_;
  }
  const auto note = [&](double measure, double& low) {
    if (measure < kMeasureFall * low) {
      low = measure;
      measure_fell_at_ = iteration_;
    }
  };
  note(figures.gap, gap_);
  note(figures.stationarity, stationarity_);

  const bool near_low = figures.objective - objective_ <= kNearLow * std::max(scale_, std::abs(objective_));
  const Index idle = iteration_ - std::max(objective_fell_at_, measure_fell_at_);
  return idle > iteration_ / 4 + (near_low ? kStallPatience : kSwingPatience) ||
         iteration_ - measure_fell_at_ > kCrawlPatience;
}

}  // namespace fpa
