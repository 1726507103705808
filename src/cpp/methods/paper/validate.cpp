#include "methods/paper/validate.hpp"

#include "methods/paper/metric.hpp"
#include "methods/paper/norms.hpp"
#include "penalty/penalty.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

// Lets through a matrix such as inv(B' B), whose halves differ by rounding.
constexpr double kAsymmetry = 1e-10;

template <class Rule, class Choice>
void require_callable(const char* field, const Choice& choice) {
  const auto* rule = std::get_if<Rule>(&choice);
  require(!rule || *rule, field, " is an empty function");
}

void validate_tau(const Method& method) {
  require_callable<TauPolicyFactory>("tau", method.tau);
  if (const auto* tau = std::get_if<double>(&method.tau)) {
    require(*tau > 0 && *tau < kInfinity, "tau is ", *tau, "; it must be finite and > 0");
  }
  if (const auto* taus = std::get_if<std::vector<double>>(&method.tau)) {
    for (std::size_t i = 0; i < taus->size(); ++i) {
      const double tau = (*taus)[i];
      require(tau > 0 && tau < kInfinity, "tau[", i, "] is ", tau, "; it must be finite and > 0");
    }
  }
}

void validate_metric(std::size_t block, std::span<const double> q) {
  const Index n = order_of(q);
  require(n > 0 && n * n == std::ssize(q), "metric[", block, "] has ", q.size(),
          " entries; it must be square");
  require(all_finite(q), "metric[", block, "] holds NaN or infinity");
  const double slack = kAsymmetry * max_norm(q);
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < i; ++j) {
      require(std::abs(q[i * n + j] - q[j * n + i]) <= slack, "metric[", block, "] is not symmetric: entry (",
              i, ", ", j, ") is ", q[i * n + j], " and its mirror is ", q[j * n + i]);
    }
  }
  require(least_eigenvalue_bound(q) > 0, "metric[", block, "] is not positive definite");
}

}  // namespace

void validate(const Method& method) {
  validate_tau(method);
  for (std::size_t i = 0; i < method.metric.size(); ++i) validate_metric(i, method.metric[i]);
  require(method.alpha1 >= 0 && method.alpha1 < kInfinity, "alpha1 is ", method.alpha1,
          "; it must be finite and >= 0");
  require(method.alpha2 >= 0 && method.alpha2 < kInfinity, "alpha2 is ", method.alpha2,
          "; it must be finite and >= 0");
  require_callable<SelectionRule>("selection", method.selection);
  require(method.rho > 0 && method.rho <= 1, "rho is ", method.rho, "; it must be in (0, 1]");
  require(method.k >= 1, "k is ", method.k, "; it must be >= 1");
  const auto* selection = std::get_if<Selection>(&method.selection);
  require(method.k == 1 || (selection && *selection == Selection::best), "k is ", method.k,
          ", but only the selection \"best\" uses it");
  require_callable<StepRule>("step", method.step);
  require(method.gamma > 0 && method.gamma <= 1, "gamma is ", method.gamma, "; it must be in (0, 1]");
  require(method.theta > 0 && method.theta < 1, "theta is ", method.theta, "; it must be in (0, 1)");
}

void validate(const Method& method, const Penalty& blocks) {
  validate(method);
  if (const auto* taus = std::get_if<std::vector<double>>(&method.tau)) {
    require(std::ssize(*taus) == blocks.blocks(), "tau has ", taus->size(), " values for ", blocks.blocks(),
            " blocks");
  }
  if (method.metric.empty()) return;
  require(std::ssize(method.metric) == blocks.blocks(), "metric has ", method.metric.size(), " entries for ",
          blocks.blocks(), " blocks");
  for (Index i = 0; i < blocks.blocks(); ++i) {
    const Index order = order_of(method.metric[i]);
    const Index size = blocks.start(i + 1) - blocks.start(i);
    require(order == 1 || order == size, "metric[", i, "] is ", order, " x ", order, ", but block ", i,
            " has size ", size);
  }
}

}  // namespace fpa
