// A loss on a block of rows, for several fits side by side: one in each lane of a vector.
#pragma once

#include "fpa/run.hpp"
#include "kernels/kernels.hpp"

namespace fpa {

/// What holds of a term's second derivative at every u and b, before weights.
struct Bending {
  double greatest = kInfinity;
  double rate = kInfinity;  ///< |loss'''| <= rate loss''. It is 0 for a quadratic.
};

/// The same rate for a sum of log-sum-exps, along any direction that moves no predictor by more than 1.
inline constexpr double kLogSumExpRate = 2;

/// Each array but b and sums has kFitLanes values for each row in turn, and is best aligned to 64 bytes. An
/// output may be u itself. Lanes never mix, and where the weight is 0 so is all that it multiplies, whatever
/// u.
struct LaneBlock {
  Index rows;
  const double* u;  ///< with the offset
  const double* b;  ///< one for each row, as Response::b stores it
  const double* w;
  double* slope;                ///< w loss'(u)
  double* curvature = nullptr;  ///< w loss''(u)
  double* sums = nullptr;       ///< Each lane's sum of w loss(u) is added to its entry.
  Index lanes = kFitLanes;      ///< Those that are wanted. The rest of their last vector is computed too.

  /// The part that begins at this row and lane. Its sums begin as before.
  [[nodiscard]] LaneBlock from(Index row, Index lane) const {
    const Index at = row * kFitLanes + lane;
    return {rows - row, u + at,      b + row, w + at, slope + at, curvature ? curvature + at : nullptr,
            sums,       lanes - lane};
  }
};

}  // namespace fpa
