#include "loss/elementary.hpp"

namespace fpa {

void exponentials(double* values, Index length) {
  with_widest_vectors([=]() FPA_INLINE {
#pragma omp simd simdlen(16)
    for (Index i = 0; i < length; ++i) values[i] = exponential(values[i]);
  });
}

}  // namespace fpa
