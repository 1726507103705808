// Loops over the caller's dense matrix.
#pragma once

#include "kernels/simd.hpp"

namespace fpa {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces,misc-anonymous-namespace-in-header)

constexpr Index kDoubles = kLanes<double>;
// Several lines at once share the loads of v, and keep more reads from memory in flight.
constexpr int kStreams = 4;

template <class Value>
const Value* line(const Lines<Value>& lines, Index k) {
  return lines.starts ? lines.starts[k] : lines.base + k * lines.stride;
}

template <int Count, class Value>
void dots_from(const Lines<Value>& lines, Index first, const double* v, double* out) {
  const Value* a[Count];
  Vector<double> sums[Count] = {};
  for (int k = 0; k < Count; ++k) a[k] = line(lines, first + k);
  Index i = 0;
  for (; i + kDoubles <= lines.length; i += kDoubles) {
    for (int k = 0; k < Count; ++k) sums[k] += load<double>(a[k] + i) * load<double>(v + i);
  }
  double totals[Count];
  for (int k = 0; k < Count; ++k) totals[k] = total<double>(sums[k]);
  for (; i < lines.length; ++i) {
    for (int k = 0; k < Count; ++k) totals[k] += a[k][i] * v[i];
  }
  for (int k = 0; k < Count; ++k) out[first + k] = totals[k];
}

// One line alone would wait for each sum before the next.
template <class Value>
double dot_alone(const Value* a, const double* v, Index length) {
  Vector<double> sums[kStreams] = {};
  Index i = 0;
  for (; i + kStreams * kDoubles <= length; i += kStreams * kDoubles) {
    for (int k = 0; k < kStreams; ++k)
      sums[k] += load<double>(a + i + k * kDoubles) * load<double>(v + i + k * kDoubles);
  }
  for (; i + kDoubles <= length; i += kDoubles) sums[0] += load<double>(a + i) * load<double>(v + i);
  double sum = total<double>((sums[0] + sums[1]) + (sums[2] + sums[3]));
  for (; i < length; ++i) sum += a[i] * v[i];
  return sum;
}

template <class Value>
void dots(const Lines<Value>& lines, const double* v, double* out) {
  Index k = 0;
  for (; k + kStreams <= lines.count; k += kStreams) dots_from<kStreams>(lines, k, v, out);
  for (; k < lines.count; ++k) out[k] = dot_alone(line(lines, k), v, lines.length);
}

template <int Count, class Value>
void combine_from(const Lines<Value>& lines, Index first, const double* factors, double* v) {
  const Value* a[Count];
  double f[Count];
  for (int k = 0; k < Count; ++k) {
    a[k] = line(lines, first + k);
    f[k] = factors[first + k];
  }
  const Index length = lines.length;
  Index i = 0;
  for (; i + kDoubles <= length; i += kDoubles) {
    Vector<double> sum = load<double>(v + i);
    for (int k = 0; k < Count; ++k) sum += f[k] * load<double>(a[k] + i);
    store(v + i, sum);
  }
  for (; i < length; ++i) {
    for (int k = 0; k < Count; ++k) v[i] += f[k] * a[k][i];
  }
}

template <class Value>
void combine(const Lines<Value>& lines, const double* factors, double* v) {
  Index k = 0;
  for (; k + kStreams <= lines.count; k += kStreams) combine_from<kStreams>(lines, k, factors, v);
  for (; k < lines.count; ++k) combine_from<1>(lines, k, factors, v);
}

template <class Value>
void convert(const Value* __restrict a, Index length, double* __restrict out) {
  Index i = 0;
  for (; i + kDoubles <= length; i += kDoubles) store(out + i, load<double>(a + i));
  for (; i < length; ++i) out[i] = a[i];
}

// The hardware's prefetcher stops at each page. One page ahead keeps a single stream near full bandwidth.
constexpr Index kPrefetchBytes = 4096;

