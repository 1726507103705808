// A loss on a block of rows, for several fits side by side: one in each lane of a vector.
#pragma once

#include "fpa/run.hpp"

namespace fpa {

/// What holds of a term's second derivative at every u and b, before weights.
struct Bending {
  double greatest = kInfinity;
  double rate = kInfinity;  ///< |loss'''| <= rate loss''. It is 0 for a quadratic.
};

inline constexpr Index kFitLanes = 16;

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
  double* value = nullptr;      ///< loss(u), without the weight
  double* sums = nullptr;       ///< Each lane's sum of w loss(u) is added to its entry.
};

}  // namespace fpa
