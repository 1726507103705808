// Loops of the tall engine. Each row, and each column, has kLaneCount values side by side: one for each fit.
#pragma once

#include "kernels/dense_loops.hpp"

namespace fpa {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces,misc-anonymous-namespace-in-header)

constexpr int kLaneVectors = kLaneCount / kDoubles;
constexpr int kPanelVectors = kPanel / kDoubles;

template <int Count>
void lane_product_of(const double* a, Index down, Index across, Index ins, const double* v, double* out) {
  Vector<double> sums[Count][kLaneVectors];
  for (int i = 0; i < Count; ++i) {
    for (int l = 0; l < kLaneVectors; ++l) sums[i][l] = load<double>(out + i * kLaneCount + l * kDoubles);
  }
  for (Index k = 0; k < ins; ++k, a += across, v += kLaneCount) {
#pragma GCC unroll 8
    for (int l = 0; l < kLaneVectors; ++l) {
      Vector<double> right = load<double>(v + l * kDoubles);
#ifdef __AVX2__
      asm("" : "+v"(right));  // keeps it in a register: GCC would load it again for each product
#endif
#pragma GCC unroll 8
      for (int i = 0; i < Count; ++i) sums[i][l] += a[i * down] * right;
    }
  }
  for (int i = 0; i < Count; ++i) {
    for (int l = 0; l < kLaneVectors; ++l) store(out + i * kLaneCount + l * kDoubles, sums[i][l]);
  }
}

void lane_product(const double* a, Index down, Index across, Index outs, Index ins, const double* v,
                  double* out) {
  constexpr int kAtOnce = kVectorBytes == 64   ? 6
                          : kVectorBytes == 32 ? 3
                                               : 1;  // whose sums fill the registers
  Index i = 0;
  for (; i + kAtOnce <= outs; i += kAtOnce)
    lane_product_of<kAtOnce>(a + i * down, down, across, ins, v, out + i * kLaneCount);
  for (; kAtOnce > 1 && i + 2 <= outs; i += 2)
    lane_product_of<2>(a + i * down, down, across, ins, v, out + i * kLaneCount);
  for (; i < outs; ++i) lane_product_of<1>(a + i * down, down, across, ins, v, out + i * kLaneCount);
}

void lane_times(const SparseRows& given, const double* x, double* u) {
  const SparseRows rows = given;
  for (Index i = 0; i < rows.count; ++i, u += kLaneCount) {
    Vector<double> sums[kLaneVectors];
    for (int l = 0; l < kLaneVectors; ++l) sums[l] = load<double>(u + l * kDoubles);
    for (Index p = rows.starts[i], end = rows.starts[i + 1]; p < end; ++p) {
      const double* own = x + rows.slots[p] * kLaneCount;
      for (int l = 0; l < kLaneVectors; ++l) sums[l] += rows.values[p] * load<double>(own + l * kDoubles);
    }
    for (int l = 0; l < kLaneVectors; ++l) store(u + l * kDoubles, sums[l]);
  }
}

template <bool Squared>
void lane_transpose_times(const SparseRows& given, const double* v, double* out, double* total) {
  const SparseRows rows = given;
  Vector<double> sums[kLaneVectors] = {};
  for (Index i = 0; i < rows.count; ++i, v += kLaneCount) {
    Vector<double> row[kLaneVectors];
    for (int l = 0; l < kLaneVectors; ++l) {
      row[l] = load<double>(v + l * kDoubles);
      if constexpr (Squared) sums[l] += row[l];
    }
    for (Index p = rows.starts[i], end = rows.starts[i + 1]; p < end; ++p) {
      double* own = out + rows.slots[p] * kLaneCount;
      const double value = Squared ? rows.values[p] * rows.values[p] : rows.values[p];
      for (int l = 0; l < kLaneVectors; ++l)
        store(own + l * kDoubles, load<double>(own + l * kDoubles) + value * row[l]);
    }
  }
  for (int l = 0; l < kLaneVectors && Squared; ++l)
    store(total + l * kDoubles, load<double>(total + l * kDoubles) + sums[l]);
}

void lane_transpose_times(const SparseRows& rows, const double* v, double* out) {
  lane_transpose_times<false>(rows, v, out, nullptr);
}

void lane_squares(const SparseRows& rows, const double* v, double* out) {
  lane_transpose_times<true>(rows, v, out, out);
}

void spread_over_lanes(const double* by_row, Index count, const double* by_lane, double* out) {
  Vector<double> lanes[kLaneVectors];
  for (int l = 0; l < kLaneVectors; ++l) lanes[l] = load<double>(by_lane + l * kDoubles);
  for (Index i = 0; i < count; ++i, out += kLaneCount) {
    const double value = by_row ? by_row[i] : 1;
    for (int l = 0; l < kLaneVectors; ++l) store(out + l * kDoubles, value * lanes[l]);
  }
}

