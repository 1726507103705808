#include "tall/binned_slots.hpp"

#include "runtime/sum.hpp"

namespace fpa {
namespace {

// No row has two cells of a term, so its products with itself begin as a diagonal.
void own_products_to_columns(const BinnedTerm& term, const Layout& layout, double* triangle) {
  const Index size = term.columns.size();
  const auto row = [&](Index k) {
    return triangle + layout.offsets[term.columns.begin + k] + term.columns.begin;
  };
  std::vector<double> square(size * size);
  for (Index k = 0; k < size; ++k) square[k * size + k] = row(k)[k];
  term.sum_up(square.data(), size);
  for (Index k = 0; k < size; ++k) {
    term.sum_up(&square[k * size]);
    std::copy_n(&square[k * size], k + 1, row(k));
  }
}

void triangle_to_columns(const Layout& layout, double* triangle) {
  for (const BinnedTerm& term : layout.binned) {
    if (term.links.empty()) continue;
    const Index* offsets = &layout.offsets[term.columns.begin];
    for (const auto [child, parent] : term.links) {
      for_entries({0, term.columns.begin}, [to = triangle + offsets[parent],
                                            from = triangle + offsets[child]](Index j) { to[j] += from[j]; });
    }
    own_products_to_columns(term, layout, triangle);
  }
  for (Index slot = layout.dense; slot < layout.size(); ++slot) {
    for (const BinnedTerm& term : layout.binned) {
      if (term.columns.end <= slot) term.sum_up(triangle + layout.offsets[slot] + term.columns.begin);
    }
  }
}

}  // namespace

void coefficients_to_cells(const Layout& layout, double* table, Index width) {
  for (const BinnedTerm& term : layout.binned) term.hand_down(table + term.columns.begin * width, width);
}

void sums_to_columns(const Layout& layout, double* table, Index width) {
  for (const BinnedTerm& term : layout.binned) term.sum_up(table + term.columns.begin * width, width);
}

void products_to_columns(const Layout& layout, double* triangles, Index sets, Team& team) {
  if (layout.binned.empty()) return;
  team.for_each(sets, static_cast<double>(8 * sets * layout.area()),
                [&](Index set, int) { triangle_to_columns(layout, triangles + set * layout.area()); });
}

}  // namespace fpa
