// Step S.2 for one block that has no closed form: min P_i + the proximal term + g_i over X_i, inexactly.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "fpa/method.hpp"
#include "methods/paper/metric.hpp"
#include "runtime/function_ref.hpp"

namespace fpa {

/// Condition (v) of Theorem 1: gamma alpha1 min(alpha2, 1 / |grad_i F|).
double subproblem_accuracy(const Method& method, double gamma, std::span<const double> gradient);

struct BlockSubproblem {
  /// Writes grad P_i(z) - grad P_i(x_i), given d = z - x_i.
  using Bend = FunctionRef<void(std::span<const double> d, std::span<double> out)>;
  /// Writes z = argmin g'(z - y) + curvature |z - y|^2 / 2 + g_i(z) over X_i.
  using Prox = FunctionRef<void(std::span<const double> y, std::span<const double> g, double curvature,
                                std::span<double> z)>;

  std::span<const double> x;
  std::span<const double> gradient;
  ProximalTerm term;
  double accuracy;
  Prox prox;
  std::optional<Bend> bend;  ///< None: P_i is linear.
  double curvature;          ///< A guess at P_i's.
  bool defined_everywhere;   ///< Whether P_i may be evaluated outside X_i.
};

/// Accelerated proximal gradient with backtracking and restarts; on one coordinate, the secant method.
///
/// Each step yields a subgradient r of the subproblem at its end z. By strong convexity,
/// |z - xhat_i| <= |r| / term.convexity. The solve stops once that bound is under the accuracy and under
/// |z - x_i| / 2, which keeps z - x_i a descent direction; or once r is rounding.
class SubproblemSolver {
 public:
  /// Returns an upper bound on grad_i F'(z - x_i) + g_i(z) - g_i(x_i) that is free of cancellation.
  double solve(const BlockSubproblem& problem, std::span<double> z);

 private:
  void bend_at(const BlockSubproblem& problem, std::span<const double> z, std::vector<double>& out);

  std::vector<double> y_, previous_, d_, slope_, bend_y_, bend_z_;
};

}  // namespace fpa
