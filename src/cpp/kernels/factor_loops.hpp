// Gram products and the Cholesky factor.
#pragma once

#include "kernels/dense_loops.hpp"

namespace fpa {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces,misc-anonymous-namespace-in-header)

// A tile of sums, and a vector from each of its lines, fill the registers: 32 with AVX-512, else 16.
constexpr int kTileHeight = 4;
constexpr int kTileWidth = kVectorBytes == 64 ? 4 : 3;

template <int Height, int Width, class Real>
void gram_tile(const Real* x, Index x_stride, const Real* y, Index y_stride, Index length, double* out,
               Index stride) {
  Vector<Real> sums[Height][Width] = {};
  Index p = 0;
  for (; p + kLanes<Real> <= length; p += kLanes<Real>) {
    Vector<Real> right[Width];
    for (int j = 0; j < Width; ++j) right[j] = load<Real>(y + j * y_stride + p);
    for (int i = 0; i < Height; ++i) {
      Vector<Real> left = load<Real>(x + i * x_stride + p);
#ifdef __AVX2__
      asm("" : "+v"(left));  // keeps it in a register: GCC would load it again for each product
#endif
      for (int j = 0; j < Width; ++j) sums[i][j] += left * right[j];
    }
  }
#pragma GCC unroll 4
  for (int i = 0; i < Height; ++i) {
#pragma GCC unroll 4
    for (int j = 0; j < Width; ++j) out[i * stride + j] += total<Real>(sums[i][j]);
  }
  for (; p < length; ++p) {
    for (int i = 0; i < Height; ++i) {
      for (int j = 0; j < Width; ++j) out[i * stride + j] += x[i * x_stride + p] * y[j * y_stride + p];
    }
  }
}

template <int Height, class Real>
void gram_strip(const Real* x, Index x_stride, const Lines<Real>& y, double* out, Index stride) {
  Index j = 0;
  for (; j + kTileWidth <= y.count; j += kTileWidth) {
    gram_tile<Height, kTileWidth>(x, x_stride, y.base + j * y.stride, y.stride, y.length, out + j, stride);
  }
  for (; j < y.count; ++j)
    gram_tile<Height, 1>(x, x_stride, y.base + j * y.stride, y.stride, y.length, out + j, stride);
}

template <class Real>
void gram(const Lines<Real>& x, const Lines<Real>& y, double* out, Index stride) {
  Index i = 0;
  for (; i + kTileHeight <= x.count; i += kTileHeight) {
    gram_strip<kTileHeight>(x.base + i * x.stride, x.stride, y, out + i * stride, stride);
  }
  for (; i < x.count; ++i) gram_strip<1>(x.base + i * x.stride, x.stride, y, out + i * stride, stride);
}

// R[row + i][column + j] -= sum over p in [top, bottom) of R[p][row + i] R[p][column + j], for Width vectors
// of j. The hardware cannot foresee a walk down a column, so it asks for the columns that come next.
template <int Height, int Width>
void eliminate_tile(double* r, Index stride, Index top, Index bottom, Index row, Index column) {
  Vector<double> sums[Height][Width] = {};
  const Index ahead = column + Width * kDoubles + row / kTileHeight % Width * 8;
  for (const double* above = r + top * stride; above < r + bottom * stride; above += stride) {
    __builtin_prefetch(above + ahead, 0, 2);
    for (int j = 0; j < Width; ++j) {
      const Vector<double> right = load<double>(above + column + j * kDoubles);
      for (int i = 0; i < Height; ++i) sums[i][j] += above[row + i] * right;
    }
  }
#pragma GCC unroll 8
  for (int i = 0; i < Height; ++i) {
#pragma GCC unroll 4
    for (int j = 0; j < Width; ++j) {
      double* target = r + (row + i) * stride + column + j * kDoubles;
      store(target, load<double>(target) - sums[i][j]);
    }
  }
}

// So many rows of a panel's columns and a tile's stay in the first-level cache.
constexpr Index kDepth = 64;

template <int Width>
void eliminate_columns(double* r, Index stride, Index top, Index first, Index last, Index column) {
  const Index bottom = least(top + kDepth, first);
  Index row = first;
  // One vector needs more rows to keep the multipliers busy.
  for (; Width == 1 && row + 2 * kTileHeight <= last; row += 2 * kTileHeight)
    eliminate_tile<2 * kTileHeight, 1>(r, stride, top, bottom, row, column);
  for (; row + kTileHeight <= last; row += kTileHeight)
    eliminate_tile<kTileHeight, Width>(r, stride, top, bottom, row, column);
  for (; row < last; ++row) eliminate_tile<1, Width>(r, stride, top, bottom, row, column);
}

// The last vector of a row may reach past `end`: rows have room for that, and threads cut at whole vectors.
void factor_rows(double* r, Index stride, Index first, Index last, Index begin, Index end,
                 double least_pivot) {
  for (Index top = 0; top < first; top += kDepth) {
    Index column = begin;
    constexpr int kWidth = kTileWidth / 2 * 2;  // divides a panel
    for (; column + (kWidth - 1) * kDoubles < end; column += kWidth * kDoubles) {
      eliminate_columns<kWidth>(r, stride, top, first, last, column);
    }
    for (; column < end; column += kDoubles) eliminate_columns<1>(r, stride, top, first, last, column);
  }
  for (Index i = first; i < last; ++i) {
    double* row = r + i * stride;
    for (Index j = begin; j < end; j += kDoubles) {
      Vector<double> sum = load<double>(row + j);
      for (Index p = first; p < i; ++p) sum -= r[p * stride + i] * load<double>(r + p * stride + j);
      store(row + j, sum);
    }
    if (i >= begin) row[i] = row[i] >= least_pivot ? __builtin_sqrt(row[i]) : 0;
    const double scale = row[i] > 0 ? 1 / row[i] : 0;
    for (Index j = i >= begin ? i + 1 : begin; j < end; ++j) row[j] *= scale;
  }
}

void rotate(double* __restrict a, double* __restrict b, Index length, double c, double s) {
  for (Index i = 0; i < length; ++i) {
    const double first = a[i];
    a[i] = c * first + s * b[i];
    b[i] = c * b[i] - s * first;
  }
}

void solve_factored(const double* r, Index stride, Index size, double* v) {
  const auto divided = [&](double value, Index i) {
    return r[i * stride + i] > 0 ? value / r[i * stride + i] : 0;
  };
  for (Index first = 0; first < size; first += kStreams) {
    const Index last = least(first + kStreams, size);
    double factors[kStreams];
    for (Index i = first; i < last; ++i) {
      for (Index p = first; p < i; ++p) v[i] -= r[p * stride + i] * v[p];
      v[i] = divided(v[i], i);
      factors[i - first] = -v[i];
    }
    combine<double>({r + first * stride + last, stride, last - first, size - last}, factors, v + last);
  }
  for (Index last = size; last > 0; last -= kStreams) {
    const Index first = last - least(last, kStreams);
    double known[kStreams];
    dots<double>({r + first * stride + last, stride, last - first, size - last}, v + last, known);
    for (Index i = last - 1; i >= first; --i) {
      for (Index j = i + 1; j < last; ++j) known[i - first] += r[i * stride + j] * v[j];
      v[i] = divided(v[i] - known[i - first], i);
    }
  }
}

}  // namespace
}  // namespace fpa
