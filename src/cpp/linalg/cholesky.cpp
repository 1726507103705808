#include "linalg/cholesky.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/kernels.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

constexpr Index kPanelRows = 16;
constexpr Index kPanelColumns = 32;  // whole vectors at every kernel level
constexpr Index kWidestVector = 8;
// Factoring runs from cache, about this much faster per multiply-add than a pass over A.
constexpr double kSpeedOverPass = 8;

}  // namespace

double Cholesky::work_to_append(Index size, Index count) {
  return (std::pow(size + count, 3) - std::pow(size, 3)) / 6 / kSpeedOverPass;
}

void Cholesky::reserve(Index size) {
  if (size <= capacity_) return;
  const Index capacity = size + size / 8;
  // An odd number of cache lines per row spreads a column over the cache's sets.
  const Index stride = round_up(capacity, 2 * kWidestVector) + kWidestVector;
  Buffer<double> r(capacity * stride);
  for (Index i = 0; i < size_; ++i) std::copy_n(&r_[i * stride_ + i], size_ - i, &r[i * stride + i]);
  r_.outgrow(std::move(r));
  stride_ = stride;
  capacity_ = capacity;
}

void Cholesky::append(Index count, double least_pivot, Entries entries) {
  const Index old = size_;
  const Index size = old + count;
  if (count == 0) return;
  reserve(size);
  size_ = 0;  // if interrupted, nothing half done is left
  runtime_.team.for_each((size + kPanelRows - 1) / kPanelRows, static_cast<double>(size * count),
                         [&](Index panel, int) {
                           const Index first = panel * kPanelRows;
                           for (Index i = first; i < std::min(first + kPanelRows, size); ++i) {
                             // The kernel's vectors also cover some entries left of the diagonal and right of
                             // the matrix.
                             double* row = &r_[i * stride_];
                             const Index begin = std::max(i, old);
                             std::fill(row + std::max(first, old), row + begin, 0.0);
                             std::fill_n(row + size, kWidestVector, 0.0);
                             entries(i, {begin, size}, row + begin);
                           }
                         });
  const auto factor_rows = kernels().factor_rows;
  for (Index first = 0, last = 0; first < size; first = last) {
    last = std::min(first / kPanelRows * kPanelRows + kPanelRows, first < old ? old : size);
    const Index begin = std::max(first, old);
    const Index shared = first < old ? begin : std::min(begin + kPanelColumns, size);
    const auto work = static_cast<double>(last * (last - first) * (size - begin));
    if (shared > begin) factor_rows(r_.data(), stride_, first, last, begin, shared, least_pivot);
    runtime_.team.for_ranges(
        (size - shared + kPanelColumns - 1) / kPanelColumns, work / kSpeedOverPass, [&](Range part) {
          factor_rows(r_.data(), stride_, first, last, shared + part.begin * kPanelColumns,
                      std::min(shared + part.end * kPanelColumns, size), least_pivot);
        });
    runtime_.work += work / kSpeedOverPass;
    runtime_.poll();
  }
  size_ = size;
}

// Rotations fold v into the rows from `first` on. Its earlier entries are taken to be zero.
void Cholesky::fold(std::span<double> v, Index first) {
  const auto rotate = kernels().rotate;
  for (Index k = first; k < size_; ++k) {
    double* row = &r_[k * stride_];
    if (row[k] == 0 || v[k] == 0) continue;
    const double inverse = 1 / std::sqrt(row[k] * row[k] + v[k] * v[k]);
    rotate(row + k, &v[k], size_ - k, row[k] * inverse, v[k] * inverse);
  }
  runtime_.work += static_cast<double>((size_ - first + 1) * (size_ - first + 1));
}

void Cholesky::remove(Index i) {
  const std::span row(&r_[i * stride_], size_);
  fold(row, i + 1);
  std::ranges::fill(row.subspan(i), 0.0);
  runtime_.poll();
}

// Hyperbolic rotations, in the mixed form, which is stable.
void Cholesky::subtract_square(std::span<double> v, double least_pivot) {
  for (Index k = 0; k < size_; ++k) {
    double* row = &r_[k * stride_];
    const double pivot = std::sqrt(std::max((row[k] - v[k]) * (row[k] + v[k]), least_pivot));
    const double cosine = pivot / row[k];
    const double inverse = row[k] / pivot;
    const double sine = v[k] / row[k];
    row[k] = pivot;
    for_entries({k + 1, size_}, [=](Index j) {
      row[j] = (row[j] - sine * v[j]) * inverse;
      v[j] = cosine * v[j] - sine * row[j];
    });
  }
  runtime_.work += static_cast<double>(size_ * size_);
}

void Cholesky::solve(std::span<double> v) {
  kernels().solve_factored(r_.data(), stride_, size_, v.data());
  runtime_.work += static_cast<double>(size_ * size_);
}

// The matrix less a shift has a factor only if no eigenvalue is under the shift.
double least_eigenvalue(Index size, Runtime& runtime, FunctionRef<double(Index, Index, double)> entry) {
  for (int digits = 1; digits <= 10; ++digits) {
    const double shift = std::pow(0.1, digits);
    Cholesky factor(runtime);
    factor.append(size, shift / 2, [&](Index i, Range columns, double* out) {
      for (Index j = columns.begin; j < columns.end; ++j) *out++ = entry(i, j, shift) - (i == j ? shift : 0);
    });
    Index kept = 0;
    while (kept < size && !factor.removed(kept)) ++kept;
    if (kept == size) return shift / 2;
  }
  return 0;
}

}  // namespace fpa
