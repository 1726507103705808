// Reads a range of rows from each kind of matrix. `slots` are those of the view's own columns.
#pragma once

#include <algorithm>
#include <map>
#include <numeric>
#include <span>

#include "fpa/matrix_view.hpp"
#include "runtime/sum.hpp"
#include "tall/layout.hpp"

namespace fpa {

struct RowEntry {
  double value;
  std::int32_t row;  ///< from the range's first
  std::int32_t slot;
};

/// Room for entries, which is never cleared.
struct RowEntries {
  std::vector<RowEntry> room;
  Index count = 0;

  RowEntry* reserve(Index more) {
    if (count + more > std::ssize(room)) room.resize(2 * (count + more));
    return room.data() + count;
  }
};

/// The columns of one view. Its dense ones have consecutive slots.
struct ViewSlots {
  std::span<const Index> slots;
  Index dense = 0;  ///< slots, in all views
  Index first_dense = 0;
  std::vector<Index> dense_columns{};
  std::vector<Index> sparse_columns{};
  std::vector<double> means{};                     ///< of genotypes, for their missing calls
  std::map<Index, std::vector<RowEntry>> dealt{};  ///< see deal_entries; by a block's first row
};

/// Where the dense slots of a block go.
struct DenseTarget {
  Index first;
  std::span<const std::uint16_t> places;
  const double* centres;  ///< by slot
  double* out;
};

inline constexpr Index kRowsForFill = 200;

template <class Value>
std::pair<Index, Index> strides_of(const DenseView<Value>& view) {
  return view.order == Order::row_major ? std::pair<Index, Index>(view.cols, 1)
                                        : std::pair<Index, Index>(1, view.rows);
}

/// About the share of each column that is not zero.
template <class Value>
void estimate_fill(const DenseView<Value>& view, double* fill) {
  const auto [down, across] = strides_of(view);
  const Index count = std::min(kRowsForFill, view.rows);
  for (Index k = 0; k < count; ++k) {
    const Value* row = view.values + k * view.rows / count * down;
    for (Index j = 0; j < view.cols; ++j)
      fill[j] += row[j * across] != 0 ? 1 / static_cast<double>(count) : 0;
  }
}

template <class Value, class Int>
void estimate_fill(const SparseView<Value, Int>& view, double* fill) {
  if (view.order == Order::column_major) {
    for (Index j = 0; j < view.cols; ++j)
      fill[j] = static_cast<double>(view.starts[j + 1] - view.starts[j]) / static_cast<double>(view.rows);
    return;
  }
  const Index count = std::min(kRowsForFill, view.rows);
  for (Index k = 0; k < count; ++k) {
    const Index i = k * view.rows / count;
    for (Index p = view.starts[i]; p < view.starts[i + 1]; ++p)
      fill[view.indices[p]] += 1 / static_cast<double>(count);
  }
}

/// Calls visit(row, column, value) for the stored entries of these rows: in CSC, only of the listed columns,
/// whose indices must be sorted.
template <class Value, class Int, class Visit>
void visit_entries(const SparseView<Value, Int>& view, Range rows, std::span<const Index> columns,
                   const Visit& visit) {
  const Int* indices = view.indices.data();
  if (view.order == Order::row_major) {
    for (Index i = rows.begin; i < rows.end; ++i) {
      for (Index p = view.starts[i]; p < view.starts[i + 1]; ++p) visit(i, indices[p], view.values[p]);
    }
    return;
  }
  for (const Index j : columns) {
    const Int* end = indices + view.starts[j + 1];
    for (const Int* p = std::lower_bound(indices + view.starts[j], end, rows.begin); p < end && *p < rows.end;
         ++p)
      visit(*p, j, view.values[p - indices]);
  }
}

/// Adds the entries of the sparse slots.
template <class Value>
void collect_entries(const DenseView<Value>& view, const ViewSlots& own, Range rows, RowEntries& entries) {
  const auto put = [](RowEntry*& out, Value value, Index row, Index slot) {
    *out = {static_cast<double>(value), static_cast<std::int32_t>(row), static_cast<std::int32_t>(slot)};
    out += value != 0 ? 1 : 0;
  };
  const std::span<const Index> columns = own.sparse_columns;
  const Index* slots = own.slots.data();
  const bool by_rows = view.order == Order::row_major;
  for (Index line = 0; line < (by_rows ? rows.size() : std::ssize(columns)); ++line) {
    RowEntry* out = entries.reserve(by_rows ? std::ssize(columns) : rows.size());
    if (by_rows) {
      const Value* row = view.values + (rows.begin + line) * view.cols;
      for (const Index j : columns) put(out, row[j], line, slots[j]);
    } else {
      const Value* column = view.values + columns[line] * view.rows + rows.begin;
      for (Index i = 0, slot = slots[columns[line]]; i < rows.size(); ++i) put(out, column[i], i, slot);
    }
    entries.count = out - entries.room.data();
  }
}

/// A block finds its entries by a search in each sparse column of CSC. Where most searches would find none,
/// as among the dummies of a large factor, the entries are dealt out to the blocks instead.
template <class View>
void deal_entries(const View& /*view*/, Index /*block_rows*/, ViewSlots& /*own*/) {}

template <class Value, class Int>
void deal_entries(const SparseView<Value, Int>& view, Index block_rows, ViewSlots& own) {
  if (view.order == Order::row_major) return;
  const Index blocks = (view.rows + block_rows - 1) / block_rows;
  Index count = 0;
  for (const Index j : own.sparse_columns) count += view.starts[j + 1] - view.starts[j];
  if (std::ssize(own.sparse_columns) * blocks <= 2 * count) return;
  std::vector<std::vector<RowEntry>> by_block(blocks);
  visit_entries(view, {0, view.rows}, own.sparse_columns, [&](Index i, Index j, double value) {
    by_block[i / block_rows].push_back(
        {value, static_cast<std::int32_t>(i % block_rows), static_cast<std::int32_t>(own.slots[j])});
  });
  for (Index block = 0; block < blocks; ++block) own.dealt[block * block_rows] = std::move(by_block[block]);
}

template <class Value, class Int>
void collect_entries(const SparseView<Value, Int>& view, const ViewSlots& own, Range rows,
                     RowEntries& entries) {
  if (const auto dealt = own.dealt.find(rows.begin); dealt != own.dealt.end()) {
    std::ranges::copy(dealt->second, entries.reserve(std::ssize(dealt->second)));
    entries.count += std::ssize(dealt->second);
    return;
  }
  visit_entries(view, rows, own.sparse_columns, [&](Index i, Index j, double value) {
    *entries.reserve(1) = {value, static_cast<std::int32_t>(i - rows.begin),
                           static_cast<std::int32_t>(own.slots[j])};
    entries.count += own.slots[j] >= own.dense ? 1 : 0;
  });
}

/// Writes the dense slots.
template <class Value>
void gather_dense(const DenseView<Value>& view, const ViewSlots& own, const DenseTarget& target) {
  const auto [down, across] = strides_of(view);
  const Index count = std::ssize(own.dense_columns);
  const Index* columns = own.dense_columns.data();
  const double* centres = target.centres + own.first_dense;
  // Columns that lie apart are taken a cache line of the target at a time.
  const Index run = across == 1 ? count : kPanel;
  for (Index begin = 0; begin < count; begin += run) {
    const Index end = std::min(begin + run, count);
    double* out = target.out + own.first_dense;
    for (const std::uint16_t place : target.places) {
      const Value* row = view.values + (target.first + place) * down;
      if (across == 1 && count == view.cols) {
        for_entries({0, count}, [=](Index k) { out[k] = row[k] - centres[k]; });
      } else {
        for (Index k = begin; k < end; ++k) out[k] = row[columns[k] * across] - centres[k];
      }
      out += own.dense;
    }
  }
}

template <class Value, class Int>
void gather_dense(const SparseView<Value, Int>& view, const ViewSlots& own, const DenseTarget& target) {
  const Index rows = std::ssize(target.places);
  const Range slots{own.first_dense, own.first_dense + std::ssize(own.dense_columns)};
  if (slots.size() == 0) return;
  std::vector<double*> lines(rows);
  for (Index p = 0; p < rows; ++p) {
    double* line = lines[target.places[p]] = target.out + p * own.dense;
    for (Index slot = slots.begin; slot < slots.end; ++slot) line[slot] = -target.centres[slot];
  }
  visit_entries(view, {target.first, target.first + rows}, own.dense_columns,
                [&](Index i, Index j, double value) {
                  if (own.slots[j] < own.dense) lines[i - target.first][own.slots[j]] += value;
                });
}

// Binned columns are all sparse, and a row has an entry only for its own cell of each term.
inline void estimate_fill(const BinnedView& /*view*/, double* /*fill*/) {}
inline void gather_dense(const BinnedView& /*view*/, const ViewSlots& /*own*/,
                         const DenseTarget& /*target*/) {}

inline void collect_entries(const BinnedView& view, const ViewSlots& own, Range rows, RowEntries& entries) {
  const Index* slots = own.slots.data();
  for (const BinnedView::Term& term : view.terms) {
    RowEntry* out = entries.reserve(rows.size());
    visit_cells(view, term, rows, [&](Index i, Index cell) {
      *out++ = {1, static_cast<std::int32_t>(i - rows.begin), static_cast<std::int32_t>(slots[cell])};
    });
    entries.count = out - entries.room.data();
    slots +=
        view.axes[term.first].parents.size() * (term.second < 0 ? 1 : view.axes[term.second].parents.size());
  }
}

// Genotypes are all dense.
inline void estimate_fill(const GenotypeView& view, double* fill) { std::fill_n(fill, view.cols, 1.0); }
inline void collect_entries(const GenotypeView& /*view*/, const ViewSlots& /*own*/, Range /*rows*/,
                            RowEntries& /*entries*/) {}

inline void gather_dense(const GenotypeView& view, const ViewSlots& own, const DenseTarget& target) {
  const Index count = std::ssize(target.places);
  std::vector<double> columns(kPanel * count);
  for (Index first = 0; first < view.cols; first += kPanel) {
    const Index width = std::min(kPanel, view.cols - first);
    for (Index k = 0; k < width; ++k) {
      kernels().decode_calls(view.calls + (first + k) * ((view.rows + 3) / 4), target.first, count,
                             own.means[first + k], &columns[k * count]);
    }
    const Index slot = own.first_dense + first;
    for (Index p = 0; p < count; ++p) {
      for (Index k = 0; k < width; ++k)
        target.out[p * own.dense + slot + k] =
            columns[k * count + target.places[p]] - target.centres[slot + k];
    }
  }
}

}  // namespace fpa
