// The columns of all ranks, in the order of the ranks, of which rank 0 holds copies of a few.
#pragma once

#include <unordered_map>

#include "design/matrix.hpp"

namespace fpa {

/// Only rank 0 may read it, and only the columns of the last fetch(). It is sparse if any rank's columns are.
class GatheredColumns final : public Matrix {
 public:
  /// Collective, over the ranks of `own`. Its products run on `runtime`.
  GatheredColumns(Matrix& own, Runtime& runtime) : GatheredColumns(own, runtime, layout_of(own)) {}

  /// The number here of this rank's column 0.
  [[nodiscard]] Index first_own() const { return layout_.first_own; }

  /// Sends these columns of `own`, unless rank 0 has them. It drops the others if it would hold more than
  /// `most` entries. Collective.
  void fetch(std::span<const Index> columns, double most);

  using Matrix::entries;
  [[nodiscard]] bool sparse() const override { return layout_.sparse; }
  [[nodiscard]] double entries() const override { return layout_.entries; }
  [[nodiscard]] Index entries(Index j) const override { return std::ssize(copies_.at(j).values); }
  [[nodiscard]] Column column(Index j, ColumnBuffer& buffer) const override;

  void transpose_times(std::span<const double> r, std::span<double> out) override;
  void transpose_times(std::span<const Index> columns, std::span<const double> r,
                       std::span<double> out) override;
  void add_times(std::span<const Index> columns, std::span<const double> d, std::span<double> u) override;

 private:
  struct Layout {
    Index first_own = 0;
    Index cols = 0;
    double entries = 0;
    bool sparse = false;
  };

  static Layout layout_of(Matrix& own);
  GatheredColumns(Matrix& own, Runtime& runtime, const Layout& layout)
      : Matrix(runtime, own.rows(), layout.cols), own_(own), layout_(layout), sent_(own.cols()) {}

  Matrix& own_;
  Layout layout_;
  std::vector<bool> sent_;  // by own column
  double held_ = 0;         // entries
  std::unordered_map<Index, ColumnBuffer> copies_;
};

}  // namespace fpa
