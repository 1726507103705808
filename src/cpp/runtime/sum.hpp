#pragma once

#include "runtime/team.hpp"

namespace fpa {

/// The sum of term(i) over the range, added in an order that lets the compiler use vectors. The terms may
/// have side effects, if none depends on another's.
template <class Term>
double sum_over(Range range, const Term& term) {
  double sum = 0;
#pragma omp simd simdlen(8) reduction(+ : sum)
  for (Index i = range.begin; i < range.end; ++i) sum += term(i);
  return sum;
}

}  // namespace fpa
