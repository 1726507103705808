// Genotypes need no copy: a column is its two-bit calls in the file, and the four values that they stand for.
// The columns beside them are copied as floats.
#include <algorithm>
#include <cmath>

#include "hessian/pack.hpp"
#include "kernels/kernels.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

class GenotypePack final : public Pack<float> {
  // Measured against a pass over the calls: the work per entry, and of beginning a column.
  static constexpr double kCallWork = 0.3;
  static constexpr double kBeginWork = 40;
  // products() multiplies tiles that fit the second-level cache together.
  static constexpr Index kTileHeight = 64;
  static constexpr Index kTileWidth = 24;
  static constexpr Index kTileDepth = 1024;
  // A variance under this share of the mean square would have lost too many of a float's digits.
  static constexpr double kLeastVariance = 0.1;

 public:
  GenotypePack(Matrix& matrix, Runtime& runtime, bool centred) : Pack(matrix, runtime, centred) {}

  void reset(std::span<const double> weights) override {
    Pack::reset(weights);
    typical_root_ = std::sqrt(total_weight() / static_cast<double>(weights.size()));
    shares_.assign(length(), 0);
    for (std::size_t i = 0; i < weights.size(); ++i)
      shares_[i] = roots_.empty() || total_weight() == 0 ? 1 : static_cast<float>(roots_[i] / typical_root_);
  }

  [[nodiscard]] double dot(Id k, const float* image) const override {
    const Entry& b = stored_[k];
    return b.scale * (b.copy ? floats_.dot(b.copy, image, length())
                             : loops_.dot(b.calls, shares(), image, matrix_.rows()));
  }

  void add(Id k, double factor, float* image) const override {
    const Entry& b = stored_[k];
    if (b.copy) return floats_.add(b.copy, static_cast<float>(factor * b.scale), image, length());
    loops_.add(times(b, factor), shares(), image, matrix_.rows());
  }

  double add_then_dot(Id k, double factor, float* image, Id next, Id later) const override {
    if (factor == 0 || stored_[k].copy || stored_[next].copy)
      return Pack::add_then_dot(k, factor, image, next, later);
    return stored_[next].scale * loops_.add_then_dot(times(stored_[k], factor), stored_[next].calls, shares(),
                                                     image, matrix_.rows());
  }

  void products(std::span<const Id> x, std::span<const Id> y, double* out, Index stride,
                std::vector<float>& scratch) const override {
    constexpr Index kPitch = kTileDepth + kPackPadding;
    const Index height = std::ssize(x);
    const Index width = std::ssize(y);
    float* left = aligned(scratch, (height + kTileWidth) * kPitch);
    float* right = left + height * kPitch;
    for (Index i = 0; i < height; ++i) std::fill_n(out + i * stride, width, 0.0);
    for (Index first = 0; first < matrix_.rows(); first += kTileDepth) {
      const Range rows{first, std::min(first + kTileDepth, matrix_.rows())};
      const Index depth = round_up(rows.size(), kPackPadding);
      for (Index i = 0; i < height; ++i) unpack(x[i], rows, left + i * kPitch);
      for (Index j = 0; j < width; j += kTileWidth) {
        const Index count = std::min(kTileWidth, width - j);
        for (Index k = 0; k < count; ++k) unpack(y[j + k], rows, right + k * kPitch);
        kernels().gram32({left, kPitch, height, depth}, {right, kPitch, count, depth}, out + j, stride);
      }
    }
    for (Index i = 0; i < height; ++i) {
      for (Index j = 0; j < width; ++j) out[i * stride + j] *= stored_[x[i]].scale * stored_[y[j]].scale;
    }
  }

  [[nodiscard]] Index product_batch() const override { return kTileHeight; }
  [[nodiscard]] double product_share() const override { return 0.5; }

 private:
  // b = scale * shares * calls, or scale * copy.
  struct Entry {
    ScaledCalls calls{};
    float* copy = nullptr;
    double scale = 0;
  };

  [[nodiscard]] const float* shares() const { return roots_.empty() ? nullptr : shares_.data(); }

  static ScaledCalls times(const Entry& b, double factor) {
    ScaledCalls calls = b.calls;
    for (float& value : calls.values) value *= static_cast<float>(factor * b.scale);
    return calls;
  }

