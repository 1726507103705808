// The two-bit calls of a PLINK file, read in place.
#include <algorithm>
#include <cmath>

#include "design/storage.hpp"

namespace fpa {
namespace {

// An estimate rounds r to 16 bits, and a missing call to a level. Against a pass, it has this work.
constexpr double kEstimateWork = 0.2;
constexpr double kTopFactor = 32767;
// The rounding of r is seldom more than this share of its norm. If it is, the bound grows with it.
constexpr double kFactorRounding = 1e-4;
// With fewer, the working set soon is most of them.
constexpr Index kFewestEstimatedVariants = 512;

// What the first pass learns of each variant, over all people.
struct Variants {
  std::vector<double> means;
  std::vector<double> squares;
  std::vector<std::uint8_t> missing_levels;
  std::vector<float> coarseness;

  explicit Variants(Index count) : means(count), squares(count), missing_levels(count), coarseness(count) {}

  void enter(Index j, const CallCounts& counts, Index people) {
    const auto copies = static_cast<double>(2 * counts.two + counts.one);
    const auto missing = static_cast<double>(counts.missing);
    const auto square = static_cast<double>(4 * counts.two + counts.one);
    const double mean = mean_call(counts, people);
    const double level = std::round(kCopyLevel * (2 - mean));
    means[j] = mean;
    squares[j] = square + missing * mean * mean;
    missing_levels[j] = static_cast<std::uint8_t>(level);
    // By Cauchy and Schwarz, the error per unit of r's norm. The last factor covers its own rounding.
    const double error = kFactorRounding * std::sqrt(std::max(square - copies * mean, 0.0)) +
                         std::abs(2 - mean - level / kCopyLevel) * std::sqrt(missing);
    coarseness[j] = static_cast<float>(error * 2 / std::sqrt(static_cast<double>(people)) * 1.001);
  }
};

class Genotypes final : public Storage {
 public:
  Genotypes(const GenotypeView& view, Runtime& runtime, std::shared_ptr<Variants> variants = {})
      : Storage(runtime, view.rows, view.cols), view_(view), variants_(std::move(variants)) {}

  [[nodiscard]] std::unique_ptr<Storage> share(Runtime& runtime) const override {
    return std::make_unique<Genotypes>(view_, runtime, variants_);
  }

  using Matrix::entries;
  [[nodiscard]] bool sparse() const override { return false; }
  [[nodiscard]] double entries() const override { return static_cast<double>(rows() * cols()); }
  [[nodiscard]] Index entries(Index /*j*/) const override { return rows(); }

  [[nodiscard]] Index variants() const override { return cols(); }
  [[nodiscard]] Calls calls(Index j) const override { return {start(j), {2, mean(j), 1, 0}}; }

  ColumnScan scan(std::span<const double> w, std::span<const double> r, bool sums, bool /*sketch*/) override {
    constexpr Index kBatch = 8;  // variants, which stay in the cache from counting to multiplying
    ColumnScan scan = blank_scan(cols(), sums);
    const bool first = !variants_;
    if (first) variants_ = std::make_shared<Variants>(cols());
    in_rounds(1, [&](Range range) {
      ColumnBuffer buffer;
      for (Index begin = range.begin; begin < range.end; begin += kBatch) {
        const Range batch{begin, std::min(begin + kBatch, range.end)};
        for (Index j = batch.begin; j < batch.end; ++j) {
          if (first) variants_->enter(j, kernels().count_calls(start(j), rows()), rows());
          scan.squares[j] = variants_->squares[j];
          if (sums) scan.sums[j] = mean(j) * static_cast<double>(rows());
          if (!w.empty()) scan_column(column(j, buffer).values.data(), j, w, r, scan, nullptr);
        }
        if (w.empty())
          kernels().call_dots(lines(batch), &variants_->means[begin], r.data(), &scan.dots[begin]);
      }
    });
    require_finite(scan);
    return scan;
  }

  void transpose_times(std::span<const double> r, std::span<double> out) override {
    in_rounds(1, [&](Range range) {
      kernels().call_dots(lines(range), variants_->means.data() + range.begin, r.data(),
                          out.data() + range.begin);
    });
  }

  [[nodiscard]] bool sketched() const override {
    return kernels().level_dots && cols() >= kFewestEstimatedVariants;
  }
  [[nodiscard]] double coarseness(Index j) const override {
    return sketched() ? variants_->coarseness[j] : 0;
  }
  [[nodiscard]] double estimate_work() const override { return (sketched() ? kEstimateWork : 1) * entries(); }

