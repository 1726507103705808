#include "methods/paper/differences.hpp"

#include "methods/paper/norms.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

// The cube root of the machine's precision balances truncation against rounding.
constexpr double kRelativeStep = 6e-6;

double step_at(double x) { return kRelativeStep * std::max(std::abs(x), 1.0); }

double bound_of(const std::vector<double>& bounds, std::size_t j, double absent) {
  return bounds.empty() ? absent : bounds[bounds.size() == 1 ? 0 : j];
}

}  // namespace

void gradient_of(const Problem& problem, std::span<const double> x, std::span<double> out) {
  if (problem.gradient) return problem.gradient(x, out);
  std::vector<double> probe(x.begin(), x.end());
  for (std::size_t j = 0; j < x.size(); ++j) {
    const double above = std::min(x[j] + step_at(x[j]), bound_of(problem.upper, j, kInfinity));
    const double below = std::max(x[j] - step_at(x[j]), bound_of(problem.lower, j, -kInfinity));
    probe[j] = above;
    const double value_above = problem.value(probe);
    probe[j] = below;
    out[j] = above > below ? (value_above - problem.value(probe)) / (above - below) : 0;
    probe[j] = x[j];
  }
}

void require_finite_point(const char* name, std::span<const double> x) {
  for (std::size_t j = 0; j < x.size(); ++j) {
    require(std::isfinite(x[j]), name, "[", j, "] is ", x[j], "; it must be finite");
  }
}

double check_gradient(const ValueFunction& value, const GradientFunction& gradient,
                      std::span<const double> x) {
  require(value && gradient, "check_gradient needs both a value and a gradient");
  require(!x.empty(), "x is empty");
  require_finite_point("x", x);
  const double level = value(x);
  require(std::isfinite(level), "the value at x is ", level, "; it must be finite");
  std::vector<double> claimed(x.size());
  std::vector<double> measured(x.size());
  gradient(x, claimed);
  gradient_of({.value = value}, x, measured);
  require_finite_point("gradient(x)", claimed);
  require(all_finite(measured), "the value is not finite near x; check at a point further inside its domain");
  double worst = 0;
  for (std::size_t j = 0; j < x.size(); ++j) {
    worst = std::max(worst, std::abs(claimed[j] - measured[j]) - kRounding * std::abs(level) / step_at(x[j]));
  }
  return worst > 0 ? worst / std::max(max_norm(claimed), max_norm(measured)) : 0;
}

}  // namespace fpa
