// A sparse matrix as the lockstep method reads it.
#pragma once

#include <cmath>
#include <optional>

#include "design/matrix.hpp"
#include "kernels/lockstep.hpp"

namespace fpa {

/// Against an entry of a pass over A: an entry in all lanes, and a column of the working set.
inline constexpr double kLockstepEntryWork = 2;
inline constexpr double kLockstepColumnWork = 30;

/// Calls body(0) ... body(kLockstepLanes - 1), in vectors.
template <class Body>
[[gnu::always_inline]] inline void each_lane(const Body& body) {
#pragma omp simd
  for (int l = 0; l < kLockstepLanes; ++l) body(l);
}

inline bool all_zero(const FloatLanes& lanes) {
  float size = 0;
#pragma omp simd reduction(+ : size)
  for (int l = 0; l < kLockstepLanes; ++l) size += std::abs(lanes.of[l]);  // NOLINT(modernize-loop-convert)
  return size == 0;
}

/// Whether products of a few numbers of this size, which is not negative, are within the range of float.
inline bool suits_float(double size) { return size > 1e-7 && size < 1e7; }

/// A copy in float32 of the columns that are not empty, shortest first: a loop's end is then foreseen.
struct FloatColumns {
  /// Nothing if some column is too large or too small for float. The matrix must have been scanned.
  static std::optional<FloatColumns> copy(Matrix& matrix);

  [[nodiscard]] Index size() const { return std::ssize(originals); }
  [[nodiscard]] std::span<const SparseEntry> operator[](Index j) const {
    return std::span(entries).subspan(starts[j], starts[j + 1] - starts[j]);
  }

  std::vector<SparseEntry> entries;
  std::vector<Index> starts;
  std::vector<Index> originals;  ///< each column's number in the matrix
};

}  // namespace fpa
