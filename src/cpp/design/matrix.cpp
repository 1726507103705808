#include "design/matrix.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "design/binned.hpp"
#include "design/storage.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

// Small enough that threads end together, large enough that taking one costs nothing.
constexpr Index kColumnsPerVisit = 16;

template <class Value>
double checked_entries(const DenseView<Value>& view) {
  require(view.values || view.cols == 0, Argument{"A"}, " has no values");
  return static_cast<double>(view.rows) * static_cast<double>(view.cols);
}

template <class Value, class Int>
double checked_entries(const SparseView<Value, Int>& view) {
  const Index lines = view.order == Order::column_major ? view.cols : view.rows;
  require(std::ssize(view.starts) == lines + 1, Argument{"A"}, " has ", view.starts.size(),
          " index pointers; it needs ", lines + 1);
  require(view.starts[0] == 0, Argument{"A"}, "'s index pointer 0 is ", view.starts[0], "; it must be 0");
  const Index count = view.starts[lines];
  require(count >= 0 && count <= std::ssize(view.values) && count <= std::ssize(view.indices), Argument{"A"},
          "'s last index pointer is ", count, ", but ", Argument{"A"}, " has ", view.values.size(),
          " values and ", view.indices.size(), " indices");
  for (Index k = 0; k < lines; ++k) {
    if (view.starts[k + 1] >= view.starts[k]) continue;
    reject(Argument{"A"}, "'s index pointer ", k + 1, " is ", view.starts[k + 1],
           ", less than the one before");
  }
  return static_cast<double>(count);
}

double checked_entries(const GenotypeView& view) {
  require(view.calls || view.cols == 0, Argument{"A"}, " has no calls");
  return static_cast<double>(view.rows) * static_cast<double>(view.cols);
}

double checked_entries(const BinnedView& view) {
  check_terms(view);
  return static_cast<double>(view.rows) * static_cast<double>(view.cols);
}

std::unique_ptr<Storage> make(const BinnedView& view, Runtime& runtime) { return make_binned(view, runtime); }

std::unique_ptr<Storage> make(const GenotypeView& view, Runtime& runtime) {
  return make_genotypes(view, runtime);
}

template <class Value>
std::unique_ptr<Storage> make(const DenseView<Value>& view, Runtime& runtime) {
  const bool by_column = view.order == Order::column_major || view.rows == 1 || view.cols <= 1;
  return by_column ? make_column_major(view, runtime) : make_row_major(view, runtime);
}

template <class Value, class Int>
std::unique_ptr<Storage> make(const SparseView<Value, Int>& view, Runtime& runtime) {
  return make_sparse(view, runtime);
}

}  // namespace

double Column::dot(const double* v) const {
  double sum = 0;
  if (!rows) {
    kernels().f64.dots({values.data(), 0, 1, std::ssize(values)}, v, &sum);
    return sum;
  }
  for (std::size_t k = 0; k < values.size(); ++k) sum += values[k] * v[rows[k]];
  return sum;
}

void Column::add_to(double factor, double* v) const {
  if (!rows) return kernels().f64.combine({values.data(), 0, 1, std::ssize(values)}, &factor, v);
  for (std::size_t k = 0; k < values.size(); ++k) v[rows[k]] += factor * values[k];
}

void Column::expand(Range range, double* out) const {
  if (!rows) return static_cast<void>(std::copy_n(values.data() + range.begin, range.size(), out));
  std::fill_n(out, range.size(), 0.0);
  const Index count = std::ssize(values);
  for (Index p = std::lower_bound(rows, rows + count, range.begin) - rows; p < count && rows[p] < range.end;
       ++p)
    out[rows[p] - range.begin] = values[p];
}

Column ColumnBuffer::own(const Column& column) {
  if (column.values.data() != values.data()) values.assign(column.values.begin(), column.values.end());
  return {std::span(values).first(column.values.size()), column.rows};
}

