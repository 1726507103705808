// Which columns predict a column: a Lasso of it on the others, at a level that follows its residual's spread
// (the scaled Lasso of Sun and Zhang, Biometrika 99, 2012).
#pragma once

#include "study/definition.hpp"

namespace fpa {

struct Node {
  Index column;
  double rows;                  ///< How many independent rows its products with other columns are worth.
  std::vector<Index> others{};  ///< What the Lasso selects, ascending.
};

/// Under the row weights w, among the `usable` columns. The matrix is the definition's, in any units.
void find_neighbours(const Definition& definition, Matrix& matrix, std::span<const double> w,
                     std::span<const Index> usable, std::span<Node> nodes, const FitCounter& progress);

}  // namespace fpa
