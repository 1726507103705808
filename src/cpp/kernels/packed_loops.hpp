// Loops over our own narrow copies of columns.
#pragma once

#include "kernels/dense_loops.hpp"

namespace fpa {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces,misc-anonymous-namespace-in-header)

// Adds up the vectors term(i) over [0, length). ahead(i, count) comes before each run of `count` entries.
template <class Real, class Term, class Ahead>
double add_up(Index length, Term term, Ahead ahead) {
  constexpr Index kStep = kLanes<Real>;
  Vector<Real> sums[4] = {};
  Index i = 0;
  for (; i + 4 * kStep <= length; i += 4 * kStep) {
    ahead(i, 4 * kStep);
    for (int k = 0; k < 4; ++k) sums[k] += term(i + k * kStep);
  }
  for (; i < length; i += kStep) sums[0] += term(i);
  return total<Real>((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

template <class Stored, class Real>
double pack_dot(const Stored* a, const Real* v, Index length) {
  return add_up<Real>(
      length, [=](Index i) { return load<Real>(a + i) * load<Real>(v + i); }, [](Index, Index) {});
}

template <class Stored, class Real>
void pack_add(const Stored* a, Real factor, Real* v, Index length) {
#pragma GCC unroll 2
  for (Index i = 0; i < length; i += kLanes<Real>)
    store(v + i, load<Real>(v + i) + factor * load<Real>(a + i));
}

template <class Stored, class Real>
double pack_add_then_dot(const Stored* a, Real factor, Real* v, Index length, const Stored* next,
                         const Stored* later) {
  const auto fetch = [=](Index i, Index count) {
    for (Index k = 0; k < count; k += 64 / sizeof(Stored)) __builtin_prefetch(later + i + k, 0, 2);
  };
  const auto plain = [=](Index i) { return load<Real>(next + i) * load<Real>(v + i); };
  const auto added = [=](Index i) {
    const Vector<Real> value = load<Real>(v + i) + factor * load<Real>(a + i);
    store(v + i, value);
    return load<Real>(next + i) * value;
  };
  return factor == 0 ? add_up<Real>(length, plain, fetch) : add_up<Real>(length, added, fetch);
}

// The column is read and widened once for this many vectors.
constexpr Index kVectorsAtOnce = 4;

template <class Stored, class Real>
void pack_dot_each(const Stored* a, const Real* v, Index length, Index count, double* out) {
  constexpr Index kStep = kLanes<Real>;
  constexpr Index kRun = least(2, kPackPadding / kStep);
  Index first = 0;
  for (; first + kVectorsAtOnce <= count; first += kVectorsAtOnce) {
    Vector<Real> sums[kVectorsAtOnce][2] = {};
    for (Index i = 0; i < length; i += kRun * kStep) {
#pragma GCC unroll 2
      for (Index r = 0; r < kRun; ++r) {
        const Vector<Real> entries = load<Real>(a + i + r * kStep);
#pragma GCC unroll 4
        for (Index k = 0; k < kVectorsAtOnce; ++k)
          sums[k][r] += entries * load<Real>(v + (first + k) * length + i + r * kStep);
      }
    }
#pragma GCC unroll 4
    for (Index k = 0; k < kVectorsAtOnce; ++k) out[first + k] = total<Real>(sums[k][0] + sums[k][1]);
  }
  for (; first < count; ++first) out[first] = pack_dot(a, v + first * length, length);
}

template <class Stored, class Real>
void pack_add_each(const Stored* a, const double* factors, double scale, Real* v, Index length, Index count) {
  Index first = 0;
  for (; first + kVectorsAtOnce <= count; first += kVectorsAtOnce) {
    Real own[kVectorsAtOnce];
    for (Index k = 0; k < kVectorsAtOnce; ++k) own[k] = static_cast<Real>(scale * factors[first + k]);
    for (Index i = 0; i < length; i += kLanes<Real>) {
      const Vector<Real> entries = load<Real>(a + i);
#pragma GCC unroll 4
      for (Index k = 0; k < kVectorsAtOnce; ++k) {
        Real* place = v + (first + k) * length + i;
        store(place, load<Real>(place) + own[k] * entries);
      }
    }
  }
  for (; first < count; ++first)
    pack_add(a, static_cast<Real>(scale * factors[first]), v + first * length, length);
}

template <bool Weighted>
Narrowed narrow_line(const double* a, Index length, double centre, const double* w,
                     std::int16_t* __restrict out) {
  const auto entry = [&](Index i) { return Weighted ? (a[i] - centre) * w[i] : a[i] - centre; };
  const auto entries = [&](Index i) {
    const Vector<double> value = load<double>(a + i) - centre;
    return Weighted ? value * load<double>(w + i) : value;
  };
  Vector<double> peaks = {};
  Vector<double> squares = {};
  Index i = 0;
  for (; i + kDoubles <= length; i += kDoubles) {
    __builtin_prefetch(reinterpret_cast<const char*>(a + i) + kPrefetchBytes / 2, 0, 2);
    const Vector<double> value = entries(i);
    peaks = kGreater(peaks, value * value);
    squares += value * value;
  }
  double peak = fold<double>(peaks, kGreater);
  double square = total<double>(squares);
  for (; i < length; ++i) {
    peak = kGreater(peak, entry(i) * entry(i));
    square += entry(i) * entry(i);
  }
  const double scale = peak > 1e-300 ? 32767 / __builtin_sqrt(peak) : 1;
  i = 0;
#if defined(__AVX2__) && !defined(__AVX512F__)
  for (; i + 2 * kDoubles <= length; i += 2 * kDoubles) {
    const __m128i levels = to_int16(entries(i) * scale, entries(i + kDoubles) * scale);
    __builtin_memcpy(out + i, &levels, sizeof(levels));
  }
#endif
  for (; i < length; ++i) out[i] = low_bits<std::int16_t>(entry(i) * scale + kRounder);
  return {scale, square};
}

Narrowed narrow(const double* a, Index length, double centre, const double* w, std::int16_t* out) {
  return w ? narrow_line<true>(a, length, centre, w, out) : narrow_line<false>(a, length, centre, w, out);
}

void widen(const std::int16_t* a, Index length, float* out) {
  for (Index i = 0; i < length; i += kLanes<float>) store(out + i, load<float>(a + i));
}

// This many products of 8 and 16 bits fit in 32.
constexpr Index kExactRun = 512;

#ifdef __AVX2__
// Sums of the products of kStreams lines with v over [begin, end), whose length is a multiple of 16.
void integer_run(const std::int8_t* const* a, const std::int16_t* v, Index begin, Index end, Index ahead,
                 std::int32_t* out) {
  __m256i sums[kStreams] = {};
  Index i = begin;
#ifdef __AVX512F__
  if (end - begin >= 256) {
    __m512i wide[kStreams] = {};
    for (; i + 32 <= end; i += 32) {
      for (int k = 0; k < kStreams; ++k) {
        if (i % 64 == 0) __builtin_prefetch(a[k] + i + ahead, 0, 2);
        const __m512i levels =
            _mm512_cvtepi8_epi16(_mm256_loadu_si256(reinterpret_cast<const __m256i*>(a[k] + i)));
        wide[k] = _mm512_add_epi32(wide[k], _mm512_madd_epi16(levels, _mm512_loadu_si512(v + i)));
      }
    }
    for (int k = 0; k < kStreams; ++k) {
      sums[k] = _mm256_add_epi32(_mm512_maskz_extracti64x4_epi64(0xf, wide[k], 0),
                                 _mm512_maskz_extracti64x4_epi64(0xf, wide[k], 1));
    }
  }
#endif
  for (; i < end; i += 16) {
    const __m256i multipliers = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(v + i));
    __builtin_prefetch(a[i / 16 % kStreams] + i + ahead, 0, 2);
    for (int k = 0; k < kStreams; ++k) {
      const __m256i levels =
          _mm256_cvtepi8_epi16(_mm_loadu_si128(reinterpret_cast<const __m128i*>(a[k] + i)));
      sums[k] = _mm256_add_epi32(sums[k], _mm256_madd_epi16(levels, multipliers));
    }
  }
  const __m256i halves =
      _mm256_hadd_epi32(_mm256_hadd_epi32(sums[0], sums[1]), _mm256_hadd_epi32(sums[2], sums[3]));
  _mm_storeu_si128(reinterpret_cast<__m128i*>(out),
                   _mm_add_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256(halves, 1)));
}
#else
void integer_run(const std::int8_t* const* a, const std::int16_t* v, Index begin, Index end, Index /*ahead*/,
                 std::int32_t* out) {
  std::int32_t sums[kStreams] = {};
  for (Index i = begin; i < end; ++i) {
    for (int k = 0; k < kStreams; ++k) sums[k] += static_cast<std::int16_t>(a[k][i]) * v[i];
  }
  for (int k = 0; k < kStreams; ++k) out[k] = sums[k];
}
#endif

void integer_dots(const Lines<std::int8_t>& lines, const std::int16_t* v, double* out) {
  // What follows a short line is the next stream, so ask for the same place in a later batch.
  const Index batch = kStreams * lines.stride;
  const Index ahead =
      lines.stride > 2 * kPrefetchBytes ? kPrefetchBytes / 4 : (kPrefetchBytes / batch + 1) * batch;
  for (Index first = 0; first < lines.count; first += kStreams) {
    const std::int8_t* a[kStreams];
    for (int k = 0; k < kStreams; ++k) a[k] = lines.base + least(first + k, lines.count - 1) * lines.stride;
    double totals[kStreams] = {};
    for (Index begin = 0; begin < lines.length; begin += kExactRun) {
      std::int32_t sums[kStreams];
      integer_run(a, v, begin, least(begin + kExactRun, lines.length), ahead, sums);
      for (int k = 0; k < kStreams; ++k) totals[k] += sums[k];
    }
    if (first + kStreams <= lines.count) {
      __builtin_memcpy(out + first, totals, sizeof(totals));
    } else {
      for (Index k = first; k < lines.count; ++k) out[k] = totals[k - first];
    }
  }
}

Index select(const double* v, double alpha, const double* a, double beta, const double* b, double bar,
             Index length, Index limit, Index* out) {
  Index count = 0;
  Index i = 0;
#ifdef __AVX512F__
  for (; i + kDoubles <= length && count <= limit; i += kDoubles) {
    const Vector<double> value =
        load<double>(v + i) + alpha * load<double>(a + i) + beta * load<double>(b + i);
    const __mmask8 mask = _mm512_cmp_pd_mask(value, _mm512_set1_pd(bar), _CMP_NLE_UQ);
    _mm512_storeu_si512(out + count,
                        _mm512_maskz_compress_epi64(mask, _mm512_set_epi64(7, 6, 5, 4, 3, 2, 1, 0) + i));
    count += __builtin_popcount(mask);
  }
#elif defined(__AVX2__)
  for (; i + kPackPadding <= length && count <= limit; i += kPackPadding) {
    unsigned mask = 0;
    for (Index k = 0; k < kPackPadding; k += kDoubles) {
      const Vector<double> value =
          load<double>(v + i + k) + alpha * load<double>(a + i + k) + beta * load<double>(b + i + k);
      mask |= _mm256_movemask_pd(_mm256_cmp_pd(value, _mm256_set1_pd(bar), _CMP_NLE_UQ)) << k;
    }
    for (; mask != 0; mask &= mask - 1) out[count++] = i + __builtin_ctz(mask);
  }
#endif
  for (; i < length && count <= limit; ++i) {
    out[count] = i;
    count += !(v[i] + alpha * a[i] + beta * b[i] <= bar);
  }
  return count;
}

}  // namespace
}  // namespace fpa