template <bool Weighted, class Value>
LineSummary summarise_line(const Value* a, Index length, const double* w, const double* r) {
  Vector<double> square = {};
  Vector<double> sum = {};
  Vector<double> dot = {};
  Vector<double> low = square + static_cast<double>(a[0]);
  Vector<double> high = low;
  Index i = 0;
  for (; i + kDoubles <= length; i += kDoubles) {
    __builtin_prefetch(reinterpret_cast<const char*>(a + i) + kPrefetchBytes, 0, 2);
    const Vector<double> value = load<double>(a + i);
    Vector<double> weighted = value;
    if constexpr (Weighted) weighted *= load<double>(w + i);
    square += weighted * value;
    sum += weighted;
    dot += value * load<double>(r + i);
    low = kLesser(low, value);
    high = kGreater(high, value);
  }
  LineSummary s{total<double>(square), total<double>(sum), total<double>(dot), fold<double>(low, kLesser),
                fold<double>(high, kGreater)};
  for (; i < length; ++i) {
    const double value = a[i];
    const double weighted = Weighted ? value * w[i] : value;
    s = {s.square + weighted * value, s.sum + weighted, s.dot + value * r[i], kLesser(s.least, value),
         kGreater(s.greatest, value)};
  }
  return s;
}

template <class Value>
LineSummary summarise(const Value* a, Index length, const double* w, const double* r) {
  return w ? summarise_line<true>(a, length, w, r) : summarise_line<false>(a, length, w, r);
}

template <int Count, class Value>
void summarise_rows_from(const Lines<Value>& rows, Index first, const double* w, const double* r,
                         double* __restrict squares, double* __restrict sums, double* __restrict dots) {
  const Value* a[Count];
  double weight[Count];
  double factor[Count];
  for (int k = 0; k < Count; ++k) {
    a[k] = line(rows, first + k);
    weight[k] = w ? w[first + k] : 1;
    factor[k] = r[first + k];
  }
  for (Index j = 0, length = rows.length; j < length; ++j) {
    for (int k = 0; k < Count; ++k) {
      const double value = a[k][j];
      squares[j] += weight[k] * value * value;
      sums[j] += weight[k] * value;
      dots[j] += factor[k] * value;
    }
  }
}

template <class Value>
void summarise_across(const Lines<Value>& rows, const double* w, const double* r, double* squares,
                      double* sums, double* dots) {
  Index k = 0;
  for (; k + kStreams <= rows.count; k += kStreams)
    summarise_rows_from<kStreams>(rows, k, w, r, squares, sums, dots);
  for (; k < rows.count; ++k) summarise_rows_from<1>(rows, k, w, r, squares, sums, dots);
}

constexpr Index kRows = 8;

bool adjacent(const Index* columns) {
  Index misses = 0;
  for (Index k = 1; k < kRows; ++k) misses |= columns[k] - columns[0] - k;
  return misses == 0;
}

// Three rounds of interleaving transpose a tile of 8 by 8, where a vector holds a row of it.
template <class Value>
void transpose_tile(const Value* source, Index stride, Value* const* targets, Index offset) {
  if constexpr (kRows * sizeof(Value) > kVectorBytes) {
    for (Index k = 0; k < kRows; ++k) {
      for (Index p = 0; p < kRows; ++p) targets[k][offset + p] = source[p * stride + k];
    }
  } else {
    Vector<Value, kRows> tile[4][kRows];
    for (Index p = 0; p < kRows; ++p) __builtin_memcpy(&tile[0][p], source + p * stride, sizeof(tile[0][p]));
#pragma GCC unroll 3
    for (int round = 0; round < 3; ++round) {
      for (Index p = 0; p < kRows / 2; ++p) {
        const auto upper = tile[round][p];
        const auto lower = tile[round][p + kRows / 2];
#ifdef __clang__
        tile[round + 1][2 * p] = __builtin_shufflevector(upper, lower, 0, 8, 1, 9, 2, 10, 3, 11);
        tile[round + 1][2 * p + 1] = __builtin_shufflevector(upper, lower, 4, 12, 5, 13, 6, 14, 7, 15);
#else
        using Places = decltype(upper < lower);
        tile[round + 1][2 * p] = __builtin_shuffle(upper, lower, Places{0, 8, 1, 9, 2, 10, 3, 11});
        tile[round + 1][2 * p + 1] = __builtin_shuffle(upper, lower, Places{4, 12, 5, 13, 6, 14, 7, 15});
#endif
      }
    }
    for (Index k = 0; k < kRows; ++k) __builtin_memcpy(targets[k] + offset, &tile[3][k], sizeof(tile[3][k]));
  }
}

