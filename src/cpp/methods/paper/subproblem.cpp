#include "methods/paper/subproblem.hpp"

#include <utility>

#include "methods/paper/norms.hpp"

namespace fpa {
namespace {

// Enough for condition numbers near 1e4. A solve cut short still descends, and the next one goes on from it.
constexpr int kMostInnerSteps = 2000;
// Momentum is stable while the true curvature is under 4/3 of the assumed one.
constexpr double kCurvatureSlack = 1.25;
constexpr double kCurvatureDecay = 0.9;
// A subgradient this far under the first one is rounding, however the terms of the gradient cancel.
constexpr double kFullReduction = 1e-13;

}  // namespace

double subproblem_accuracy(const Method& method, double gamma, std::span<const double> gradient) {
  return method.alpha1 == 0 ? 0 : gamma * method.alpha1 * std::min(method.alpha2, 1 / two_norm(gradient));
}

void SubproblemSolver::bend_at(const BlockSubproblem& problem, std::span<const double> z,
                               std::vector<double>& out) {
  for (std::size_t j = 0; j < z.size(); ++j) d_[j] = z[j] - problem.x[j];
  if (problem.bend) {
    (*problem.bend)(d_, out);
  } else {
    std::ranges::fill(out, 0);
  }
  problem.term.add_gradient(d_, out.data());
}

double SubproblemSolver::solve(const BlockSubproblem& problem, std::span<double> z) {
  const std::span<const double> x = problem.x;
  const std::size_t size = x.size();
  const double convexity = problem.term.convexity;
  if (!problem.bend && problem.term.metric.empty()) {
    problem.prox(x, problem.gradient, convexity, z);
    return -convexity * std::pow(distance_between(z, x), 2);
  }

  y_.assign(x.begin(), x.end());
  previous_ = y_;
  for (auto* scratch : {&d_, &slope_, &bend_y_, &bend_z_}) scratch->assign(size, 0);
  double assumed = convexity + (problem.bend ? problem.curvature : 0);
  double rounding = kRounding * two_norm(problem.gradient);
  double descent = 0;
  double since_restart = 0;
  bool first = true;

  for (int step = 0; step < kMostInnerSteps; ++step) {
    for (std::size_t j = 0; j < size; ++j) slope_[j] = problem.gradient[j] + bend_y_[j];
    problem.prox(y_, slope_, assumed, z);
    const double length = distance_between(z, y_);
    if (length == 0 && first) return 0;
    bend_at(problem, z, bend_z_);

    double secant = 0;
    double residual = 0;
    double bound = 0;
    double against_momentum = 0;
    for (std::size_t j = 0; j < size; ++j) {
      const double move = z[j] - y_[j];
      secant += (bend_z_[j] - bend_y_[j]) * move;
      residual += std::pow(bend_z_[j] - bend_y_[j] - assumed * move, 2);
      bound -= (bend_y_[j] + assumed * move) * d_[j];
      against_momentum -= move * (z[j] - previous_[j]);
    }
    secant = length > 0 ? secant / length / length : 0;
    residual = std::sqrt(residual);
    if (!std::isfinite(secant) || secant > kCurvatureSlack * assumed) {
      // Far from y the curvature can be huge, and says little about a shorter step.
      assumed = secant < 16 * assumed ? secant : 16 * assumed;
      if (!std::isfinite(assumed)) break;
      continue;
    }

    descent = bound;
    if (std::exchange(first, false)) rounding += kFullReduction * assumed * length;
    if (residual <= convexity * std::min(problem.accuracy, two_norm(d_) / 2) ||
        residual <= rounding + kRounding * assumed * two_norm(z)) {
      return descent;
    }

    assumed = std::max({secant, convexity, size > 1 ? kCurvatureDecay * assumed : 0});
    if (size == 1 || !problem.defined_everywhere || against_momentum > 0) since_restart = 0;
    const double momentum = since_restart / (since_restart + 3);
    ++since_restart;
    for (std::size_t j = 0; j < size; ++j) y_[j] = z[j] + momentum * (z[j] - previous_[j]);
    std::ranges::copy(z, previous_.begin());
    if (momentum > 0) {
      bend_at(problem, y_, bend_y_);
    } else {
      bend_y_.swap(bend_z_);
    }
  }
  std::ranges::copy(previous_, z.begin());
  return descent;
}

}  // namespace fpa
