// Loops over two-bit calls in less than double precision: in float for the model of the loss, and in integers
// for screening. A call's code picks its value from a register.
#pragma once

#include "kernels/genotype_loops.hpp"

namespace fpa {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces,misc-anonymous-namespace-in-header)

#ifdef __AVX2__
using SomeCalls = Vector<float, 8>;

// The values of sixteen calls from the person i on.
inline void sixteen_calls(const ScaledCalls& a, Index i, SomeCalls* out) {
  const __m128 four = _mm_loadu_ps(a.values);
  const __m256 values = _mm256_set_m128(four, four);
  int word = 0;
  __builtin_memcpy(&word, a.codes + (i >> 2), sizeof(word));
  const __m256i words = _mm256_set1_epi32(word);
  out[0] =
      _mm256_permutevar_ps(values, _mm256_srlv_epi32(words, _mm256_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14)));
  out[1] = _mm256_permutevar_ps(values,
                                _mm256_srlv_epi32(words, _mm256_setr_epi32(16, 18, 20, 22, 24, 26, 28, 30)));
}
#else
using SomeCalls = Vector<float, 4>;

inline void sixteen_calls(const ScaledCalls& a, Index i, SomeCalls* out) {
  const SomeCalls zero{};
  for (int k = 0; k < 4; ++k) {
    const Vector<int, 4> byte = Vector<int, 4>{} + a.codes[(i >> 2) + k];
    const auto even = (byte & Vector<int, 4>{1, 4, 16, 64}) == 0;
    const auto low = (byte & Vector<int, 4>{2, 8, 32, 128}) == 0;
    out[k] = low ? (even ? zero + a.values[0] : zero + a.values[1])
                 : (even ? zero + a.values[2] : zero + a.values[3]);
  }
}
#endif

constexpr Index kCallLanes = sizeof(SomeCalls) / sizeof(float);

inline SomeCalls some_floats(const float* p) {
  SomeCalls v;
  __builtin_memcpy(&v, p, sizeof(v));
  return v;
}

// v += a if `Adds`, and then the product of b with v if `Multiplies`.
template <bool Adds, bool Multiplies, bool Weighted, class Real>
double over_calls(const ScaledCalls a, const ScaledCalls b, const float* w, Real* v, Index people) {
  constexpr Index kRun = 2048;  // people, whose terms add up in float
  constexpr Index kVectors = 32 / kCallLanes;
  double sum = 0;
  Index i = 0;
  while (i + 32 <= people) {
    SomeCalls sums[kVectors] = {};
    for (const Index end = least(i + kRun, people); i + 32 <= end; i += 32) {
      SomeCalls x[kVectors];
      SomeCalls y[kVectors];
      for (int half = 0; half < 2; ++half) {
        if constexpr (Adds) sixteen_calls(a, i + 16 * half, x + half * kVectors / 2);
        if constexpr (Multiplies) sixteen_calls(b, i + 16 * half, y + half * kVectors / 2);
      }
#pragma GCC unroll 8
      for (Index k = 0; k < kVectors; ++k) {
        const SomeCalls weights = Weighted ? some_floats(w + i + k * kCallLanes) : SomeCalls{} + 1;
        SomeCalls entries = some_floats(v + i + k * kCallLanes);
        if constexpr (Adds) {
          entries += weights * x[k];
          __builtin_memcpy(v + i + k * kCallLanes, &entries, sizeof(entries));
        }
        if constexpr (Multiplies) sums[k] += weights * entries * y[k];
      }
    }
    for (Index k = 1; k < kVectors; ++k) sums[0] += sums[k];
    sum += fold<float, kCallLanes>(sums[0], kPlus);
  }
  for (; i < people; ++i) {
    const float weight = Weighted ? w[i] : 1;
    if constexpr (Adds) v[i] += weight * a.values[a.codes[i / 4] >> (i % 4 * 2) & 3];
    if constexpr (Multiplies) sum += weight * v[i] * b.values[b.codes[i / 4] >> (i % 4 * 2) & 3];
  }
  return sum;
}

template <bool Adds, bool Multiplies, class Real>
double over_calls(const ScaledCalls& a, const ScaledCalls& b, const float* w, Real* v, Index people) {
  return w ? over_calls<Adds, Multiplies, true>(a, b, w, v, people)
           : over_calls<Adds, Multiplies, false>(a, b, w, v, people);
}

