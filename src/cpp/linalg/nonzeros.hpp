// A loop over the entries of a long vector that is mostly zero.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <span>

#include "fpa/run.hpp"

namespace fpa {

/// Calls body(p) in order for each p with x[p] != 0. It may change x[p].
template <class Body>
void for_nonzeros(std::span<const double> x, const Body& body) {
  constexpr Index kRun = 16;
  for (Index first = 0; first < std::ssize(x); first += kRun) {
    const Index end = std::min(first + kRun, std::ssize(x));
    if (end == first + kRun) {
      std::uint64_t bits = 0;
      for (Index p = 0; p < kRun; ++p) bits |= std::bit_cast<std::uint64_t>(x[first + p]);
      if (bits == 0) continue;
    }
    for (Index p = first; p < end; ++p) {
      if (x[p] != 0) body(p);
    }
  }
}

}  // namespace fpa
