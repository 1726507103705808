// Blocks of rows as the tall engine reads them, whoever supplies them.
//
// A column's place in a row is its *slot*. The dense slots come first: a one, for the intercept; for least
// squares, b; and the columns that are mostly not zero, less their centres. A row lists only the non-zeros of
// the other slots. The last of those may be *disjoint*, as a factor's dummies are: no row has two of them, so
// their part of a Hessian is diagonal. All slots before them are *coupled*.
#pragma once

#include <cstdint>
#include <vector>

#include "design/binned.hpp"
#include "kernels/kernels.hpp"
#include "runtime/buffer.hpp"

namespace fpa {

struct Layout {
  static constexpr Index kOnes = 0;
  static constexpr Index kResponse = 1;  ///< if `head` is 2

  Index outputs = 1;
  Index head = 1;  ///< slots that are no column, if there is one output
  Index dense = 0;
  Index coupled = 0;
  std::vector<Index> slots;     ///< by column
  std::vector<double> centres;  ///< by slot

  /// A Hessian is summed as a lower triangle. Where each slot's row of it begins, and then its area. A
  /// disjoint slot's row has its diagonal entry at the place `coupled`.
  std::vector<Index> offsets;
  /// With slots for their columns, which ascend and are coupled. See tall/binned_slots.hpp.
  std::vector<BinnedTerm> binned;
  std::vector<bool> is_binned;  ///< by slot

  [[nodiscard]] Index size() const { return std::ssize(centres); }
  [[nodiscard]] Index area() const { return offsets.back(); }
  void set_offsets();
  /// Output k of the slot s has the slot s K + k, and that of the column j is the column j K + k. The
  /// intercepts are K further columns. No slot may be disjoint, unless K is 1.
  [[nodiscard]] Layout for_outputs(Index count) const;
};

/// Its rows are in any order. Null weights are ones, and a null offset zeros.
struct RowBlock {
  Index first = 0;  ///< Row i is the row first + places[i] of the data.
  const std::uint16_t* places = nullptr;
  const double* dense = nullptr;  ///< row by row
  SparseRows sparse{};            ///< Its slots ascend in each row.
  const double* b = nullptr;
  const double* offset = nullptr;
  const double* w = nullptr;
  const std::int32_t* sets = nullptr;  ///< Each row's fold, if the folds are a partition.

  [[nodiscard]] Index rows() const { return sparse.count; }
};

class BlockSource {
 public:
  virtual ~BlockSource() = default;

  [[nodiscard]] virtual Index blocks() const = 0;
  /// Any thread may call it. The block is valid until the next use of `scratch`.
  [[nodiscard]] virtual RowBlock read(Index block, Buffer<double>& scratch) const = 0;

  Layout layout;
  Index rows = 0;
  double sparse_entries = 0;
  /// If not 0, the rows have so many sets, and those of one set lie together in each block.
  Index sorted_sets = 0;
};

}  // namespace fpa
