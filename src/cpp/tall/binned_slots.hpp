// A row lists only its cell of each binned term, so a pass works on cells. These turn what goes into it, and
// the sums that come out, between the cells and the columns. They are linear, and need no row.
#pragma once

#include "runtime/team.hpp"
#include "tall/layout.hpp"

namespace fpa {

/// For tables that have `width` values for each slot in turn.
void coefficients_to_cells(const Layout& layout, double* table, Index width);
void sums_to_columns(const Layout& layout, double* table, Index width);

/// For so many triangles, one after the other.
void products_to_columns(const Layout& layout, double* triangles, Index sets, Team& team);

}  // namespace fpa