  // With s the rounded r, a'r = a's + mean sum(r - s) + (a - mean)'(r - s), and the last term is left out.
  Sketch::Error estimate(std::span<const double> r, std::span<double> out) override {
    double peak = 0;
    for (const double value : r) peak = std::max(peak, std::abs(value));
    if (!sketched() || !(peak > 1e-290 && peak < kInfinity)) return Matrix::estimate(r, out);
    std::vector<std::int16_t> factors(round_up(rows(), kLevelBlock));
    double sum = 0;
    double square = 0;
    double rest = 0;
    double rest_square = 0;
    for (Index i = 0; i < rows(); ++i) {
      const double exact = r[i] * (kTopFactor / peak);
      const auto factor = static_cast<std::int16_t>(exact + std::copysign(0.5, exact));
      factors[i - i % kLevelBlock + i % 8 * 16 + i % kLevelBlock / 8] = factor;
      sum += factor;
      square += factor * factor;
      rest += exact - factor;
      rest_square += (exact - factor) * (exact - factor);
    }
    const double unit = peak / kTopFactor;
    in_rounds(kEstimateWork, [&](Range range) {
      kernels().level_dots(lines(range), variants_->missing_levels.data() + range.begin, factors.data(),
                           out.data() + range.begin);
      for (Index j = range.begin; j < range.end; ++j)
        out[j] = unit * (2 * sum - out[j] / kCopyLevel + mean(j) * rest);
    });
    const double usual = unit * std::max(std::sqrt(square), std::sqrt(rest_square) / kFactorRounding) / 2;
    return {usual * std::sqrt(static_cast<double>(rows())), usual};
  }

  void transpose_times(std::span<const Index> columns, std::span<const double> r,
                       std::span<double> out) override {
    std::vector<const std::uint8_t*> starts;
    std::vector<double> means;
    for (const Index j : columns) {
      starts.push_back(start(j));
      means.push_back(mean(j));
    }
    runtime_.team.for_ranges(std::ssize(columns), entries(columns), [&](Range range) {
      kernels().call_dots({nullptr, 0, range.size(), rows(), starts.data() + range.begin},
                          means.data() + range.begin, r.data(), out.data() + range.begin);
    });
    runtime_.work += entries(columns);
  }

  void add_times(std::span<const Index> columns, std::span<const double> d, std::span<double> u) override {
    constexpr Index kRun = 2048;  // rows, which stay in the first-level cache
    std::vector<Index> moved;
    std::vector<double> means;
    std::vector<double> factors;
    for (std::size_t k = 0; k < columns.size(); ++k) {
      if (d[k] == 0) continue;
      moved.push_back(columns[k]);
      means.push_back(mean(columns[k]));
      factors.push_back(d[k]);
    }
    runtime_.team.for_each((rows() + kRun - 1) / kRun, entries(moved), [&](Index run, int) {
      std::vector<const std::uint8_t*> starts;
      starts.reserve(moved.size());
      for (const Index j : moved) starts.push_back(start(j) + run * kRun / 4);
      kernels().add_calls({nullptr, 0, std::ssize(moved), std::min(kRun, rows() - run * kRun), starts.data()},
                          means.data(), factors.data(), &u[run * kRun]);
    });
    runtime_.work += entries(moved);
  }

  [[nodiscard]] Column column(Index j, ColumnBuffer& buffer) const override {
    buffer.values.resize(rows());
    copy_block({&j, 1}, {0, rows()}, buffer.values.data(), 0);
    return {buffer.values};
  }

  void copy_block(std::span<const Index> columns, Range range, double* out, Index pitch) const override {
    for (Index k = 0; k < std::ssize(columns); ++k)
      kernels().decode_calls(start(columns[k]), range.begin, range.size(), mean(columns[k]), out + k * pitch);
  }

 private:
  [[nodiscard]] Index stride() const { return (rows() + 3) / 4; }
  [[nodiscard]] const std::uint8_t* start(Index j) const { return view_.calls + j * stride(); }
  [[nodiscard]] Lines<std::uint8_t> lines(Range range) const {
    return {start(range.begin), stride(), range.size(), rows()};
  }
  [[nodiscard]] double mean(Index j) const { return variants_->means[j]; }

  // Covers the columns front to back. Between rounds, Ctrl-C is heard.
  void in_rounds(double entry_work, FunctionRef<void(Range)> task) {
    constexpr Index kCallsPerThread = 100'000'000;
    const Index width = std::max<Index>(kCallsPerThread / rows(), 1) * runtime_.team.size();
    for (Index first = 0; first < cols(); first += width) {
      const Index count = std::min(width, cols() - first);
      runtime_.team.for_ranges(count, entry_work * static_cast<double>(count * rows()),
                               [&](Range range) { task({first + range.begin, first + range.end}); });
      runtime_.poll();
    }
    runtime_.work += entry_work * entries();
  }

  GenotypeView view_;
  std::shared_ptr<Variants> variants_;
};

}  // namespace

std::unique_ptr<Storage> make_genotypes(const GenotypeView& view, Runtime& runtime) {
  return std::make_unique<Genotypes>(view, runtime);
}

}  // namespace fpa