void sum_slopes(const double* slope, const double* w, Index count, double* sizes, double* squares) {
  Vector<double> size[kLaneVectors] = {};
  Vector<double> square[kLaneVectors] = {};
  for (Index i = 0; i < count; ++i, slope += kLaneCount) {
    const double inverse = !w ? 1 : w[i] > 1e-300 ? 1 / w[i] : 0;
    for (int l = 0; l < kLaneVectors; ++l) {
      const Vector<double> value = load<double>(slope + l * kDoubles);
      size[l] += kGreater(value, -value);
      square[l] += value * inverse * value;
    }
  }
  for (int l = 0; l < kLaneVectors; ++l) {
    store(sizes + l * kDoubles, load<double>(sizes + l * kDoubles) + size[l]);
    store(squares + l * kDoubles, load<double>(squares + l * kDoubles) + square[l]);
  }
}

void distances_from_first(const double* u, const double* w, Index count, double* peaks) {
  Vector<double> peak[kLaneVectors];
  for (int l = 0; l < kLaneVectors; ++l) peak[l] = load<double>(peaks + l * kDoubles);
  for (Index i = 0; i < count; ++i, u += kLaneCount) {
    if (w && w[i] == 0) continue;
    for (int l = 0; l < kLaneVectors; ++l) {
      const Vector<double> apart = load<double>(u + l * kDoubles) - u[0];
      peak[l] = kGreater(peak[l], kGreater(apart, -apart));
    }
  }
  for (int l = 0; l < kLaneVectors; ++l) store(peaks + l * kDoubles, peak[l]);
}

// The last panel's loads run into the next row, and are masked. Those that would run past the last row use a
// copy.
void pack_panels(const double* a, Index width, Index count, const double* w, double* plain,
                 double* weighted) {
  for (Index first = 0; first < width; first += kPanel) {
    double wanted[kPanel];
    for (Index j = 0; j < kPanel; ++j) wanted[j] = first + j < width ? 1 : 0;
    for (Index i = 0; i < count; ++i, plain += kPanel, weighted += kPanel) {
      const double* row = a + i * width + first;
      double last[kPanel];
      if (i * width + first + kPanel > count * width) {
        for (Index j = 0; j < kPanel; ++j) last[j] = first + j < width ? row[j] : 0;
        row = last;
      }
      for (int l = 0; l < kPanelVectors; ++l) {
        const Vector<double> zero = {};
        const Vector<double> value =
            load<double>(wanted + l * kDoubles) > zero ? load<double>(row + l * kDoubles) : zero;
        store(plain + l * kDoubles, value);
        store(weighted + l * kDoubles, w[i] * value);
      }
    }
  }
}

// kDoubles rows of the triangle, in one panel of its columns.
void panel_tile(const double* left, const double* right, Index count, double* out, Index pitch) {
  Vector<double> sums[kDoubles][kPanelVectors] = {};
  for (Index p = 0; p < count; ++p, left += kPanel, right += kPanel) {
#pragma GCC unroll 8
    for (int l = 0; l < kPanelVectors; ++l) {
      Vector<double> row = load<double>(right + l * kDoubles);
#ifdef __AVX2__
      asm("" : "+v"(row));
#endif
#pragma GCC unroll 8
      for (int i = 0; i < kDoubles; ++i) sums[i][l] += left[i] * row;
    }
  }
#pragma GCC unroll 8
  for (int i = 0; i < kDoubles; ++i) {
#pragma GCC unroll 8
    for (int l = 0; l < kPanelVectors; ++l) {
      double* target = out + i * pitch + l * kDoubles;
      store(target, load<double>(target) + sums[i][l]);
    }
  }
}

void panel_products(const double* plain, const double* weighted, Index width, Index count, double* triangle) {
  for (Index first = 0; first < width; first += kPanel) {
    const Index pitch = first + kPanel;
    for (Index j = 0; j <= first; j += kPanel) {
      for (Index i = 0; i < least(kPanel, width - first); i += kDoubles)
        panel_tile(weighted + first * count + i, plain + j * count, count, triangle + i * pitch + j, pitch);
    }
    triangle += kPanel * pitch;
  }
}

void row_products(const SparseRows& given, const double* w, const double* weighted, Index width,
                  const Index* offsets, Index coupled, double* triangle) {
  const SparseRows rows = given;
  for (Index i = 0; i < rows.count; ++i) {
    const Index begin = rows.starts[i];
    for (Index p = begin, end = rows.starts[i + 1]; p < end; ++p) {
      double* line = triangle + offsets[rows.slots[p]];
      const double value = rows.values[p];
      for (Index first = 0; first < width; first += kPanel) {
        const double* dense = weighted + first * rows.count + i * kPanel;
        for (int l = 0; l < kPanelVectors; ++l) {
          double* target = line + first + l * kDoubles;
          store(target, load<double>(target) + value * load<double>(dense + l * kDoubles));
        }
      }
      const double factor = w[i] * value;
      for (Index q = begin; q <= p; ++q) line[least(rows.slots[q], coupled)] += factor * rows.values[q];
    }
  }
}

}  // namespace
}  // namespace fpa
