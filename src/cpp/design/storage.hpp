// The classes behind make_storage.
#pragma once

#include <type_traits>

#include "design/matrix.hpp"
#include "kernels/kernels.hpp"

namespace fpa {

class DenseMatrix : public Storage {
 public:
  using Matrix::entries;
  [[nodiscard]] bool sparse() const final { return false; }
  [[nodiscard]] double entries() const final { return static_cast<double>(rows() * cols()); }
  [[nodiscard]] Index entries(Index /*j*/) const final { return rows(); }

  [[nodiscard]] bool sketched() const final { return sketch_ != nullptr; }
  Sketch::Error estimate(std::span<const double> r, std::span<double> out) final {
    return sketch_ ? sketch_->transpose_times(runtime_, r, out) : Matrix::estimate(r, out);
  }
  [[nodiscard]] double coarseness(Index j) const final { return sketch_ ? sketch_->coarseness(j) : 0; }
  [[nodiscard]] double estimate_work() const final { return sketch_ ? sketch_->work() : entries(); }

 protected:
  DenseMatrix(Runtime& runtime, Index rows, Index cols, std::shared_ptr<Sketch> sketch = {})
      : Storage(runtime, rows, cols), sketch_(std::move(sketch)) {}

  /// A new sketch for a scan to fill, or null.
  Sketch* begin_sketch(bool wanted) {
    if (!wanted || sketch_ || !Sketch::fits(rows(), cols())) return nullptr;
    sketch_ = std::make_shared<Sketch>(rows(), cols());
    return sketch_.get();
  }

  std::shared_ptr<Sketch> sketch_;
};

template <class Value>
std::unique_ptr<Storage> make_column_major(const DenseView<Value>& view, Runtime& runtime);

template <class Value>
std::unique_ptr<Storage> make_row_major(const DenseView<Value>& view, Runtime& runtime);

template <class Value, class Int>
std::unique_ptr<Storage> make_sparse(const SparseView<Value, Int>& view, Runtime& runtime);

/// What a variant's missing calls stand for.
inline double mean_call(const CallCounts& counts, Index people) {
  const auto copies = static_cast<double>(2 * counts.two + counts.one);
  return counts.missing < people ? copies / static_cast<double>(people - counts.missing) : 0;
}

std::unique_ptr<Storage> make_genotypes(const GenotypeView& view, Runtime& runtime);

std::unique_ptr<Storage> make_stacked(std::vector<std::unique_ptr<Storage>> parts, Runtime& runtime);

/// Calls X(type) for each type that a dense matrix may hold.
#define FPA_DENSE_VALUES(X) X(double) X(float) X(std::int8_t) X(std::uint8_t)

template <class Value>
const DenseKernels<Value>& dense_kernels() {
  if constexpr (std::is_same_v<Value, float>) {
    return kernels().f32;
  } else if constexpr (std::is_same_v<Value, std::int8_t>) {
    return kernels().i8;
  } else if constexpr (std::is_same_v<Value, std::uint8_t>) {
    return kernels().u8;
  } else {
    return kernels().f64;
  }
}

/// The values themselves if they are `To`s, else a copy in `buffer`.
template <class To, class From>
const To* as(const From* values, Index count, std::vector<To>& buffer) {
  if constexpr (std::is_same_v<To, From>) {
    return values;
  } else if constexpr (std::is_same_v<To, double>) {
    buffer.resize(count);
    dense_kernels<From>().convert(values, count, buffer.data());
    return buffer.data();
  } else {
    buffer.assign(values, values + count);
    return buffer.data();
  }
}

/// out[k] = line_k' v, on the team.
template <class Value>
void dot_lines(Runtime& runtime, const Lines<Value>& lines, const double* v, double* out);

/// v += sum_k factors[k] line_k, on the team.
template <class Value>
void combine_lines(Runtime& runtime, const Lines<Value>& lines, const double* factors, double* v);

/// Enters the contiguous column j into the scan, and into the sketch if there is one.
template <class Value>
void scan_column(const Value* a, Index j, std::span<const double> w, std::span<const double> r,
                 ColumnScan& scan, Sketch* sketch);

ColumnScan blank_scan(Index columns, bool sums);

}  // namespace fpa
