// Gram matrices of weighted columns, in one pass over the rows, front to back.
#pragma once

#include <span>
#include <vector>

#include "design/matrix.hpp"

namespace fpa {

/// The vector (a - shift) * roots, entry by entry.
struct Factor {
  static constexpr Index kOnes = -1;
  static constexpr Index kOwn = -2;

  Index column;                   ///< a is this column of the matrix, or all ones, or `own`
  const double* roots = nullptr;  ///< Null: all ones.
  double shift = 0;
  Column own{};
};

/// Rows dealt to `count` sets by their labels. Empty labels: one set of all.
struct RowSets {
  std::span<const std::int32_t> labels;
  Index count = 1;
};

/// With n factors, entry (set (n - old) + i - old) n + j is the product of the factors i and j over the set's
/// rows, for i >= old and j <= i. Other entries mean nothing. The matrix gives the row count if `rows` is 0.
/// With `single`, dense products may be taken in float, on factors that are far from its limits.
std::vector<double> gram_of(const Matrix& matrix, std::span<const Factor> factors, Index old = 0,
                            RowSets sets = {}, Index rows = 0, bool single = false);

/// About the work of gram_of on so many columns, which hold so many entries.
double gram_work(Index rows, Index count, double entries);

}  // namespace fpa