  void unpack(Id k, Range rows, float* out) const {
    const Entry& b = stored_[k];
    const Index padded = round_up(rows.size(), kPackPadding);
    if (b.copy) return static_cast<void>(std::copy_n(b.copy + rows.begin, padded, out));
    std::fill_n(out, padded, 0.0F);
    ScaledCalls calls = b.calls;
    calls.codes += rows.begin / 4;
    loops_.add(calls, shares() ? shares() + rows.begin : nullptr, out, rows.size());
  }

  void append(std::span<const Index> columns, Index old, std::span<Facts> facts) override {
    stored_.resize(old);
    stored_.resize(columns.size());
    for (Index k = old; k < std::ssize(columns); ++k) {
      if (!matrix_.calls(columns[k]).codes)
        stored_[k].copy = static_cast<float*>(allocate(length() * Index{sizeof(float)}));
    }
    const double work = 2 * kCallWork * matrix_.entries(columns.subspan(old));
    runtime_.team.for_each(std::ssize(facts), work, [&](Index k, int) {
      Entry& b = stored_[old + k];
      facts[k] = b.copy ? enter_copy(columns[old + k], b) : enter_calls(matrix_.calls(columns[old + k]), b);
      facts[k].square = unless_rounding(facts[k].square, facts[k].mean);
      if (facts[k].square == 0) b.scale = 0;
      facts[k].work = kCallWork * static_cast<double>(matrix_.rows()) + kBeginWork;
      facts[k].starts = {&b, b.calls.codes, b.copy};
    });
    runtime_.work += work;
  }

  Facts enter_copy(Index j, Entry& b) const {
    ColumnBuffer buffer;
    const double* a = matrix_.column(j, buffer).values.data();
    const Range rows{0, matrix_.rows()};
    const auto weighted = [&](const auto& term) {
      return sum_over(rows, [&](Index i) { return weights_[i] * term(i); });
    };
    const double mean =
        centred_ && total_weight() > 0 ? weighted([&](Index i) { return a[i]; }) / total_weight() : 0;
    const double square = weighted([&](Index i) { return (a[i] - mean) * (a[i] - mean); });
    b.scale = std::sqrt(square);
    const double factor = square > 0 ? typical_root_ / b.scale : 0;
    std::fill_n(b.copy + length() - kPackPadding, kPackPadding, 0.0F);
    for (Index i = 0; i < rows.end; ++i) b.copy[i] = static_cast<float>((a[i] - mean) * factor * shares_[i]);
    return {square, mean};
  }

  Facts enter_calls(const Calls& a, Entry& b) const {
    const double unit = std::abs(a.values[0] - a.values[3]);
    b.calls.codes = a.codes;
    if (unit == 0 || total_weight() == 0) return {};
    // The weighted mean of ((a - base) / unit)^power.
    const auto moment = [&](double base, int power) {
      ScaledCalls terms{a.codes, {}};
      for (int code = 0; code < 4; ++code) {
        const auto term = static_cast<float>((a.values[code] - base) / unit);
        terms.values[code] = power == 1 ? term : term * term;
      }
      return loops_.dot(terms, shares(), shares_.data(), matrix_.rows()) /
             static_cast<double>(matrix_.rows());
    };
    double base = 0;
    double shift = centred_ ? moment(base, 1) : 0;
    double second = moment(base, 2);
    if (second - shift * shift < kLeastVariance * second) {
      base = *std::ranges::min_element(a.values, {},
                                       [&](double value) { return std::abs(value - shift * unit); });
      shift = moment(base, 1);
      second = moment(base, 2);
    }
    for (int code = 0; code < 4; ++code)
      b.calls.values[code] = static_cast<float>((a.values[code] - base) / unit - shift);
    b.scale = unit * typical_root_;
    return {(second - shift * shift) * unit * unit * total_weight(), base + shift * unit};
  }

  const ScaledCallKernels loops_ = kernels().scaled_calls;
  const PackKernels<float, float> floats_ = kernels().pack32;
  double typical_root_ = 0;
  std::vector<float> shares_;  // the roots of the weights, over the typical one
  std::vector<Entry> stored_;
};

}  // namespace

std::unique_ptr<Pack<float>> make_genotype_pack(Matrix& matrix, Runtime& runtime, bool centred) {
  return std::make_unique<GenotypePack>(matrix, runtime, centred);
}

}  // namespace fpa
