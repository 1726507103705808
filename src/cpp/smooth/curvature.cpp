#include "smooth/curvature.hpp"

#include <algorithm>

namespace fpa {
namespace {

// A Hessian is formed again when this share of the curvature has changed.
constexpr double kCurvatureChange = 0.05;
// What is left of a learnt curvature after each step. 0.1 to 0.6 all did well on nearly separable classes.
constexpr double kFading = 0.5;
// Where the curvature has no bound, a failed step teaches at most this multiple of the row's own, or of its
// slope.
constexpr double kMostLearnt = 10;
// Where the slope is large and the loss nearly straight, a row by itself steps at most this many times as far
// as u is large.
constexpr double kLongestRowStep = 1e6;

}  // namespace

std::span<double> RowCurvature::at(const Point& point) {
  const double unit = model_.loss.unit();
  const Index count = std::ssize(point.u);
  values_.resize(count);
  for_entries({0, count}, [=, out = values_.data(), u = point.u.data(), slope = point.slope.data(),
                           own = point.curvature.data()](Index i) {
    out[i] = std::max(own[i], std::abs(slope[i]) / (kLongestRowStep * (unit + std::abs(u[i]))));
  });
  for (std::size_t i = 0; i < learnt_.size(); ++i) {
    values_[i] = std::max(values_[i], learnt_[i]);
    learnt_[i] *= kFading;
  }
  return values_;
}

bool RowCurvature::far_from(std::span<const double> old) const {
  const Range rows{0, std::ssize(values_)};
  return sum_over(rows, [&](Index i) { return std::abs(values_[i] - old[i]); }) >
         kCurvatureChange * sum_over(rows, [&](Index i) { return old[i]; });
}

void RowCurvature::learn(const Point& point, const Point& trial, double t,
                         std::span<const double> direction) {
  if (model_.loss.quadratic() || model_.loss.coupled()) return;
  const bool bounded = model_.loss.curvature_bound() < kInfinity;
  learnt_.resize(values_.size());
  for (std::size_t i = 0; i < learnt_.size(); ++i) {
    if (direction[i] == 0) continue;
    const double secant = (trial.slope[i] - point.slope[i]) / (t * direction[i]);
    const double most = bounded ? kInfinity : kMostLearnt * (point.curvature[i] + std::abs(point.slope[i]));
    learnt_[i] = std::max(learnt_[i], std::min(most, secant));
  }
}

}  // namespace fpa