Column ColumnBuffer::own_dense(const Column& column, Index count) {
  if (!column.rows) return own(column);
  std::vector<double> all(count);
  column.expand({0, count}, all.data());
  values = std::move(all);
  return {values};
}

Column ColumnBuffer::listed(const Column& column) {
  if (column.rows) return column;
  rows.resize(column.values.size());
  std::iota(rows.begin(), rows.end(), 0);
  return {column.values, rows.data()};
}

double Matrix::entries(std::span<const Index> columns) const {
  Index sum = 0;
  for (const Index j : columns) sum += entries(j);
  return static_cast<double>(sum);
}

void Matrix::visit(std::span<const Index> columns, Visitor task) {
  const Index count = std::ssize(columns);
  const Index batch = std::clamp<Index>(count / (Index{4} * runtime_.team.size()), 1, kColumnsPerVisit);
  const double work = entries(columns);
  std::vector<ColumnBuffer> buffers(runtime_.team.size());
  runtime_.team.for_each((count + batch - 1) / batch, work, [&](Index item, int slot) {
    for (Index k = item * batch; k < std::min((item + 1) * batch, count); ++k) {
      task(k, column(columns[k], buffers[slot]), slot);
    }
  });
  runtime_.work += work;
}

void Matrix::copy_block(std::span<const Index> columns, Range rows, double* out, Index pitch) const {
  ColumnBuffer buffer;
  for (Index k = 0; k < std::ssize(columns); ++k) column(columns[k], buffer).expand(rows, out + k * pitch);
}

void Storage::require_finite(const ColumnScan& scan) const {
  for (Index j = 0; j < cols(); ++j) {
    if (std::isfinite(scan.squares[j]) && std::isfinite(scan.dots[j])) continue;
    ColumnBuffer buffer;
    const Column a = column(j, buffer);
    for (Index k = 0; k < std::ssize(a.values); ++k) {
      if (std::isfinite(a.values[k])) continue;
      const Argument entry{"A", a.rows ? a.rows[k] : k, first_column + j};
      reject(entry.is(std::abs(a.values[k]) > 0 ? a.values[k] : kNaN), "; it must be finite");
    }
    reject(Argument{"A", {}, first_column + j}, " is too large: its products overflow. Scale it down");
  }
}

ColumnScan blank_scan(Index columns, bool sums) {
  return {std::vector<double>(columns), std::vector<double>(sums ? columns : 0),
          std::vector<double>(columns)};
}

Shape checked_shape(const MatrixStack& stack) {
  require(!stack.parts.empty(), Argument{"A"}, " is a stack of no matrices");
  Shape shape;
  for (const auto& part : stack.parts) {
    std::visit(
        [&](const auto& a) {
          constexpr Index kMost = std::numeric_limits<std::int32_t>::max() - kPackPadding;
          require(a.rows != 0, Argument{"A"}, " has no rows");
          require(a.rows > 0 && a.rows <= kMost, Argument{"A"}, " has ", a.rows,
                  " rows; it must have from 1 to ", kMost);
          require(a.cols >= 0, Argument{"A"}, " has ", a.cols, " columns");
          require(shape.rows == 0 || shape.rows == a.rows, Argument{"A"}, "'s part ",
                  &part - stack.parts.data(), " has ", a.rows, " rows, but its first has ", shape.rows);
          shape = {a.rows, shape.cols + a.cols, shape.entries + checked_entries(a)};
        },
        part);
  }
  return shape;
}

std::unique_ptr<Storage> make_storage(const MatrixStack& stack, Runtime& runtime) {
  checked_shape(stack);  // the caller may have changed a borrowed index array since it was last checked
  std::vector<std::unique_ptr<Storage>> parts;
  parts.reserve(stack.parts.size());
  for (const auto& part : stack.parts)
    parts.push_back(std::visit([&](const auto& a) { return make(a, runtime); }, part));
  return parts.size() == 1 ? std::move(parts[0]) : make_stacked(std::move(parts), runtime);
}

}  // namespace fpa
