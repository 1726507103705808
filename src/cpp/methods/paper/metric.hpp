// The metric Q_i, and the proximal term tau_i d' Q_i d / 2 of a block's subproblem.
#pragma once

#include <span>

#include "fpa/run.hpp"

namespace fpa {

/// A lower bound on the least eigenvalue of a symmetric matrix, within a factor of its order. 0 if the
/// matrix is not positive definite.
double least_eigenvalue_bound(std::span<const double> matrix);

/// The number of rows of a square matrix with this many entries, rounded down.
Index order_of(std::span<const double> matrix);

struct ProximalTerm {
  double tau;
  std::span<const double> metric;  ///< Empty: Q_i is a multiple of I, and `convexity` is the whole term.
  double convexity;                ///< tau_i times a lower bound on Q_i's eigenvalues.

  /// out += tau_i Q_i d.
  void add_gradient(std::span<const double> d, double* out) const;
};

}  // namespace fpa
