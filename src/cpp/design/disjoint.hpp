// Columns of which no two have an entry in the same row, such as the dummies of one factor. They are
// orthogonal under any weights, and one pass over the rows serves them all.
#pragma once

#include <span>
#include <vector>

#include "design/matrix.hpp"

namespace fpa {

/// A column that owns its entries.
struct OwnColumn {
  std::vector<double> values;
  std::vector<std::int32_t> rows{};  ///< Empty: it is dense.

  /// A copy of a column of so many rows: sparse if few of them are not zero, and dense if all are listed.
  static OwnColumn of(const Column& column, Index height);
  [[nodiscard]] Column column() const { return {values, rows.empty() ? nullptr : rows.data()}; }
};

/// The places, ascending, of many disjoint columns among these. Dense ones are never chosen.
std::vector<Index> find_disjoint(std::span<const Column> columns, Index height);

class DisjointColumns {
 public:
  DisjointColumns() = default;
  /// The columns must be sparse and disjoint.
  DisjointColumns(std::span<const Column> columns, Index height);

  [[nodiscard]] Index size() const { return size_; }
  /// Calls task(row, its column, the entry) for each entry.
  template <class Task>
  void for_entries(const Task& task) const {
    for (Index i = 0; i < std::ssize(owners_); ++i) {
      if (owners_[i] >= 0) task(i, owners_[i], values_[i]);
    }
  }

  /// Each column's product with r.
  [[nodiscard]] std::vector<double> products(std::span<const double> r) const;
  /// Empty weights are all ones, here and below.
  [[nodiscard]] std::vector<double> squares(std::span<const double> weights) const;
  /// Each column's weighted product with `other`, times its scale.
  [[nodiscard]] OwnColumn products(const Column& other, std::span<const double> weights,
                                   std::span<const double> scales) const;

 private:
  Index size_ = 0;
  std::vector<std::int32_t> owners_;  // by row; -1 where no column has an entry
  std::vector<double> values_;
};

}  // namespace fpa
