// Walks through all of A a few columns at a time, so that a row-major matrix is read by whole cache lines.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "design/matrix.hpp"

namespace fpa {

/// Calls visit(j, column j) for each j in `columns`, in order, and counts one pass over them as work.
template <class Visit>
void for_each_column(Matrix& matrix, Range columns, Runtime& runtime, Visit visit) {
  constexpr Index kPanel = 32;  // 2000 rows of them stay in a 1 MB cache
  ColumnBuffer buffer;
  std::vector<Index> panel;
  for (Index first = columns.begin; first < columns.end; first += kPanel) {
    panel.resize(std::min(kPanel, columns.end - first));
    std::iota(panel.begin(), panel.end(), first);
    if (matrix.cols() > kPanel) matrix.hold(panel);  // else that would be a copy of A
    for (const Index j : panel) {
      visit(j, matrix.column(j, buffer));
      runtime.work += static_cast<double>(matrix.entries(j));
    }
    runtime.poll();
  }
}

}  // namespace fpa
