// Solves with the Gram matrix of some disjoint columns and a few others, its border:
//
//   [ I   C ]
//   [ C'  E ]    for columns of norm 1.
//
// Only E - C'C needs a Cholesky factor, so the cost is linear in the disjoint columns. There may be none.
#pragma once

#include <span>
#include <vector>

#include "design/disjoint.hpp"
#include "linalg/cholesky.hpp"

namespace fpa {

class BorderedFactor {
 public:
  /// The matrix lends its runtime.
  BorderedFactor(const Matrix& matrix, Index disjoint)
      : matrix_(matrix), disjoint_(disjoint), factor_(matrix.runtime()) {}

  /// Sets the whole border. `across` has the columns of C, or nothing if C has no rows, and corner(i, j) is
  /// asked for j <= i. An unknown whose pivot is under `least_pivot` is removed: solves give it 0.
  void assign(Index count, std::vector<OwnColumn> across, FunctionRef<double(Index, Index)> corner,
              double least_pivot);
  /// Adds to the border a column with these products with all before it.
  void append(std::span<const double> cosines, double least_pivot);

  /// Counts from the border's first.
  [[nodiscard]] bool removed(Index k) const { return factor_.removed(k); }
  /// In place. The disjoint columns come first.
  void solve(std::span<double> v);
  /// About the norm of the inverse, by the power method.
  double inverse_norm();

 private:
  const Matrix& matrix_;
  Index disjoint_;
  std::vector<OwnColumn> across_;
  Cholesky factor_;
};

}  // namespace fpa
