#include "methods/baselines/baseline.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace fpa {
namespace {

// Certificates then add at most a tenth to the passes of a method that has no use for the gradient.
constexpr Index kCertifyEvery = 10;
// FISTA and ADMM are not monotone, and their ripples grow longer as a run goes on. So a run has stalled only
// when it has gone without progress for this many iterations, and for as many as it took to get there.
constexpr Index kBaselinePatience = 200;
constexpr double kObjectiveNoise = 1e-14;
constexpr double kStationarityProgress = 0.9;
// Growth of the objective over its first value that no convergent method here comes near.
constexpr double kDivergence = 1e12;

}  // namespace

Baseline::Baseline(Setup setup, bool uses_gradient)
    : model_(setup.model),
      runtime_(model_.runtime),
      matrix_(model_.matrix()),
      point_(std::move(setup.start)),
      gradient_(point_.x.size()),
      c_(setup.c),
      duality_gap_(setup.duality_gap),
      uses_gradient_(uses_gradient) {}

std::optional<Status> Baseline::start(Progress& figures) {
  if (point_.slope == model_.origin().slope) {
    std::ranges::copy(model_.origin_gradient(), gradient_.begin());
  } else {
    matrix_.transpose_times(point_.slope, gradient_);
  }
  duality_gap_.measure(point_, gradient_, false, figures);
  first_ = latest_ = milestone_ = figures;
  best_objective_ = figures.objective;
  best_x_ = point_.x;
  return std::isfinite(figures.objective) ? std::nullopt : std::optional(Status::not_finite);
}

std::optional<Status> Baseline::step(Progress& figures) {
  if (iteration_ == 0 && !prepare()) return Status::time_limit;
  ++iteration_;
  figures.selected = advance();
  measure(figures);
  latest_ = figures;
  return judge(figures);
}

void Baseline::finish(Result& result) {
  if (!passed(latest_)) {
    point_.x = best_x_;
    model_.refresh(point_);
    certify(true, latest_);
  }
  result.x = point_.x;
  result.objective = latest_.objective;
  result.gap = latest_.gap;
  result.stationarity = latest_.stationarity;
}

void Baseline::certify(bool last, Progress& figures) {
  matrix_.transpose_times(point_.slope, gradient_);
  duality_gap_.measure(point_, gradient_, last, figures);
  certified_at_ = iteration_;
}

void Baseline::measure(Progress& figures) {
  if (uses_gradient_) {
    certify(false, figures);
  } else {
    figures.objective = point_.loss + runtime_.ranks.sum(model_.penalty.value(point_.x, c_));
    figures.gap = duality_gap_.gap_at(figures.objective);
    figures.stationarity = kNaN;
    // The gap is at least the fall that is still to come, so a run that falls fast is not near its stop.
    const double change = std::abs(latest_.objective - figures.objective);
    const bool settled = change <= std::max(runtime_.options.tol, kObjectiveNoise) * figures.objective;
    if ((settled || std::isnan(figures.gap)) && iteration_ >= certified_at_ + kCertifyEvery)
      certify(false, figures);
  }
  if (passed(figures)) {  // Updates leave rounding in u, and the answer must not rest on it.
    model_.refresh(point_);
    certify(false, figures);
  }
}

bool Baseline::passed(const Progress& figures) const {
  return passes(figures.objective, figures.gap, figures.stationarity, runtime_.options.tol);
}

std::optional<Status> Baseline::judge(const Progress& figures) {
  if (!(figures.objective <= kDivergence * first_.objective)) return Status::diverged;
  if (figures.objective <= best_objective_) {
    best_objective_ = figures.objective;
    best_x_ = point_.x;
  }
  if (figures.objective < (1 - kObjectiveNoise) * milestone_.objective) {
    milestone_.objective = figures.objective;
    progressed_at_ = iteration_;
  }
  if (figures.stationarity < kStationarityProgress * milestone_.stationarity) {
    milestone_.stationarity = figures.stationarity;
    progressed_at_ = iteration_;
  }
  if (iteration_ - progressed_at_ < std::max(kBaselinePatience, progressed_at_)) return std::nullopt;
  return figures.objective > first_.objective * (1 + kObjectiveNoise) ? Status::diverged : Status::stalled;
}

}  // namespace fpa
