// Loops that the compiler vectorises.
#pragma once

#include "kernels/kernels.hpp"
#include "runtime/team.hpp"

namespace fpa {

#ifdef __x86_64__
template <class Loop>
[[gnu::target("avx2"), gnu::flatten]] auto with_avx2(const Loop& loop) {
  return loop();
}
#endif

/// Calls `loop`, which covers so many entries, compiled for wider vectors if the CPU has them. For loops
/// whose body is not known to kernels/.
template <class Loop>
auto vectorised([[maybe_unused]] Index count, const Loop& loop) {
#ifdef __x86_64__
  if (count >= 64 && &kernels() != &kBaselineKernels) return with_avx2(loop);
#endif
  return loop();
}

/// The sum of term(i) over the range, added in an order that lets the compiler use vectors. The terms may
/// have side effects, if none depends on another's.
template <class Term>
double sum_over(Range range, const Term& term) {
  return vectorised(range.size(), [&term, range] {
    const Term own = term;  // whose captures no store can then change
    double sum = 0;
#pragma omp simd simdlen(8) reduction(+ : sum)
    for (Index i = range.begin; i < range.end; ++i) sum += own(i);
    return sum;
  });
}

/// Calls body(i) over the range. No call may depend on another's.
template <class Body>
void for_entries(Range range, const Body& body) {
  vectorised(range.size(), [&body, range] {
    const Body own = body;
#pragma omp simd
    for (Index i = range.begin; i < range.end; ++i) own(i);
  });
}

}  // namespace fpa
