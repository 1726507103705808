// The Hessian A'DA of all columns as a sparse matrix, for an A whose rows have few entries.
#pragma once

#include <optional>

#include "design/matrix.hpp"
#include "linalg/sparse_cholesky.hpp"

namespace fpa {

class SparseHessian {
 public:
  /// It copies the matrix, and its last column is one of ones if `intercept`, or else empty. Nothing if
  /// forming the Hessian would take more than `most_work`.
  static std::optional<SparseHessian> make(Matrix& matrix, bool intercept, double most_work);

  /// Forms it for these row weights. The pattern is the same for all.
  void reset(std::span<const double> weights);

  /// Both triangles.
  [[nodiscard]] const SparseLines& entries() const { return entries_; }
  /// The intercept's column.
  [[nodiscard]] Index last() const { return entries_.size() - 1; }
  [[nodiscard]] double diagonal(Index j) const { return diagonal_[j]; }
  /// The column's weighted mean, or 0 with no intercept.
  [[nodiscard]] double mean(Index j) const { return means_[j]; }

  /// out += factor times column j.
  void add(Index j, double factor, double* out) const {
    const std::int32_t* rows = entries_.indices.data();
    const double* values = entries_.values.data();
    for (Index p = entries_.starts[j], end = entries_.starts[j + 1]; p < end; ++p)
      out[rows[p]] += factor * values[p];
  }

 private:
  explicit SparseHessian(Runtime& runtime) : runtime_(&runtime) {}

  Runtime* runtime_;
  SparseLines columns_;
  SparseLines rows_;
  double work_ = 0;
  SparseLines entries_;
  std::vector<double> diagonal_;
  std::vector<double> means_;
};

}  // namespace fpa
