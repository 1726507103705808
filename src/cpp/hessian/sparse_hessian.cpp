#include "hessian/sparse_hessian.hpp"

#include <utility>

namespace fpa {

std::optional<SparseHessian> SparseHessian::make(Matrix& matrix, bool intercept, double most_work) {
  SparseHessian hessian(matrix.runtime());
  SparseLines& columns = hessian.columns_;
  ColumnBuffer buffer;
  for (Index j = 0; j <= matrix.cols(); ++j) {
    if (j == matrix.cols()) buffer.values.assign(intercept ? matrix.rows() : 0, 1.0);
    const Column a = j < matrix.cols() ? matrix.column(j, buffer) : Column{buffer.values};
    for (std::int32_t p = 0; p < std::ssize(a.values); ++p) {
      if (a.values[p] == 0) continue;
      columns.indices.push_back(a.rows ? a.rows[p] : p);
      columns.values.push_back(a.values[p]);
    }
    columns.starts.push_back(std::ssize(columns.indices));
  }
  const SparseLines& rows = hessian.rows_ = columns.transposed(matrix.rows());
  for (Index i = 0; i < rows.size(); ++i)
    hessian.work_ += static_cast<double>(rows.line(i).size() * rows.line(i).size());
  matrix.runtime().work += static_cast<double>(4 * columns.indices.size());
  if (hessian.work_ > most_work) return std::nullopt;

  SparseLines& entries = hessian.entries_;
  std::vector<Index> seen(columns.size(), -1);  // by column: the last one that was found to meet it
  for (Index j = 0; j < columns.size(); ++j) {
    for (Index p = columns.starts[j]; p < columns.starts[j + 1]; ++p) {
      const Range row = rows.line(columns.indices[p]);
      for (Index q = row.begin; q < row.end; ++q) {
        if (std::exchange(seen[rows.indices[q]], j) != j) entries.indices.push_back(rows.indices[q]);
      }
    }
    entries.starts.push_back(std::ssize(entries.indices));
  }
  entries.values.resize(entries.indices.size());
  matrix.runtime().work += hessian.work_;
  return hessian;
}

void SparseHessian::reset(std::span<const double> weights) {
  const Index size = columns_.size();
  diagonal_.resize(size);
  means_.resize(size);
  std::vector<double> sums(size);
  for (Index j = 0; j < size; ++j) {
    for (Index p = columns_.starts[j]; p < columns_.starts[j + 1]; ++p) {
      const double factor = weights[columns_.indices[p]] * columns_.values[p];
      const Range row = rows_.line(columns_.indices[p]);
      for (Index q = row.begin; q < row.end; ++q) sums[rows_.indices[q]] += factor * rows_.values[q];
    }
    diagonal_[j] = sums[j];
    means_[j] = sums[last()];
    for (Index p = entries_.starts[j]; p < entries_.starts[j + 1]; ++p)
      entries_.values[p] = std::exchange(sums[entries_.indices[p]], 0);
  }
  const double total = diagonal_[last()];
  for (double& mean : means_) mean = total > 0 ? mean / total : 0;
  runtime_->work += work_;
}

}  // namespace fpa
