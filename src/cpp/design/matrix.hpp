// This rank's columns of A, behind one interface. Only this directory knows how they are stored, though
// methods may ask whether they are sparse.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "design/sketch.hpp"
#include "fpa/matrix_view.hpp"
#include "runtime/runtime.hpp"

namespace fpa {

/// One column in float64.
struct Column {
  std::span<const double> values;
  const std::int32_t* rows = nullptr;  ///< The row of each value, ascending. Null: value i is in row i.

  /// Writes these rows, zeros too.
  void expand(Range range, double* out) const;

  [[nodiscard]] double dot(const double* v) const;
  /// v += factor * column.
  void add_to(double factor, double* v) const;
};

/// A column of genotypes: four codes to a byte, low bits first, and the value that each code stands for.
struct Calls {
  const std::uint8_t* codes = nullptr;
  std::array<double, 4> values{};
};

/// Where Matrix::column converts a column that it cannot lend as it is. One per thread.
struct ColumnBuffer {
  std::vector<double> values;
  std::vector<std::int32_t> rows;

  /// The column with its values in `values`, where they may be changed.
  Column own(const Column& column);
  /// The same, with all `count` rows.
  Column own_dense(const Column& column, Index count);
  /// A dense column as a sparse one that lists every row.
  Column listed(const Column& column);
};

/// What the first pass finds, per column.
struct ColumnScan {
  std::vector<double> squares;  ///< sum_i w_i a_ij^2
  std::vector<double> sums;     ///< sum_i w_i a_ij; empty unless asked for
  std::vector<double> dots;     ///< sum_i r_i a_ij
};

using Visitor = FunctionRef<void(Index, const Column&, int)>;

/// Products are threaded and add to Runtime::work, so only the calling thread may start one. None is
/// collective.
class Matrix {
 public:
  virtual ~Matrix() = default;

  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index cols() const { return cols_; }
  [[nodiscard]] virtual bool sparse() const = 0;
  /// Stored entries: the work of one pass.
  [[nodiscard]] virtual double entries() const = 0;
  [[nodiscard]] virtual Index entries(Index j) const = 0;
  [[nodiscard]] double entries(std::span<const Index> columns) const;

  /// out = A' r.
  virtual void transpose_times(std::span<const double> r, std::span<double> out) = 0;
  /// out[k] = a_j' r for j = columns[k].
  virtual void transpose_times(std::span<const Index> columns, std::span<const double> r,
                               std::span<double> out) = 0;
  /// u += sum_k d[k] a_j for j = columns[k]. Columns whose d[k] is zero are not read.
  virtual void add_times(std::span<const Index> columns, std::span<const double> d, std::span<double> u) = 0;

  /// Whether estimate() is cheaper than the product.
  [[nodiscard]] virtual bool sketched() const { return false; }
  /// Estimates A' r. Column j errs by the result times coarseness(j).
  virtual Sketch::Error estimate(std::span<const double> r, std::span<double> out) {
    transpose_times(r, out);
    return {};
  }
  [[nodiscard]] virtual double coarseness(Index /*j*/) const { return 0; }
  [[nodiscard]] virtual double estimate_work() const { return entries(); }

  /// How many columns are genotypes.
  [[nodiscard]] virtual Index variants() const { return 0; }
  /// Without codes, if column j is not one of them.
  [[nodiscard]] virtual Calls calls(Index /*j*/) const { return {}; }

  /// Announces that these columns will be read often. A row-major matrix then keeps a copy of them, if they
  /// are a small part of it.
  virtual void hold(std::span<const Index> /*columns*/) {}

  /// Calls task(k, column columns[k], slot) on the team's threads. Slots are as in Team::for_each.
  virtual void visit(std::span<const Index> columns, Visitor task);

  /// Column j, valid until the next use of `buffer` or hold(). Any thread may call this; it counts no work.
  [[nodiscard]] virtual Column column(Index j, ColumnBuffer& buffer) const = 0;

  /// Writes these rows of column columns[k] from out + k * pitch on. Any thread may call it; it counts no
  /// work.
  virtual void copy_block(std::span<const Index> columns, Range rows, double* out, Index pitch) const;

  [[nodiscard]] Runtime& runtime() const { return runtime_; }

 protected:
  Matrix(Runtime& runtime, Index rows, Index cols) : runtime_(runtime), rows_(rows), cols_(cols) {}

  Runtime& runtime_;

 private:
  Index rows_;
  Index cols_;
};

/// A matrix as the user stores it.
class Storage : public Matrix {
 public:
  /// A pass that also rejects NaN, infinity and indices out of range, so one must come before any other use.
  /// Empty `w` is all ones. With `sketch`, a dense matrix makes a Sketch if it has none.
  virtual ColumnScan scan(std::span<const double> w, std::span<const double> r, bool sums, bool sketch) = 0;

  /// The same entries and sketch for another runtime, after a scan. This storage must outlive the result.
  [[nodiscard]] virtual std::unique_ptr<Storage> share(Runtime& runtime) const = 0;

  Index first_column = 0;  ///< in the user's matrix, for errors

 protected:
  using Matrix::Matrix;

  /// Rejects the first column of the scan that is not finite, naming its entry.
  void require_finite(const ColumnScan& scan) const;
};

struct Shape {
  Index rows = 0;
  Index cols = 0;
  double entries = 0;
};

/// Checks all that can be checked without a pass over the entries.
Shape checked_shape(const MatrixStack& stack);

/// The runtime must outlive the storage.
std::unique_ptr<Storage> make_storage(const MatrixStack& stack, Runtime& runtime);

}  // namespace fpa
