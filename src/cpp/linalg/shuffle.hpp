#pragma once

#include <cstdint>
#include <span>
#include <utility>

namespace fpa {

/// By a linear congruential generator: the same order on every platform.
inline void shuffle_in_place(std::span<std::int32_t> items, std::uint64_t& state) {
  for (std::uint64_t size = items.size(); size > 1; --size) {
    state = state * 6364136223846793005U + 1442695040888963407U;
    std::swap(items[size - 1], items[(state >> 32) * size >> 32]);
  }
}

}  // namespace fpa
