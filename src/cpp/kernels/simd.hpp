// Vectors as wide as the instruction set being compiled. Only kernels.cpp includes this and the *_loops
// headers. All is in an anonymous namespace and uses no inline library code: the linker must not hand an
// AVX-512 copy of anything to the baseline.
#pragma once

#ifdef __AVX2__
#include <immintrin.h>
#endif

#include "kernels/kernels.hpp"

namespace fpa {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces,misc-anonymous-namespace-in-header)

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
constexpr const char* kLevel = "avx512";
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
constexpr const char* kLevel = "avx2";
#else
constexpr int kVectorBytes = 16;
constexpr const char* kLevel = "baseline";
#endif

template <class T>
constexpr Index kLanes = kVectorBytes / sizeof(T);

template <class T, Index Lanes>
struct VectorOf {
  typedef T Type __attribute__((vector_size(sizeof(T) * Lanes)));  // NOLINT(modernize-use-using)
};

template <class T, Index Lanes = kLanes<T>>
using Vector = typename VectorOf<T, Lanes>::Type;

constexpr Index least(Index a, Index b) { return a < b ? a : b; }

/// kLanes<Real> values from p, converted.
template <class Real, class Stored>
Vector<Real> load(const Stored* p) {
  Vector<Stored, kLanes<Real>> stored;
  __builtin_memcpy(&stored, p, sizeof(stored));
  // NOLINTBEGIN(bugprone-branch-clone): two branches are the same only without AVX2
  if constexpr (sizeof(Stored) == sizeof(Real)) {
    return stored;
  } else if constexpr (sizeof(Stored) == 1) {
#if defined(__AVX2__) && !defined(__AVX512F__)
    const __m128i bytes = _mm_cvtsi32_si128(__builtin_bit_cast(int, stored));
    return _mm256_cvtepi32_pd(Stored(-1) < 0 ? _mm_cvtepi8_epi32(bytes) : _mm_cvtepu8_epi32(bytes));
#else
    return __builtin_convertvector(__builtin_convertvector(stored, Vector<int, kLanes<Real>>), Vector<Real>);
#endif
    // GCC 12 widens a vector half by half unless it is given the instruction.
#if defined(__AVX512F__)
  } else if constexpr (sizeof(Stored) == 2) {
    return __builtin_convertvector(Vector<int>(_mm512_maskz_cvtepi16_epi32(0xffff, __m256i(stored))),
                                   Vector<Real>);
  } else {
    return _mm512_maskz_cvtps_pd(0xff, stored);
#elif defined(__AVX2__)
  } else if constexpr (sizeof(Stored) == 2) {
    return _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(__m128i(stored)));
  } else {
    return _mm256_cvtps_pd(stored);
#else
  } else if constexpr (sizeof(Stored) == 2) {
    return __builtin_convertvector(__builtin_convertvector(stored, Vector<int>), Vector<Real>);
  } else {
    return __builtin_convertvector(stored, Vector<Real>);
#endif
  }
  // NOLINTEND(bugprone-branch-clone)
}

template <class Real>
void store(Real* p, Vector<Real> v) {
  __builtin_memcpy(p, &v, sizeof(v));
}

/// Combines the lanes pairwise.
template <class Real, Index Lanes = kLanes<Real>, class Operation>
Real fold(Vector<Real, Lanes> v, Operation operation) {
  if constexpr (Lanes == 2) {
    return operation(v[0], v[1]);
  } else {
    Vector<Real, Lanes / 2> halves[2];
    __builtin_memcpy(halves, &v, sizeof(v));
    return fold<Real, Lanes / 2>(operation(halves[0], halves[1]), operation);
  }
}

constexpr auto kPlus = [](auto a, auto b) { return a + b; };
constexpr auto kLesser = [](auto a, auto b) { return a < b ? a : b; };
constexpr auto kGreater = [](auto a, auto b) { return a > b ? a : b; };

template <class Real>
Real total(Vector<Real> v) {
  return fold<Real>(v, kPlus);
}

}  // namespace
}  // namespace fpa
