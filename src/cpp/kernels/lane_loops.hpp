// Loops of the tall engine. Each row, and each column, has kFitLanes values side by side: one for each fit.
#pragma once

#include "kernels/dense_loops.hpp"

namespace fpa {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces,misc-anonymous-namespace-in-header)

template <int Vectors, int Count>
void lane_product_of(const double* a, Index down, Index across, Index ins, const double* v, double* out) {
  Vector<double> sums[Count][Vectors];
  for (int i = 0; i < Count; ++i) {
    for (int l = 0; l < Vectors; ++l) sums[i][l] = load<double>(out + i * kFitLanes + l * kDoubles);
  }
  for (Index k = 0; k < ins; ++k, a += across, v += kFitLanes) {
#pragma GCC unroll 8
    for (int l = 0; l < Vectors; ++l) {
      Vector<double> right = load<double>(v + l * kDoubles);
#ifdef __AVX2__
      asm("" : "+v"(right));  // keeps it in a register: GCC would load it again for each product
#endif
#pragma GCC unroll 8
      for (int i = 0; i < Count; ++i) sums[i][l] += a[i * down] * right;
    }
  }
  for (int i = 0; i < Count; ++i) {
    for (int l = 0; l < Vectors; ++l) store(out + i * kFitLanes + l * kDoubles, sums[i][l]);
  }
}

template <int Vectors>
void lane_product(const double* a, Index down, Index across, Index outs, Index ins, const double* v,
                  double* out) {
  constexpr int kAtOnce = least(12 / Vectors, 6);  // whose sums fill the registers
  Index i = 0;
  for (; i + kAtOnce <= outs; i += kAtOnce)
    lane_product_of<Vectors, kAtOnce>(a + i * down, down, across, ins, v, out + i * kFitLanes);
  for (; kAtOnce > 2 && i + 2 <= outs; i += 2)
    lane_product_of<Vectors, 2>(a + i * down, down, across, ins, v, out + i * kFitLanes);
  for (; i < outs; ++i) lane_product_of<Vectors, 1>(a + i * down, down, across, ins, v, out + i * kFitLanes);
}

template <int Vectors>
void lane_times(const SparseRows& given, const double* offset, const double* x, double* u) {
  const SparseRows rows = given;
  for (Index i = 0; i < rows.count; ++i, u += kFitLanes) {
    Vector<double> sums[Vectors];
    for (int l = 0; l < Vectors; ++l) sums[l] = (offset ? offset[i] : 0) - Vector<double>{};
    for (Index p = rows.starts[i], end = rows.starts[i + 1]; p < end; ++p) {
      const double* own = x + rows.slots[p] * kFitLanes;
      for (int l = 0; l < Vectors; ++l) sums[l] += rows.values[p] * load<double>(own + l * kDoubles);
    }
    for (int l = 0; l < Vectors; ++l) store(u + l * kDoubles, sums[l]);
  }
}

template <int Vectors>
void add_to_lanes(double* out, double factor, const Vector<double> (&values)[Vectors]) {
  for (int l = 0; l < Vectors; ++l)
    store(out + l * kDoubles, load<double>(out + l * kDoubles) + factor * values[l]);
}

template <int Vectors, bool Squares>
void lane_transpose_times(const SparseRows& given, const double* v, const double* second, double* out,
                          double* squares) {
  const SparseRows rows = given;
  Vector<double> sums[Vectors] = {};
  for (Index i = 0; i < rows.count; ++i) {
    Vector<double> row[Vectors];
    Vector<double> other[Vectors];
    for (int l = 0; l < Vectors; ++l) {
      row[l] = load<double>(v + i * kFitLanes + l * kDoubles);
      if constexpr (Squares) sums[l] += other[l] = load<double>(second + i * kFitLanes + l * kDoubles);
    }
    for (Index p = rows.starts[i], end = rows.starts[i + 1]; p < end; ++p) {
      const Index at = rows.slots[p] * kFitLanes;
      const double value = rows.values[p];
      add_to_lanes(out + at, value, row);
      if constexpr (Squares) add_to_lanes(squares + at, value * value, other);
    }
  }
  if constexpr (Squares) add_to_lanes(squares, 1, sums);
}

template <int Vectors>
void lane_transpose_times(const SparseRows& rows, const double* v, double* out) {
  lane_transpose_times<Vectors, false>(rows, v, nullptr, out, nullptr);
}

template <int Vectors>
void spread_over_lanes(const double* by_row, Index count, const double* by_lane, double* out) {
  Vector<double> lanes[Vectors];
  for (int l = 0; l < Vectors; ++l) lanes[l] = load<double>(by_lane + l * kDoubles);
  for (Index i = 0; i < count; ++i, out += kFitLanes) {
    const double value = by_row ? by_row[i] : 1;
    for (int l = 0; l < Vectors; ++l) store(out + l * kDoubles, value * lanes[l]);
  }
}

template <int Vectors>
void sum_slopes(const double* slope, const double* w, Index count, double* sizes, double* squares) {
  Vector<double> size[Vectors] = {};
  Vector<double> square[Vectors] = {};
  for (Index i = 0; i < count; ++i, slope += kFitLanes) {
    const double inverse = !w ? 1 : w[i] > 1e-300 ? 1 / w[i] : 0;
    for (int l = 0; l < Vectors; ++l) {
      const Vector<double> value = load<double>(slope + l * kDoubles);
      size[l] += kGreater(value, -value);
      square[l] += value * inverse * value;
    }
  }
  add_to_lanes(sizes, 1, size);
  add_to_lanes(squares, 1, square);
}

template <int Vectors>
void distances_from_first(const double* u, const double* w, Index count, double* peaks) {
  Vector<double> peak[Vectors];
  for (int l = 0; l < Vectors; ++l) peak[l] = load<double>(peaks + l * kDoubles);
  for (Index i = 0; i < count; ++i, u += kFitLanes) {
    if (w && w[i] == 0) continue;
    for (int l = 0; l < Vectors; ++l) {
      const Vector<double> apart = load<double>(u + l * kDoubles) - u[0];
      peak[l] = kGreater(peak[l], kGreater(apart, -apart));
    }
  }
  for (int l = 0; l < Vectors; ++l) store(peaks + l * kDoubles, peak[l]);
}

template <Index Lanes, int Vectors = (Lanes + kDoubles - 1) / kDoubles>
constexpr LaneKernels kLaneLoops{lane_product<Vectors>,         lane_times<Vectors>,
                                 lane_transpose_times<Vectors>, lane_transpose_times<Vectors, true>,
                                 spread_over_lanes<Vectors>,    sum_slopes<Vectors>,
                                 distances_from_first<Vectors>};

}  // namespace
}  // namespace fpa
