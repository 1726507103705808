#include "methods/baselines/gram.hpp"

#include <algorithm>
#include <numeric>

#include "kernels/kernels.hpp"
#include "methods/baselines/column_panels.hpp"
#include "runtime/buffer.hpp"

namespace fpa {
namespace {

// Two tiles of kTile lines of kDepth values take 200 kB, and so stay in the second-level cache.
constexpr Index kDepth = 256;
constexpr Index kTile = 48;
constexpr Index kStripsPerPoll = 32;
constexpr Index kStride = kDepth + 8;  // an odd number of cache lines spreads a tile over the cache's sets

// gram += P P' for the panel P of these columns, which is first transposed so that its rows are contiguous.
void add_dense(Matrix& matrix, Range columns, std::span<const double> scale, Runtime& runtime, double* panel,
               double* gram) {
  const Index rows = matrix.rows();
  for_each_column(matrix, columns, runtime, [&](Index j, const Column& column) {
    for (Index i = 0; i < rows; ++i) panel[i * kStride + j - columns.begin] = scale[j] * column.values[i];
  });
  const auto tile = [&](Index first) {
    return Lines<double>{panel + first * kStride, kStride, std::min(kTile, rows - first), columns.size()};
  };
  const double work = static_cast<double>(rows * rows * columns.size()) / 2;
  const Index strips = (rows + kTile - 1) / kTile;
  for (Index first = 0; first < strips; first += kStripsPerPoll) {
    runtime.team.for_each(std::min(kStripsPerPoll, strips - first), work, [&](Index strip, int) {
      const Index i = (first + strip) * kTile;
      for (Index k = i; k < rows; k += kTile) kernels().gram64(tile(i), tile(k), gram + i * rows + k, rows);
    });
    runtime.poll();
  }
  runtime.work += work;
}

void add_sparse(Matrix& matrix, Range columns, std::span<const double> scale, Runtime& runtime,
                double* gram) {
  for_each_column(matrix, columns, runtime, [&](Index j, const Column& column) {
    const Index count = std::ssize(column.values);
    for (Index k = 0; k < count; ++k) {
      const Column tail{column.values.subspan(k), column.rows + k};
      tail.add_to(scale[j] * column.values[k] * scale[j], gram + column.rows[k] * matrix.rows());
    }
    runtime.work += static_cast<double>(count * count) / 2;
  });
}

}  // namespace

GramMatrix gram_of_rows(Matrix& matrix, std::span<const double> scale, Runtime& runtime) {
  std::vector<double> gram(matrix.rows() * matrix.rows());
  Buffer<double> panel;
  if (!matrix.sparse()) panel.reserve(matrix.rows() * kStride);
  for (Index first = 0; first < matrix.cols(); first += kDepth) {
    const Range columns{first, std::min(first + kDepth, matrix.cols())};
    const auto add = [&] {
      matrix.sparse() ? add_sparse(matrix, columns, scale, runtime, gram.data())
                      : add_dense(matrix, columns, scale, runtime, panel.data(), gram.data());
    };
    if (runtime.out_of_time() || !runtime.attempt(add)) return std::nullopt;
  }
  return gram;
}

GramMatrix gram_of_columns(Matrix& matrix, std::span<const double> scale, std::span<const double> weights,
                           Runtime& runtime) {
  const Index size = matrix.cols();
  std::vector<double> gram(size * size);
  std::vector<Index> columns(size);
  std::iota(columns.begin(), columns.end(), 0);
  std::vector<double> dense(matrix.rows());
  ColumnBuffer buffer;
  for (const Index j : columns) {
    if (runtime.out_of_time()) return std::nullopt;
    std::ranges::fill(dense, 0.0);
    matrix.column(j, buffer).add_to(scale[j], dense.data());
    for (Index i = 0; i < std::ssize(weights); ++i) dense[i] *= weights[i];
    const std::span<double> row = std::span(gram).subspan(j * size, size);
    matrix.transpose_times(std::span(columns).subspan(j), dense, row.subspan(j));
    for (Index k = j; k < size; ++k) row[k] *= scale[k];
  }
  return gram;
}

}  // namespace fpa
