// A sparse matrix, as CSC with sorted, distinct indices: the caller's own arrays if they are that.
#include <algorithm>
#include <atomic>
#include <numeric>
#include <tuple>

#include "design/storage.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

// Beginning a column costs about as much as this many of its entries: the loop's end is mispredicted.
constexpr Index kColumnOverhead = 12;

template <class Value, class Int>
class Sparse final : public Storage {
 public:
  Sparse(const SparseView<Value, Int>& view, Runtime& runtime)
      : Storage(runtime, view.rows, view.cols), view_(view) {}

  [[nodiscard]] std::unique_ptr<Storage> share(Runtime& runtime) const override {
    return std::make_unique<Sparse>(view_, runtime);
  }

  [[nodiscard]] bool sparse() const override { return true; }
  [[nodiscard]] double entries() const override { return static_cast<double>(view_.starts.back()); }
  [[nodiscard]] Index entries(Index j) const override { return view_.starts[j + 1] - view_.starts[j]; }

  ColumnScan scan(std::span<const double> w, std::span<const double> r, bool sums, bool /*sketch*/) override {
    ColumnScan scan = blank_scan(cols(), sums);
    if (view_.order == Order::row_major || !scan_if_canonical(w, r, scan)) {
      convert();
      scan_if_canonical(w, r, scan);
    }
    require_finite(scan);
    return scan;
  }

  void transpose_times(std::span<const double> r, std::span<double> out) override {
    for_column_ranges([&](Range range) { loops().dots(some(range), r.data(), out.data() + range.begin); });
  }

  void transpose_times(std::span<const Index> columns, std::span<const double> r,
                       std::span<double> out) override {
    const std::vector<Index> cuts = cut(columns);
    runtime_.team.share(static_cast<int>(cuts.size()) - 1, [&](int part) {
      loops().dots(some({cuts[part], cuts[part + 1]}, columns.data()), r.data(), out.data() + cuts[part]);
    });
  }

  void add_times(std::span<const Index> columns, std::span<const double> d, std::span<double> u) override {
    const std::vector<Index> cuts = cut(columns, d);
    runtime_.team.accumulate(static_cast<int>(cuts.size()) - 1, u, [&](int part, double* sum) {
      const Value* values = view_.values.data();
      const Int* indices = view_.indices.data();
      for (Index k = cuts[part]; k < cuts[part + 1]; ++k) {
        const double factor = d[k];
        if (factor == 0) continue;
        const Index end = view_.starts[columns[k] + 1];
        for (Index p = view_.starts[columns[k]]; p < end; ++p) sum[indices[p]] += factor * values[p];
      }
    });
  }

  [[nodiscard]] Column column(Index j, ColumnBuffer& buffer) const override {
    static constexpr std::int32_t kNoRow = 0;  // null rows would mean a dense column
    const Index first = view_.starts[j];
    const Index count = entries(j);
    if (count == 0) return {{}, &kNoRow};
    return {{as(&view_.values[first], count, buffer.values), static_cast<std::size_t>(count)},
            as(&view_.indices[first], count, buffer.rows)};
  }

  void copy_block(std::span<const Index> columns, Range range, double* out, Index pitch) const override {
    const Int* indices = view_.indices.data();
    for (const Index j : columns) {
      std::fill_n(out, range.size(), 0.0);
      const Int* end = indices + view_.starts[j + 1];
      for (const Int* p = std::lower_bound(indices + view_.starts[j], end, range.begin);
           p < end && *p < range.end; ++p)
        out[*p - range.begin] = view_.values[p - indices];
      out += pitch;
    }
  }

 private:
  static const CscKernels<Value, Int>& loops() {
    const Kernels& all = kernels();
    return std::get<const CscKernels<Value, Int>&>(
        std::tie(all.csc64_32, all.csc64_64, all.csc32_32, all.csc32_64));
  }

  [[nodiscard]] SparseColumns<Value, Int> some(Range range, const Index* list = nullptr) const {
    return {view_.values.data(),
            view_.indices.data(),
            view_.starts.data(),
            rows(),
            range.size(),
            range.begin,
            list ? list + range.begin : nullptr};
  }

  // Covers the columns with ranges of about equal cost.
  void for_column_ranges(FunctionRef<void(Range)> task) {
    const auto cost_before = [&](Index j) { return view_.starts[j] + kColumnOverhead * j; };
    const int parts = runtime_.team.pieces(static_cast<double>(cost_before(cols())));
    const auto boundary = [&](int part) {
      const Index cost = cost_before(cols()) * part / parts;
      const Int* first = view_.starts.data();
      return std::partition_point(first, first + cols(),
                                  [&](const Int& start) { return cost_before(&start - first) < cost; }) -
             first;
    };
    runtime_.team.share(parts, [&](int part) { task({boundary(part), boundary(part + 1)}); });
    runtime_.work += entries();
  }

