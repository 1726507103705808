#include "methods/paper/step.hpp"

#include "runtime/require.hpp"

namespace fpa {
namespace {

// Armijo's constant: the usual choice, which rejects little but steps that gain next to nothing.
constexpr double kSufficientShare = 1e-4;
constexpr int kMostArmijoHalvings = 60;

bool uses(const Method& method, Step rule) {
  const auto* step = std::get_if<Step>(&method.step);
  return step && *step == rule;
}

}  // namespace

double next_gamma(const Method& method, Index iteration, double previous, Ranks& ranks) {
  if (const auto* rule = std::get_if<StepRule>(&method.step)) {
    const double gamma = (*rule)(iteration, previous);
    require(gamma > 0 && gamma <= 1, "step returned gamma = ", gamma, "; it must be in (0, 1]");
    return ranks.max(gamma);
  }
  return uses(method, Step::diminishing) && iteration > 0 ? previous * (1 - method.theta * previous)
                                                          : method.gamma;
}

std::optional<Trial> try_step(const Method& method, Decomposition& problem, double gamma, double promise) {
  std::optional<double> change = problem.try_step(gamma);
  if (!change) return std::nullopt;
  const double full_change = *change;
  if (!uses(method, Step::armijo)) return Trial{gamma, full_change, full_change};
  for (int halvings = 0; change && halvings < kMostArmijoHalvings; ++halvings) {
    if (*change < 0 && *change <= -kSufficientShare * gamma * promise)
      return Trial{gamma, *change, full_change};
    gamma /= 2;
    change = problem.try_step(gamma);
  }
  return Trial{gamma, kInfinity, kInfinity};
}

}  // namespace fpa
