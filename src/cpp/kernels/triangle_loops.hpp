// Loops that sum one Hessian of the tall engine.
#pragma once

#include "kernels/dense_loops.hpp"

namespace fpa {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces,misc-anonymous-namespace-in-header)

constexpr int kPanelVectors = kPanel / kDoubles;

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
