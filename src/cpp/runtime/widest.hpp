// A loop that is written once, compiled for each instruction set, and chosen at run time as kernels() is.
#pragma once

#include <type_traits>

#include "kernels/kernels.hpp"

/// For all that such a loop calls: what is not inlined runs on the baseline, one value at a time.
#define FPA_INLINE __attribute__((always_inline))

namespace fpa {

/// A loop may ask how many lanes to take at a time.
template <Index Step, class Loop>
FPA_INLINE inline auto run_in_steps_of(const Loop& loop) {
  if constexpr (std::is_invocable_v<Loop>) {
    return loop();
  } else {
    return loop(std::integral_constant<Index, Step>());
  }
}

#ifdef __x86_64__
#ifdef __clang__
#define FPA_WIDE_VECTORS clang::min_vector_width(512)
#else
#define FPA_WIDE_VECTORS gnu::target("prefer-vector-width=512")
#endif

template <class Loop>
[[gnu::target("avx512f,avx512vl,avx512dq,avx512bw,avx2,fma"), FPA_WIDE_VECTORS,
  gnu::flatten]] auto compiled_for_avx512(const Loop& loop) {
  return run_in_steps_of<2 * kLaneStep>(loop);
}

template <class Loop>
[[gnu::target("avx2,fma"), gnu::flatten]] auto compiled_for_avx2(const Loop& loop) {
  return run_in_steps_of<kLaneStep>(loop);
}
#endif

template <class Loop>
[[gnu::flatten]] auto compiled_for_baseline(const Loop& loop) {
  return run_in_steps_of<kLaneStep>(loop);
}

/// Returns loop(), with the widest vectors that the CPU has.
template <class Loop>
auto with_widest_vectors(const Loop& loop) {
#ifdef __x86_64__
  if (&kernels() == &kAvx512Kernels) return compiled_for_avx512(loop);
  if (&kernels() == &kAvx2Kernels) return compiled_for_avx2(loop);
#endif
  return compiled_for_baseline(loop);
}

}  // namespace fpa