double scaled_dot(const ScaledCalls& a, const float* w, const float* v, Index people) {
  return over_calls<false, true>(a, a, w, v, people);
}

void scaled_add(const ScaledCalls& a, const float* w, float* v, Index people) {
  over_calls<true, false>(a, a, w, v, people);
}

double scaled_add_then_dot(const ScaledCalls& a, const ScaledCalls& next, const float* w, float* v,
                           Index people) {
  return over_calls<true, true>(a, next, w, v, people);
}

#ifdef __AVX2__
// A 16-bit lane holds eight calls. Each half of a byte looks up the levels of its two.
template <int Count>
void level_dots_from(const Lines<std::uint8_t>& lines, Index first, const std::uint8_t* missing,
                     const std::int16_t* v, double* out) {
  constexpr Index kBlockBytes = kLevelBlock / 4;
  constexpr Index kRunBytes = 16 * kBlockBytes;  // whose sums fit 32 bits
  constexpr Index kBytesAhead = 512;
  const std::uint8_t* a[Count];
  __m256i tables[Count][2];
  FourCalls totals[Count] = {};
  for (int k = 0; k < Count; ++k) {
    a[k] = line(lines, first + k);
    const __m256i levels = _mm256_set1_epi32(
        static_cast<int>(missing[first + k] << 8U | kCopyLevel << 16U | 2 * kCopyLevel << 24U));
    tables[k][0] = levels;
    tables[k][1] = _mm256_shuffle_epi8(
        levels, _mm256_setr_epi32(0, 0x1010101, 0x2020202, 0x3030303, 0, 0x1010101, 0x2020202, 0x3030303));
  }
  Vector<int, 8> sums[Count] = {};
  const auto add_block = [&](const auto& words_of, const std::int16_t* factors) {
    __m256i words[Count];
    for (int k = 0; k < Count; ++k) words[k] = words_of(k);
#pragma GCC unroll 4
    for (Index pair = 0; pair < 4; ++pair) {
      __m256i both[2];
      for (Index call = 0; call < 2; ++call)
        both[call] = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(factors) + 2 * pair + call);
      for (int k = 0; k < Count; ++k) {
        const __m256i codes = _mm256_and_si256(words[k], _mm256_set1_epi16(15));
        words[k] = _mm256_srli_epi16(words[k], 4);
        for (int call = 0; call < 2; ++call)
          sums[k] +=
              Vector<int, 8>(_mm256_madd_epi16(_mm256_shuffle_epi8(tables[k][call], codes), both[call]));
        asm("" : "+x"(sums[k]));  // or GCC regroups the sums, and runs out of registers
      }
    }
  };
  const auto flush = [&] {
    for (int k = 0; k < Count; ++k) {
      const auto words = __m256i(sums[k]);
      totals[k] += _mm256_cvtepi32_pd(_mm256_castsi256_si128(words)) +
                   _mm256_cvtepi32_pd(_mm256_extracti128_si256(words, 1));
      sums[k] = Vector<int, 8>{};
    }
  };
  const Index bytes = (lines.length + 3) / 4;
  Index p = 0;
  while (p + kBlockBytes <= bytes) {
    for (const Index end = least(p + kRunBytes, bytes); p + kBlockBytes <= end; p += kBlockBytes) {
      for (int k = 0; k < Count; ++k) __builtin_prefetch(a[k] + p + kBytesAhead);
      add_block([&](int k) { return _mm256_loadu_si256(reinterpret_cast<const __m256i*>(a[k] + p)); },
                v + 4 * p);
    }
    flush();
  }
  if (p < bytes) {
    __m256i rest[Count] = {};
    for (int k = 0; k < Count; ++k) __builtin_memcpy(&rest[k], a[k] + p, bytes - p);
    add_block([&](int k) { return rest[k]; }, v + 4 * p);
    flush();
  }
  for (int k = 0; k < Count; ++k) out[first + k] = fold<double, 4>(totals[k], kPlus);
}

void level_dots(const Lines<std::uint8_t>& lines, const std::uint8_t* missing, const std::int16_t* v,
                double* out) {
  Index k = 0;
  for (; k + 2 <= lines.count; k += 2) level_dots_from<2>(lines, k, missing, v, out);
  if (k < lines.count) level_dots_from<1>(lines, k, missing, v, out);
}
#else
constexpr decltype(nullptr) level_dots = nullptr;
#endif

}  // namespace
}  // namespace fpa
