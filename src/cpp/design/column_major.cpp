// A dense matrix in Fortran order.
#include <algorithm>

#include "design/storage.hpp"

namespace fpa {
namespace {

template <class Value>
class ColumnMajor final : public DenseMatrix {
 public:
  ColumnMajor(const DenseView<Value>& view, Runtime& runtime, std::shared_ptr<Sketch> sketch = {})
      : DenseMatrix(runtime, view.rows, view.cols, std::move(sketch)), values_(view.values) {}

  [[nodiscard]] std::unique_ptr<Storage> share(Runtime& runtime) const override {
    return std::make_unique<ColumnMajor>(DenseView<Value>{values_, rows(), cols()}, runtime, sketch_);
  }

  ColumnScan scan(std::span<const double> w, std::span<const double> r, bool sums, bool sketched) override {
    Sketch* sketch = begin_sketch(sketched);
    ColumnScan scan = blank_scan(cols(), sums);
    runtime_.team.for_ranges(cols(), entries(), [&](Range range) {
      for (Index j = range.begin; j < range.end; ++j) scan_column(start(j), j, w, r, scan, sketch);
    });
    runtime_.work += entries();
    require_finite(scan);
    return scan;
  }

  void transpose_times(std::span<const double> r, std::span<double> out) override {
    dot_lines<Value>(runtime_, {values_, rows(), cols(), rows()}, r.data(), out.data());
  }

  void transpose_times(std::span<const Index> columns, std::span<const double> r,
                       std::span<double> out) override {
    starts_.clear();
    for (const Index j : columns) starts_.push_back(start(j));
    dot_lines(runtime_, chosen(), r.data(), out.data());
  }

  void add_times(std::span<const Index> columns, std::span<const double> d, std::span<double> u) override {
    starts_.clear();
    factors_.clear();
    for (std::size_t k = 0; k < columns.size(); ++k) {
      if (d[k] == 0) continue;
      starts_.push_back(start(columns[k]));
      factors_.push_back(d[k]);
    }
    combine_lines(runtime_, chosen(), factors_.data(), u.data());
  }

  [[nodiscard]] Column column(Index j, ColumnBuffer& buffer) const override {
    return {{as(start(j), rows(), buffer.values), static_cast<std::size_t>(rows())}};
  }

  void copy_block(std::span<const Index> columns, Range rows, double* out, Index pitch) const override {
    for (Index k = 0; k < std::ssize(columns); ++k)
      dense_kernels<Value>().convert(start(columns[k]) + rows.begin, rows.size(), out + k * pitch);
  }

 private:
  [[nodiscard]] const Value* start(Index j) const { return values_ + j * rows(); }
  [[nodiscard]] Lines<Value> chosen() const {
    return {nullptr, 0, std::ssize(starts_), rows(), starts_.data()};
  }

  const Value* values_;
  std::vector<const Value*> starts_;
  std::vector<double> factors_;
};

}  // namespace

template <class Value>
std::unique_ptr<Storage> make_column_major(const DenseView<Value>& view, Runtime& runtime) {
  return std::make_unique<ColumnMajor<Value>>(view, runtime);
}

#define FPA_COLUMN_MAJOR(Value) \
  template std::unique_ptr<Storage> make_column_major(const DenseView<Value>&, Runtime&);
FPA_DENSE_VALUES(FPA_COLUMN_MAJOR)

}  // namespace fpa
