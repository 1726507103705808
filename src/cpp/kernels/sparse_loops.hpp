// Loops over one sparse column. They are scalar: AVX-512's gathers and scatters took 1.2 to 2 times as long.
#pragma once

#include "kernels/simd.hpp"

namespace fpa {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces,misc-anonymous-namespace-in-header)

// Entries are asked for this far ahead. That also keeps the compiler from vectorising the loop.
constexpr Index kEntriesAhead = 96;

template <class Value, class Int, class Real>
double sparse_dot(const Value* a, const Int* rows, Index count, const Real* v) {
  Real even = 0;
  Real odd = 0;
  Index p = 0;
  for (; p + 4 <= count; p += 4) {
    __builtin_prefetch(a + p + kEntriesAhead);
    __builtin_prefetch(rows + p + kEntriesAhead);
    even += a[p] * v[rows[p]] + a[p + 2] * v[rows[p + 2]];
    odd += a[p + 1] * v[rows[p + 1]] + a[p + 3] * v[rows[p + 3]];
  }
  if (count & 2) {
    even += a[p] * v[rows[p]];
    odd += a[p + 1] * v[rows[p + 1]];
  }
  if (count & 1) even += a[count - 1] * v[rows[count - 1]];
  return even + odd;
}

// The rows are distinct, so several may be read before the first is written.
template <class Real>
void sparse_add(const Real* a, const std::int32_t* rows, Index count, Real factor, Real* v) {
  Index p = 0;
  for (; p + 4 <= count; p += 4) {
    Real* const targets[] = {v + rows[p], v + rows[p + 1], v + rows[p + 2], v + rows[p + 3]};
    Real sums[4];
    for (int k = 0; k < 4; ++k) sums[k] = *targets[k] + factor * a[p + k];
    for (int k = 0; k < 4; ++k) *targets[k] = sums[k];
  }
  for (; p < count; ++p) v[rows[p]] += factor * a[p];
}

template <class Real>
void sparse_dots(const Real* a, const std::int32_t* rows, Index count, const Real* v, double* out) {
  constexpr Index kVectors = kPackPadding / kLanes<Real>;
  constexpr Index kRun = 128;  // terms added in working precision
  for (Index k = 0; k < kPackPadding; ++k) out[k] = 0;
  for (Index begin = 0; begin < count; begin += kRun) {
    Vector<Real> sums[kVectors] = {};
    for (Index p = begin; p < least(begin + kRun, count); ++p) {
      for (Index k = 0; k < kVectors; ++k)
        sums[k] += a[p] * load<Real>(v + rows[p] * kPackPadding + k * kLanes<Real>);
    }
    Real flat[kPackPadding];
    __builtin_memcpy(flat, sums, sizeof(flat));
    for (Index k = 0; k < kPackPadding; ++k) out[k] += flat[k];
  }
}

template <int Count>
void sparse_dots_from(const double* a, const std::int32_t* rows, Index count, const double* v, Index pitch,
                      Index wanted, double* out) {
  Vector<double, 4> sums[Count] = {};
  for (Index p = 0; p < count; ++p) {
#pragma GCC unroll 6
    for (int k = 0; k < Count; ++k) {
      Vector<double, 4> four;
      __builtin_memcpy(&four, v + rows[p] * pitch + 4 * k, sizeof(four));
      sums[k] += a[p] * four;
    }
  }
  for (Index k = 0; k < least(4 * Count, wanted); ++k) out[k] = sums[k / 4][k % 4];
}

void sparse_dots_by_row(const double* a, const std::int32_t* rows, Index count, const double* v, Index width,
                        double* out) {
  constexpr decltype(&sparse_dots_from<1>) kLoops[] = {sparse_dots_from<1>, sparse_dots_from<2>,
                                                       sparse_dots_from<3>, sparse_dots_from<4>,
                                                       sparse_dots_from<5>, sparse_dots_from<6>};
  const Index pitch = (width + 3) / 4 * 4;
  for (Index k = 0; k < width; k += 24)
    kLoops[least((pitch - k) / 4, 6) - 1](a, rows, count, v + k, pitch, width - k, out + k);
}

}  // namespace
}  // namespace fpa
