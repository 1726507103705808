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
  /// The problem on the rows with these weights, which hold this share of the weight.
  [[nodiscard]] LinearProblem problem(std::span<const double> weights, double share, bool many) const;
  /// The multiply-adds of one gradient.
  [[nodiscard]] double size() const { return shape.entries * static_cast<double>(response.outputs); }

  bool small = false;  ///< See LinearProblem.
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
