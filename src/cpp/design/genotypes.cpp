// The two-bit calls of a PLINK file, read in place.
#include <algorithm>

#include "design/storage.hpp"

namespace fpa {
namespace {

class Genotypes final : public DenseMatrix {
 public:
  Genotypes(const GenotypeView& view, Runtime& runtime, std::vector<double> means = {})
      : DenseMatrix(runtime, view.rows, view.cols), view_(view), means_(std::move(means)) {}

  [[nodiscard]] std::unique_ptr<Storage> share(Runtime& runtime) const override {
    return std::make_unique<Genotypes>(view_, runtime, means_);
  }

  ColumnScan scan(std::span<const double> w, std::span<const double> r, bool sums, bool /*sketch*/) override {
    ColumnScan scan = blank_scan(cols(), sums);
    const bool first = means_.empty();
    means_.resize(cols());
    in_rounds([&](Range range) {
      ColumnBuffer buffer;
      for (Index j = range.begin; j < range.end; ++j) {
        if (first) means_[j] = kernels().mean_call(start(j), rows());
        scan_column(column(j, buffer).values.data(), j, w, r, scan, nullptr);
      }
    });
    require_finite(scan);
    return scan;
  }

  void transpose_times(std::span<const double> r, std::span<double> out) override {
    in_rounds([&](Range range) {
      kernels().call_dots({start(range.begin), stride(), range.size(), rows()}, &means_[range.begin],
                          r.data(), &out[range.begin]);
    });
  }

  void transpose_times(std::span<const Index> columns, std::span<const double> r,
                       std::span<double> out) override {
    std::vector<const std::uint8_t*> starts;
    std::vector<double> means;
    for (const Index j : columns) {
      starts.push_back(start(j));
      means.push_back(means_[j]);
    }
    runtime_.team.for_ranges(std::ssize(columns), entries(columns), [&](Range range) {
      kernels().call_dots({nullptr, 0, range.size(), rows(), starts.data() + range.begin},
                          means.data() + range.begin, r.data(), out.data() + range.begin);
    });
    runtime_.work += entries(columns);
  }

  void add_times(std::span<const Index> columns, std::span<const double> d, std::span<double> u) override {
    constexpr Index kRun = 2048;  // rows, which stay in the first-level cache
    const auto work = static_cast<double>(rows() * (std::ssize(d) - std::ranges::count(d, 0.0)));
    runtime_.team.for_each((rows() + kRun - 1) / kRun, work, [&](Index run, int) {
      const Index count = std::min(kRun, rows() - run * kRun);
      double values[kRun];
      for (std::size_t k = 0; k < columns.size(); ++k) {
        if (d[k] == 0) continue;
        kernels().decode_calls(start(columns[k]), run * kRun, count, means_[columns[k]], values);
        kernels().f64.combine({values, 0, 1, count}, &d[k], &u[run * kRun]);
      }
    });
    runtime_.work += work;
  }

  [[nodiscard]] Column column(Index j, ColumnBuffer& buffer) const override {
    buffer.values.resize(rows());
    copy_block({&j, 1}, {0, rows()}, buffer.values.data(), 0);
    return {buffer.values};
  }

  void copy_block(std::span<const Index> columns, Range range, double* out, Index pitch) const override {
    for (Index k = 0; k < std::ssize(columns); ++k)
      kernels().decode_calls(start(columns[k]), range.begin, range.size(), means_[columns[k]],
                             out + k * pitch);
  }

 private:
  [[nodiscard]] Index stride() const { return (rows() + 3) / 4; }
  [[nodiscard]] const std::uint8_t* start(Index j) const { return view_.calls + j * stride(); }

  // Covers the columns front to back. Between rounds, Ctrl-C is heard.
  void in_rounds(FunctionRef<void(Range)> task) {
    constexpr Index kCallsPerThread = 100'000'000;
    const Index width = std::max<Index>(kCallsPerThread / rows(), 1) * runtime_.team.size();
    for (Index first = 0; first < cols(); first += width) {
      const Index count = std::min(width, cols() - first);
      runtime_.team.for_ranges(count, static_cast<double>(count * rows()),
                               [&](Range range) { task({first + range.begin, first + range.end}); });
      runtime_.poll();
    }
    runtime_.work += entries();
  }

  GenotypeView view_;
  std::vector<double> means_;  // of the calls, over all people
};

}  // namespace

std::unique_ptr<Storage> make_genotypes(const GenotypeView& view, Runtime& runtime) {
  return std::make_unique<Genotypes>(view, runtime);
}

}  // namespace fpa