// Each step fills one vector of a target from as many rows, and asks for the rows two steps ahead.
template <class Value>
void gather(const Lines<Value>& rows, const Index* columns, Index count, Value* const* targets) {
  const Index stride = rows.stride;
  Index i = 0;
  for (; i + kRows <= rows.count; i += kRows) {
    const Index ahead = least(2 * kRows, rows.count - kRows - i) * stride;
    Index asked = -kRows;
    for (Index k = 0; k < count; ++k) {
      const Value* source = rows.base + i * stride + columns[k];
      if (k + kRows <= count && adjacent(columns + k)) {
        for (Index p = 0; p < kRows; ++p) __builtin_prefetch(source + ahead + p * stride + kRows - 1, 0, 2);
        transpose_tile(source, stride, targets + k, i);
        k += kRows - 1;
        continue;
      }
      if (columns[k] / kRows != asked) {
        asked = columns[k] / kRows;
        for (Index p = 0; p < kRows; ++p) __builtin_prefetch(source + ahead + p * stride, 0, 2);
      }
      Vector<Value, kRows> values;
      for (Index p = 0; p < kRows; ++p) values[p] = source[p * stride];
      __builtin_memcpy(targets[k] + i, &values, sizeof(values));
    }
  }
  for (; i < rows.count; ++i) {
    for (Index k = 0; k < count; ++k) targets[k][i] = rows.base[i * stride + columns[k]];
  }
}

// Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits.
constexpr double kRounder = 6755399441055744.0;

template <class Integer>
Integer low_bits(double rounded) {
  return static_cast<Integer>(__builtin_bit_cast(std::int64_t, rounded));
}

// Without AVX-512, GCC narrows by a long chain of shuffles.
#if defined(__AVX2__) && !defined(__AVX512F__)
__m128i to_int16(Vector<double> low, Vector<double> high) {
  return _mm_packs_epi32(_mm256_cvtpd_epi32(low), _mm256_cvtpd_epi32(high));
}
#endif

template <class Value>
void quantise(const Value* a, Index length, double centre, double scale, std::int8_t* __restrict out) {
  Index i = 0;
#ifdef __AVX512F__
  for (; i + kDoubles <= length; i += kDoubles) {
    const Vector<double> rounded = (load<double>(a + i) - centre) * scale + kRounder;
    _mm512_mask_cvtepi64_storeu_epi8(out + i, 0xff, __m512i(rounded));
  }
#elif defined(__AVX2__)
  const auto scaled = [&](Index first) { return (load<double>(a + first) - centre) * scale; };
  for (; i + 4 * kDoubles <= length; i += 4 * kDoubles) {
    const __m128i levels = _mm_packs_epi16(to_int16(scaled(i), scaled(i + kDoubles)),
                                           to_int16(scaled(i + 2 * kDoubles), scaled(i + 3 * kDoubles)));
    __builtin_memcpy(out + i, &levels, sizeof(levels));
  }
#endif
  for (; i < length; ++i) out[i] = low_bits<std::int8_t>((a[i] - centre) * scale + kRounder);
}

}  // namespace
}  // namespace fpa
