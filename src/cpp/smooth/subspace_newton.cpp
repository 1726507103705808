#include "smooth/subspace_newton.hpp"

#include <algorithm>
#include <numeric>

namespace fpa {
namespace {

constexpr double kLeastNewtonPivot = 1e-14;
// The step of the differences that give a coupled Hessian, and a pivot above their error.
constexpr double kDifferenceStep = 1e-5;
constexpr double kLeastDifferencePivot = 1e-8;
// With disjoint members that Hessian is too large to form. Conjugate gradients reduce the residual to this
// share, with a ridge of the next times the uncoupled Hessian for the directions to which the loss is blind.
constexpr double kResidualReduction = 1e-4;
constexpr double kBlindRidge = 1e-6;
constexpr int kMostConjugateSteps = 50;

// In the loss's unit. A disjoint member's trust radius doubles when it binds, and halves when the step
// reverses.
constexpr double kFirstOwnRadius = 2;
constexpr double kLeastOwnRadius = 0.5;
// A dummy whose rows are all of one class has its minimum at infinity, and Newton's steps keep their length.
// So a step of at least the first that has kept the second share of it is doubled, up to the third.
constexpr double kLeastStretchedStep = 0.1;
constexpr double kKeptLength = 0.9;
constexpr double kMostStretch = 16;

double product_of(std::span<const double> a, std::span<const double> b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

}  // namespace

SubspaceNewton::SubspaceNewton(const LinearModel& model, const Basis& basis)
    : model_(model),
      basis_(basis),
      unit_(model.kink() ? model.kink()->width() : model.loss.unit()),
      curvature_(model),
      paces_(basis.disjoint().size(), {.radius = kFirstOwnRadius * unit_}) {
  if (paces_.empty()) return;
  basis.disjoint().for_entries([&](Index i, Index k, double a) {
    if (model.weights.empty() || model.weights[i] > 0) paces_[k].peak = std::max(paces_[k].peak, std::abs(a));
  });
  for (std::size_t k = 0; k < paces_.size(); ++k) paces_[k].peak *= basis.scale(static_cast<Index>(k));
}

// Among many members, some would step much too far, and one line search would shorten the steps of all. So
// their rows are made stiffer. Those of a member that has nearly reached infinity are left out.
void SubspaceNewton::pace_disjoint(std::span<const double> gradient, double rounding) {
  const double negligible = rounding / (4 * std::sqrt(static_cast<double>(paces_.size())));
  std::vector<double> factors = basis_.disjoint().squares(weights_);
  for (Index k = 0; k < std::ssize(paces_); ++k) {
    Pace& pace = paces_[k];
    const double curvature = factors[k] * basis_.scale(k) * basis_.scale(k);
    const double own = curvature > 0 ? -gradient[k] / curvature * pace.peak : 0;
    const double size = std::abs(own);
    const double last = std::exchange(pace.last, own);
    const bool long_step = size > kLeastStretchedStep * unit_;
    if (own * last < 0 && long_step) pace.radius = std::max(pace.radius / 2, kLeastOwnRadius * unit_);
    if (own * last > 0 && std::abs(last) * pace.stretch >= pace.radius) pace.radius *= 2;
    const bool keeps_on = own * last > 0 && long_step && size > kKeptLength * std::abs(last);
    pace.stretch = keeps_on ? std::min(2 * pace.stretch, kMostStretch) : 1;
    const bool arrived = long_step && std::abs(gradient[k]) <= negligible;
    factors[k] = arrived ? 0 : std::max(size / pace.radius, 1.0);
    const double further = std::clamp(size * pace.stretch, 0.0, pace.radius) - size;
    pace.extra = arrived || further <= 0 ? 0 : std::copysign(further, own) / pace.peak;
  }
  basis_.disjoint().for_entries([&](Index i, Index k, double) { weights_[i] *= factors[k]; });
}

// The members' products with the slope, a short way along a change of u, per unit of that change.
std::vector<double> SubspaceNewton::slope_change(const Point& point, std::span<const double> image,
                                                 double side) const {
  const double peak = std::abs(std::ranges::max(image, {}, [](double v) { return std::abs(v); }));
  if (!(peak > 0)) return std::vector<double>(basis_.size());
  const double step = side * kDifferenceStep / peak;
  Point probe;
  model_.evaluate_along(point, step, image, probe);
  for (std::size_t i = 0; i < image.size(); ++i) probe.slope[i] = (probe.slope[i] - point.slope[i]) / step;
  model_.runtime.poll();
  return basis_.products(probe.slope);
}

void SubspaceNewton::factor_coupled(const Point& point) {
  const Index size = basis_.size();
  std::vector<double> entries(size * size);
  solver_.emplace(Basis::Solver{std::vector<double>(size), {model_.matrix(), 0}});
  std::vector<double>& scales = solver_->scales;
  for (Index k = 0; k < size; ++k) {
    std::vector<double> unit(size);
    unit[k] = 1;
    const std::vector<double> image = basis_.combine(unit);
    for (const double side : {1.0, -1.0}) {
      const std::vector<double> change = slope_change(point, image, side);
      for (Index j = 0; j < size; ++j) entries[k * size + j] += change[j] / 2;
    }
    // Along a direction to which the loss is blind, all that is rounding.
    const double uncoupled =
        model_.sum_over_entries([&](Index i) { return point.curvature[i] * image[i] * image[i]; });
    const double diagonal = entries[k * size + k];
    scales[k] =
        diagonal >= kLeastDifferencePivot * uncoupled && diagonal > 1e-290 ? 1 / std::sqrt(diagonal) : 0;
  }
  const auto cosine = [&](Index i, Index j) { return entries[i * size + j] * scales[i] * scales[j]; };
  solver_->factor.assign(size, {}, cosine, kLeastDifferencePivot);
}

// Conjugate gradients, preconditioned by the uncoupled Hessian.
std::vector<double> SubspaceNewton::solve_coupled(const Point& point, std::span<const double> gradient) {
  std::vector<double> residual(gradient.begin(), gradient.end());
  std::vector<double> solution(residual.size());
  std::vector<double> way(residual.size());
  double first = 0;
  double square = kInfinity;
  for (int count = 0; count < kMostConjugateSteps; ++count) {
    std::vector<double> smoothed = residual;
    solver_->solve(smoothed);
    const double before = std::exchange(square, product_of(residual, smoothed));
    first = count == 0 ? square : first;
    if (!(square > kResidualReduction * kResidualReduction * first)) break;
    for (std::size_t k = 0; k < way.size(); ++k) way[k] = smoothed[k] + square / before * way[k];
    std::vector<double> image = basis_.combine(way);
    std::vector<double> bent = slope_change(point, image, 1);
    for (std::size_t i = 0; i < image.size(); ++i)
      image[i] *= std::max(weights_[i] - point.curvature[i], 0.0) + kBlindRidge * weights_[i];
    const std::vector<double> damping = basis_.products(image);
    for (std::size_t k = 0; k < way.size(); ++k) bent[k] += damping[k];
    const double curvature = product_of(way, bent);
    if (!(curvature > 0)) return count == 0 ? way : solution;
    for (std::size_t k = 0; k < way.size(); ++k) {
      solution[k] += square / curvature * way[k];
      residual[k] -= square / curvature * bent[k];
    }
  }
  return solution;
}

std::vector<double> SubspaceNewton::direction(const Point& point, std::span<const double> gradient,
                                              double rounding, bool renew) {
  const bool coupled = model_.loss.coupled();
  const bool iterates = coupled && !paces_.empty();
  for (Pace& pace : paces_) pace.extra = 0;
  if (renew || !solver_ || iterates) {
    if (coupled && !iterates) {
      factor_coupled(point);
    } else {
      weights_ = curvature_.at(point);
      if (!paces_.empty()) pace_disjoint(gradient, rounding);
      solver_.emplace(basis_.solver(weights_, kLeastNewtonPivot));
    }
  }
  std::vector<double> step =
      iterates ? solve_coupled(point, gradient) : std::vector(gradient.begin(), gradient.end());
  if (!iterates) solver_->solve(step);
  for (double& value : step) value = -value;
  for (std::size_t k = 0; k < paces_.size(); ++k) step[k] += paces_[k].extra;
  return step;
}

}  // namespace fpa