  // The bounds of runs of about equal cost, whose work it counts. With factors `d` there is at most
  // one run per thread, and columns with a zero cost nothing.
  std::vector<Index> cut(std::span<const Index> columns, std::span<const double> d = {}) {
    const auto cost = [&](Index k) {
      return d.empty() || d[k] != 0 ? entries(columns[k]) + kColumnOverhead : 0;
    };
    const Index count = std::ssize(columns);
    Index total = 0;
    for (Index k = 0; k < count; ++k) total += cost(k);
    const auto work = static_cast<double>(total - rows());
    const int parts = d.empty() ? runtime_.team.pieces(work) : runtime_.team.parts(work);
    std::vector<Index> cuts{0};
    for (Index k = 0, sum = 0; std::ssize(cuts) < parts && k < count; sum += cost(k++)) {
      if (sum * parts >= total * std::ssize(cuts)) cuts.push_back(k);
    }
    cuts.push_back(count);
    runtime_.work += static_cast<double>(total);
    return cuts;
  }

  bool scan_if_canonical(std::span<const double> w, std::span<const double> r, ColumnScan& scan) {
    std::atomic<bool> canonical = true;
    for_column_ranges([&](Range range) {
      const Index j = range.begin;
      if (!loops().summarise(some(range), w.empty() ? nullptr : w.data(), r.data(), scan.squares.data() + j,
                             scan.sums.empty() ? nullptr : scan.sums.data() + j, scan.dots.data() + j)) {
        canonical = false;
      }
    });
    return canonical;
  }

  void require_indices_in_range() const {
    const bool by_column = view_.order == Order::column_major;
    const Index limit = by_column ? rows() : cols();
    for (Index p = 0; p < view_.starts.back(); ++p) {
      if (view_.indices[p] >= 0 && view_.indices[p] < limit) continue;
      reject(Argument{"A"}, "'s index ", p, " is ", view_.indices[p], ", out of range for ", limit,
             by_column ? " rows" : " columns");
    }
  }

  // Makes our own arrays hold the transpose of `from`, whose indices are below `size`. They come out sorted.
  void transpose(const SparseView<Value, Int>& from, Index size) {
    const Index count = from.starts.back();
    std::vector<Int> starts(size + 2);
    std::vector<Int> indices(count);
    std::vector<Value> values(count);
    for (Index p = 0; p < count; ++p) ++starts[from.indices[p] + Index{2}];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    for (Index line = 0; line + 1 < std::ssize(from.starts); ++line) {
      for (Index p = from.starts[line]; p < from.starts[line + 1]; ++p) {
        const Index target = starts[from.indices[p] + Index{1}]++;
        indices[target] = static_cast<Int>(line);
        values[target] = from.values[p];
      }
    }
    starts.pop_back();
    starts_ = std::move(starts);
    indices_ = std::move(indices);
    values_ = std::move(values);
    view_ = {values_, indices_, starts_, rows(), cols()};
    runtime_.work += static_cast<double>(2 * count);
  }

  void convert() {
    require_indices_in_range();
    if (view_.order == Order::column_major) transpose(view_, rows());
    transpose(view_, cols());
    Index kept = 0;
    for (Index j = 0, p = 0; j < cols(); ++j) {
      for (const Index first = kept; p < starts_[j + 1]; ++p) {
        if (kept > first && indices_[kept - 1] == indices_[p]) {
          values_[kept - 1] += values_[p];
        } else {
          indices_[kept] = indices_[p];
          values_[kept++] = values_[p];
        }
      }
      starts_[j + 1] = static_cast<Int>(kept);
    }
  }

  SparseView<Value, Int> view_;
  std::vector<Value> values_;
  std::vector<Int> indices_;
  std::vector<Int> starts_;
};

}  // namespace

template <class Value, class Int>
std::unique_ptr<Storage> make_sparse(const SparseView<Value, Int>& view, Runtime& runtime) {
  return std::make_unique<Sparse<Value, Int>>(view, runtime);
}

template std::unique_ptr<Storage> make_sparse(const SparseView<float, std::int32_t>&, Runtime&);
template std::unique_ptr<Storage> make_sparse(const SparseView<float, std::int64_t>&, Runtime&);
template std::unique_ptr<Storage> make_sparse(const SparseView<double, std::int32_t>&, Runtime&);
template std::unique_ptr<Storage> make_sparse(const SparseView<double, std::int64_t>&, Runtime&);

}  // namespace fpa
