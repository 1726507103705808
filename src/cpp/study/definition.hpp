// All that a LinearSolver was given, checked.
#pragma once

#include "fpa/linear.hpp"
#include "smooth/linear_model.hpp"

namespace fpa {

struct LinearSolver::Definition {
  MatrixStack matrix;
  Shape shape;
  std::optional<double> c;
  LinearOptions options;
  Response response;
  Penalty penalty;

  [[nodiscard]] bool automatic() const;
  /// Whether some column has no penalty at any c.
  [[nodiscard]] bool unpenalised() const;
  /// Whether the tall engine knows the loss and the penalty.
  [[nodiscard]] bool suits_lanes() const;
  /// The route for one level, or for `many`.
  [[nodiscard]] Plan plan(bool many, std::optional<Outline::Rows> read = {}) const;
  /// The problem on all rows.
  [[nodiscard]] LinearProblem problem(const Plan& plan) const;
  [[nodiscard]] double total_weight() const;
  /// The multiply-adds of one gradient.
  [[nodiscard]] double size() const { return shape.entries * static_cast<double>(response.outputs); }

  /// The same solver, held to a route. For tests.
  static LinearSolver forcing(const LinearSolver& solver, Route route);

  Index columns = 0;   ///< over all ranks,
  double entries = 0;  ///< as these are
  bool alone = true;
  std::optional<Route> forced{};
};

using Definition = LinearSolver::Definition;

/// Collective. With `needs_groups`, empty groups are an error.
std::shared_ptr<const Definition> define(const MatrixStack& A, std::span<const double> b,
                                         std::optional<double> c, LossFunction loss,
                                         std::span<const Index> groups, LinearOptions options,
                                         bool needs_groups = false);

/// Rejects the first value that is not finite, or is negative unless `signs_allowed`.
void require_finite(const char* name, std::span<const double> values, bool signs_allowed);

/// Checks sample weights for so many rows.
void check_weights(Index rows, std::span<const double> w);

}  // namespace fpa
