#include "design/compact.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <numeric>

#include "design/storage.hpp"
#include "runtime/buffer.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

// A copy of this size is always allowed, and none beyond the second: A may be mapped from a larger disk.
constexpr double kSmallCopyBytes = 5e7;
constexpr double kLargestCopyBytes = 4e9;
// A sparse entry takes 12 bytes.
constexpr double kMostNonZeros = 0.3;
constexpr Index kSampledEntries = 2000;
// A tile is transposed within the second-level cache.
constexpr Index kCopiedColumns = 64;
constexpr Index kCopiedRows = 512;

template <class Narrow>
bool holds_exactly(double value) {
  return std::abs(value) <= std::numeric_limits<Narrow>::max() &&
         static_cast<double>(static_cast<Narrow>(value)) == value;
}

// Calls task(column, rows, their values) for all of the matrix, on the team. A tile's rows are never split.
template <class Task>
void for_tiles(const Storage& matrix, const Task& task) {
  Runtime& runtime = matrix.runtime();
  const Index across = (matrix.cols() + kCopiedColumns - 1) / kCopiedColumns;
  const Index down = (matrix.rows() + kCopiedRows - 1) / kCopiedRows;
  constexpr Index kPitch = kCopiedRows + 8;
  runtime.team.for_ranges(across * down, matrix.entries(), [&](Range tiles) {
    const Buffer<double> tile(kCopiedColumns * kPitch);
    std::vector<Index> columns;
    for (Index t = tiles.begin; t < tiles.end; ++t) {
      const Range rows{t / across * kCopiedRows, std::min((t / across + 1) * kCopiedRows, matrix.rows())};
      columns.resize(std::min(kCopiedColumns, matrix.cols() - t % across * kCopiedColumns));
      std::iota(columns.begin(), columns.end(), t % across * kCopiedColumns);
      matrix.copy_block(columns, rows, tile.data(), kPitch);
      for (Index k = 0; k < std::ssize(columns); ++k) task(columns[k], rows, &tile[k * kPitch]);
    }
  });
  runtime.work += matrix.entries();
}

// Empty if an entry does not fit.
template <class Value>
Design copy_by_columns(const Storage& matrix) {
  const auto values = std::make_shared<Buffer<Value>>(matrix.rows() * matrix.cols());
  std::atomic<bool> exact = true;
  for_tiles(matrix, [&](Index j, Range rows, const double* a) {
    Value* out = &(*values)[j * matrix.rows() + rows.begin];
    constexpr auto kMost = static_cast<double>(std::numeric_limits<Value>::max());
    const double error = sum_over({0, rows.size()}, [=](Index i) {
      const auto narrow = static_cast<Value>(std::min(kMost, std::max(-kMost, a[i])));
      out[i] = narrow;
      return std::abs(narrow - a[i]);
    });
    if (error != 0) exact = false;
  });
  if (!exact) return {};
  return {values,
          make_storage(DenseView<Value>{values->data(), matrix.rows(), matrix.cols()}, matrix.runtime())};
}

// Empty if too many entries are not zero.
Design copy_sparse(const Storage& matrix) {
  struct Arrays {
    Buffer<double> values;
    Buffer<std::int32_t> indices;
    std::vector<std::int32_t> starts;
  };
  const Index down = (matrix.rows() + kCopiedRows - 1) / kCopiedRows;
  std::vector<Index> places(matrix.cols() * down + 1);  // where each column's part of a tile begins
  for_tiles(matrix, [&](Index j, Range rows, const double* a) {
    places[j * down + rows.begin / kCopiedRows + 1] =
        static_cast<Index>(sum_over({0, rows.size()}, [=](Index i) { return a[i] != 0 ? 1.0 : 0.0; }));
  });
  std::partial_sum(places.begin(), places.end(), places.begin());
  const Index count = places.back();
  if (static_cast<double>(count) > kMostNonZeros * matrix.entries()) return {};
  const auto arrays =
      std::make_shared<Arrays>(Arrays{Buffer<double>(count), Buffer<std::int32_t>(count), {}});
  for_tiles(matrix, [&](Index j, Range rows, const double* a) {
    const Index tile = j * down + rows.begin / kCopiedRows;
    for (Index i = 0, p = places[tile]; p < places[tile + 1]; p += a[i++] != 0 ? 1 : 0) {
      arrays->values[p] = a[i];
      arrays->indices[p] = static_cast<std::int32_t>(rows.begin + i);
    }
  });
  for (Index j = 0; j <= matrix.cols(); ++j)
    arrays->starts.push_back(static_cast<std::int32_t>(places[j * down]));
  const auto size = static_cast<std::size_t>(count);
  const SparseView<double, std::int32_t> view{{arrays->values.data(), size},
                                              {arrays->indices.data(), size},
                                              arrays->starts,
                                              matrix.rows(),
                                              matrix.cols()};
  return {arrays, make_storage(view, matrix.runtime())};
}

template <class Value>
Design compact_dense(const DenseView<Value>& view, const Storage& matrix, bool may_be_sparse) {
  const Index count = view.rows * view.cols;
  std::vector<double> sample;
  for (Index k = 0; k < std::min(kSampledEntries, count); ++k) {
    constexpr double kGolden = 0.6180339887498949;  // its multiples fall evenly, and in step with no stride
    sample.push_back(view.values[static_cast<Index>(std::fmod(k * kGolden, 1) * static_cast<double>(count))]);
  }
  const auto affords = [&](double bytes_per_entry) {
    const double bytes = bytes_per_entry * matrix.entries();
    return bytes <= kSmallCopyBytes || (2 * bytes_per_entry <= sizeof(Value) && bytes <= kLargestCopyBytes);
  };
  Design design;
  const double filled =
      1 - static_cast<double>(std::ranges::count(sample, 0.0)) / static_cast<double>(sample.size());
  if (may_be_sparse && filled <= kMostNonZeros && affords(12 * filled)) design = copy_sparse(matrix);
  const bool by_rows = view.order == Order::row_major;
  const auto attempt = [&](auto narrow) {
    using Narrow = decltype(narrow);
    if (design.storage || sizeof(Narrow) + (by_rows ? 0 : 1) > sizeof(Value) || !affords(sizeof(Narrow)))
      return;
    if (std::ranges::all_of(sample, holds_exactly<Narrow>)) design = copy_by_columns<Narrow>(matrix);
  };
  attempt(std::int8_t{});
  attempt(float{});
  attempt(double{});
  return design;
}

}  // namespace

Design make_compact(const MatrixStack& stack, Runtime& runtime, bool may_be_sparse) {
  Design plain{nullptr, make_storage(stack, runtime)};
  if (stack.parts.size() > 1 || plain.storage->cols() == 0) return plain;
  Design compact = std::visit(
      [&](const auto& view) {
        if constexpr (requires { *view.values; }) return compact_dense(view, *plain.storage, may_be_sparse);
        return Design{};
      },
      stack.parts[0]);
  return std::move(compact.storage ? compact : plain);
}

}  // namespace fpa
