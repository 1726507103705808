// A dense matrix in C order. Reading one column costs a cache line per entry, so columns are gathered many
// at a time, and those in use are kept.
#include <algorithm>
#include <numeric>

#include "design/storage.hpp"
#include "runtime/buffer.hpp"

namespace fpa {
namespace {

// A strip of gathered columns should stay in the second-level cache, and span at least a cache line.
constexpr Index kStripBytes = 800'000;
constexpr Index kNarrowestStrip = 8;
constexpr Index kWidestStrip = 128;
// Copies are kept of at most this share of A, or of this many entries if that is more.
constexpr double kHeldShare = 0.4;
constexpr double kAlwaysHeld = 1e6;
// With more than this share of the columns wanted, nearly every cache line is read anyway.
constexpr double kWholePassShare = 0.15;

template <class Value>
class RowMajor final : public DenseMatrix {
 public:
  RowMajor(const DenseView<Value>& view, Runtime& runtime, std::shared_ptr<Sketch> sketch = {})
      : DenseMatrix(runtime, view.rows, view.cols, std::move(sketch)),
        values_(view.values),
        copies_(view.cols) {}

  [[nodiscard]] std::unique_ptr<Storage> share(Runtime& runtime) const override {
    return std::make_unique<RowMajor>(DenseView<Value>{values_, rows(), cols()}, runtime, sketch_);
  }

  ColumnScan scan(std::span<const double> w, std::span<const double> r, bool sums, bool sketched) override {
    Sketch* sketch = begin_sketch(sketched);
    ColumnScan scan = blank_scan(cols(), sums);
    if (sketch) {
      std::vector<Index> all(cols());
      std::iota(all.begin(), all.end(), 0);
      for_strips(all, [&](Index j, const Value* a, int) { scan_column(a, j, w, r, scan, sketch); });
    } else {
      scan_rows(w, r, scan);
    }
    require_finite(scan);
    return scan;
  }

  void transpose_times(std::span<const double> r, std::span<double> out) override {
    std::ranges::fill(out, 0.0);
    combine_lines(runtime_, all_rows(), r.data(), out.data());
  }

  void transpose_times(std::span<const Index> columns, std::span<const double> r,
                       std::span<double> out) override {
    if (choose(columns)) return dot_lines(runtime_, chosen(), r.data(), out.data());
    if (most_of_a_pass(columns)) {
      std::vector<double> all(cols());
      transpose_times(r, all);
      for (std::size_t k = 0; k < columns.size(); ++k) out[k] = all[columns[k]];
      return;
    }
    for_strips(columns, [&](Index k, const Value* a, int) {
      dense_kernels<Value>().dots({a, 0, 1, rows()}, r.data(), &out[k]);
    });
  }

  void add_times(std::span<const Index> columns, std::span<const double> d, std::span<double> u) override {
    std::vector<Index> moved;
    std::vector<double> factors;
    for (std::size_t k = 0; k < columns.size(); ++k) {
      if (d[k] == 0) continue;
      moved.push_back(columns[k]);
      factors.push_back(d[k]);
    }
    if (choose(moved)) return combine_lines(runtime_, chosen(), factors.data(), u.data());
    if (most_of_a_pass(moved)) {
      std::vector<double> all(cols());
      std::vector<double> image(rows());
      for (std::size_t k = 0; k < moved.size(); ++k) all[moved[k]] += factors[k];
      dot_lines(runtime_, all_rows(), all.data(), image.data());
      for (Index i = 0; i < rows(); ++i) u[i] += image[i];
      return;
    }
    const double work = entries(moved);
    runtime_.team.for_ranges(rows(), work, [&](Range range) {
      for (Index i = range.begin; i < range.end; ++i) {
        double sum = 0;
        for (std::size_t k = 0; k < moved.size(); ++k) sum += factors[k] * values_[i * cols() + moved[k]];
        u[i] += sum;
      }
    });
    runtime_.work += work;
  }

  void hold(std::span<const Index> columns) override {
    const auto most = static_cast<Index>(std::max(kHeldShare * entries(), kAlwaysHeld)) / rows();
    if (std::ssize(columns) > most) return;
    std::vector<Index> missing;
    std::ranges::copy_if(columns, std::back_inserter(missing), [&](Index j) { return !copies_[j]; });
    if (missing.empty()) return;
    std::ranges::sort(missing);
    // Earlier copies stay while they are few: a column that was wanted is often wanted again.
    if (std::ssize(held_) + std::ssize(missing) > std::min(most, 3 * std::ssize(columns) / 2))
      release_all_but(columns);
    if (const Index more = std::ssize(missing) - std::ssize(free_); more > 0) {
      const Index stride = round_up(rows(), kPackPadding);
      slabs_.emplace_back(more * stride);
      for (Index k = more - 1; k >= 0; --k) free_.push_back(&slabs_.back()[k * stride]);
    }
    std::vector<Value*> targets(free_.rbegin(), free_.rbegin() + std::ssize(missing));
    free_.resize(free_.size() - missing.size());
    const double work = entries(missing);
    runtime_.team.for_ranges(std::ssize(missing), work, [&](Range range) {
      for (Index k = range.begin; k < range.end; k += kWidestStrip) {
        dense_kernels<Value>().gather(all_rows(), &missing[k], std::min(kWidestStrip, range.end - k),
                                      &targets[k]);
      }
    });
    for (std::size_t k = 0; k < missing.size(); ++k) copies_[missing[k]] = targets[k];
    held_.insert(held_.end(), missing.begin(), missing.end());
    runtime_.work += work;
  }

