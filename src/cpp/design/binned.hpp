// The terms of a BinnedView. A row lies in at most one *cell* of a term, and each column has a cell. A column
// is 1 in its own cell and in those that descend from it, so its sum over the rows is a running sum of cells.
#pragma once

#include <memory>
#include <vector>

#include "design/matrix.hpp"

namespace fpa {

/// The columns of one term, and how they follow from its cells.
struct BinnedTerm {
  struct Link {
    std::int32_t child;  ///< Both count from the term's first column.
    std::int32_t parent;
  };

  Range columns;
  std::vector<Link> links;  ///< children first

  /// Turns sums over the cells into sums over the columns. Each has `width` values in turn, from the first
  /// column's on.
  void sum_up(double* values, Index width = 1) const;
  /// The transpose: turns the columns' coefficients into the cells' predictors.
  void hand_down(double* values, Index width = 1) const;
};

std::vector<BinnedTerm> terms_of(const BinnedView& view);

/// Calls visit(row, cell) for those of the rows that have a cell in this term.
template <class Visit>
void visit_cells(const BinnedView& view, const BinnedView::Term& term, Range rows, const Visit& visit) {
  const std::int16_t* first = view.axes[term.first].bins;
  if (term.second < 0) {
    for (Index i = rows.begin; i < rows.end; ++i) {
      if (first[i] >= 0) visit(i, Index{first[i]});
    }
    return;
  }
  const std::int16_t* second = view.axes[term.second].bins;
  const Index across = std::ssize(view.axes[term.second].parents);
  for (Index i = rows.begin; i < rows.end; ++i) {
    if (first[i] >= 0 && second[i] >= 0) visit(i, first[i] * across + second[i]);
  }
}

/// Checks all but the rows' bins, and those.
void check_terms(const BinnedView& view);
void check_bins(const BinnedView& view);

std::unique_ptr<Storage> make_binned(const BinnedView& view, Runtime& runtime);

}  // namespace fpa
