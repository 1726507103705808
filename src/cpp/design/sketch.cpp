#include "design/sketch.hpp"

#include <algorithm>
#include <cmath>

#include "design/storage.hpp"

namespace fpa {
namespace {

constexpr double kTopLevel = 127;
constexpr double kTopMultiplier = 32767;
// So that a matrix mapped from disk, which may exceed the memory, never asks for more than 1 GiB.
constexpr Index kMostEntries = Index{1} << 30;
// A step of at least this share of the centre lets the bound absorb the rounding of centre * sum(r).
constexpr double kFinestStep = 1e-5;
constexpr double kTiny = 1e-290;

}  // namespace

bool Sketch::fits(Index rows, Index cols) { return rows >= kPackPadding && rows * cols <= kMostEntries; }

Sketch::Sketch(Index rows, Index cols)
    : rows_(rows),
      stride_(round_up(rows, kPackPadding)),
      levels_(stride_ * cols),
      centres_(cols),
      steps_(cols) {}

template <class Value>
void Sketch::set(Index j, const Value* a, double least, double greatest) {
  centres_[j] = (least + greatest) / 2;
  steps_[j] = std::max({(greatest - least) / (2 * kTopLevel), kFinestStep * std::abs(centres_[j]), kTiny});
  std::int8_t* levels = &levels_[j * stride_];
  std::fill_n(levels + stride_ - kPackPadding, kPackPadding, 0);
  dense_kernels<Value>().quantise(a, rows_, centres_[j], 1 / steps_[j], levels);
}

#define FPA_SKETCH(Value) template void Sketch::set(Index, const Value*, double, double);
FPA_DENSE_VALUES(FPA_SKETCH)

Sketch::Error Sketch::transpose_times(Runtime& runtime, std::span<const double> r,
                                      std::span<double> out) const {
  double peak = kTiny;
  for (const double value : r) peak = std::max(peak, std::abs(value));
  const double unit = peak / kTopMultiplier;
  std::vector<std::int16_t> multipliers(stride_);
  double sum = 0;
  double error = 0;
  double square = 0;
  for (Index i = 0; i < rows_; ++i) {
    multipliers[i] = static_cast<std::int16_t>(r[i] * (1 / unit) + std::copysign(0.5, r[i]));
    sum += r[i];
    square += r[i] * r[i];
    error += std::abs(r[i]) / 2 + kTopLevel * std::abs(r[i] - unit * multipliers[i]);
  }
  runtime.team.for_ranges(steps_.size(), work(), [&](Range range) {
    kernels().integer_dots({&levels_[range.begin * stride_], stride_, range.size(), stride_},
                           multipliers.data(), &out[range.begin]);
    for (Index j = range.begin; j < range.end; ++j) out[j] = centres_[j] * sum + steps_[j] * unit * out[j];
  });
  runtime.work += work();
  return {error * 1.001, std::sqrt(square / 12)};  // room for the rounding of these sums
}

}  // namespace fpa