  void visit(std::span<const Index> columns, Visitor task) override {
    if (choose(columns)) return Matrix::visit(columns, task);
    std::vector<ColumnBuffer> buffers(runtime_.team.size());
    for_strips(columns, [&](Index k, const Value* a, int slot) { task(k, lent(a, buffers[slot]), slot); });
  }

  [[nodiscard]] Column column(Index j, ColumnBuffer& buffer) const override {
    if (copies_[j]) return lent(copies_[j], buffer);
    buffer.values.resize(rows());
    for (Index i = 0; i < rows(); ++i) buffer.values[i] = values_[i * cols() + j];
    return {buffer.values};
  }

  void copy_block(std::span<const Index> columns, Range rows, double* out, Index pitch) const override {
    const Index count = std::ssize(columns);
    const Value* first = values_ + rows.begin * cols();
    if (std::ranges::all_of(columns, [&](Index j) { return copies_[j] != nullptr; })) {
      for (Index k = 0; k < count; ++k)
        dense_kernels<Value>().convert(copies_[columns[k]] + rows.begin, rows.size(), out + k * pitch);
    } else if constexpr (std::is_same_v<Value, double>) {
      std::vector<double*> targets(count);
      for (Index k = 0; k < count; ++k) targets[k] = out + k * pitch;
      dense_kernels<double>().gather({first, cols(), rows.size(), cols()}, columns.data(), count,
                                     targets.data());
    } else {
      for (Index i = 0; i < rows.size(); ++i) {
        for (Index k = 0; k < count; ++k) out[k * pitch + i] = first[i * cols() + columns[k]];
      }
    }
  }

 private:
  [[nodiscard]] Lines<Value> all_rows() const { return {values_, cols(), rows(), cols()}; }
  [[nodiscard]] Lines<Value> chosen() const {
    return {nullptr, 0, std::ssize(starts_), rows(), starts_.data()};
  }
  [[nodiscard]] bool most_of_a_pass(std::span<const Index> columns) const {
    return entries(columns) > kWholePassShare * entries();
  }
  Column lent(const Value* a, ColumnBuffer& buffer) const {
    return {{as(a, rows(), buffer.values), static_cast<std::size_t>(rows())}};
  }

  // Points chosen() at the columns' copies, if each has one.
  bool choose(std::span<const Index> columns) {
    starts_.clear();
    for (const Index j : columns) {
      if (!copies_[j]) return false;
      starts_.push_back(copies_[j]);
    }
    return true;
  }

  void release_all_but(std::span<const Index> columns) {
    std::vector<bool> wanted(cols());
    for (const Index j : columns) wanted[j] = true;
    std::erase_if(held_, [&](Index j) {
      if (!wanted[j]) free_.push_back(std::exchange(copies_[j], nullptr));
      return !wanted[j];
    });
  }

  // Calls task(k, a contiguous copy of column columns[k], slot) on the team.
  void for_strips(std::span<const Index> columns, FunctionRef<void(Index, const Value*, int)> task) {
    const Index count = std::ssize(columns);
    const Index stride =
        round_up(rows(), 2 * kPackPadding) + kPackPadding;  // spreads a row over the cache's sets
    const Index fits = kStripBytes / (stride * Index{sizeof(Value)}) / kNarrowestStrip * kNarrowestStrip;
    const Index width = std::clamp(fits, kNarrowestStrip, kWidestStrip);
    const double work = entries(columns);
    runtime_.team.run(runtime_.team.parts(work), [&](int part) {
      const Range range = split(count, runtime_.team.parts(work), part);
      const Index used = std::min(width, range.size());
      const Buffer<Value> strip(used * stride);
      std::vector<Value*> targets(used);
      for (Index k = 0; k < used; ++k) targets[k] = &strip[k * stride];
      for (Index first = range.begin; first < range.end; first += width) {
        const Index size = std::min(width, range.end - first);
        dense_kernels<Value>().gather(all_rows(), &columns[first], size, targets.data());
        for (Index k = 0; k < size; ++k) task(first + k, targets[k], part);
      }
    });
    runtime_.work += work;
  }

  void scan_rows(std::span<const double> w, std::span<const double> r, ColumnScan& scan) {
    const Index n = cols();
    const int parts = runtime_.team.parts(entries());
    std::vector<double> all(3 * n);
    runtime_.team.accumulate(parts, all, [&](int part, double* sum) {
      const Range range = split(rows(), parts, part);
      dense_kernels<Value>().summarise_across({values_ + range.begin * n, n, range.size(), n},
                                              w.empty() ? nullptr : w.data() + range.begin,
                                              r.data() + range.begin, sum, sum + n, sum + 2 * n);
    });
    std::copy_n(all.begin(), n, scan.squares.begin());
    std::copy_n(all.begin() + n, scan.sums.size(), scan.sums.begin());
    std::copy_n(all.begin() + 2 * n, n, scan.dots.begin());
    runtime_.work += entries();
  }

  const Value* values_;
  std::vector<Value*> copies_;  // by column; null where there is none
  std::vector<Index> held_;
  std::vector<Value*> free_;
  std::vector<Buffer<Value>> slabs_;
  std::vector<const Value*> starts_;
};

}  // namespace

template <class Value>
std::unique_ptr<Storage> make_row_major(const DenseView<Value>& view, Runtime& runtime) {
  return std::make_unique<RowMajor<Value>>(view, runtime);
}

#define FPA_ROW_MAJOR(Value) \
  template std::unique_ptr<Storage> make_row_major(const DenseView<Value>&, Runtime&);
FPA_DENSE_VALUES(FPA_ROW_MAJOR)

}  // namespace fpa
