// Loops over sparse columns for several fits at once: one fit in each float32 lane.
#pragma once

#include "kernels/kernels.hpp"

namespace fpa {

inline constexpr int kLockstepLanes = 16;

/// A value for each fit.
struct alignas(64) FloatLanes {
  float of[kLockstepLanes];
};

struct SparseEntry {
  std::int32_t row;
  float value;
};

/// A column of the working set. In a lane its penalty is l1 strength |x| + l2 strength^2 x^2 / share, with
/// the l1 and l2 below times the lane's own: see LockstepModel.
struct LockstepColumn {
  const SparseEntry* entries;
  std::int32_t count;
  std::int32_t number;  ///< among all columns
  float l1;
  float l2;
  float lower;
  float upper;
  FloatLanes x;
  FloatLanes strength;  ///< 0 where x is held at zero
  FloatLanes mean;      ///< under the rows' curvatures; 0 without an intercept
  FloatLanes diagonal;  ///< of the Hessian, when the intercept moves to offset the mean
};

/// A second-order model of the loss, in which the intercept is always at its best.
struct LockstepModel {
  FloatLanes* slope;            ///< by row, were the intercept to stay
  const FloatLanes* curvature;  ///< by row
  FloatLanes total_slope;
  FloatLanes total_curvature;  ///< 0 without an intercept
  FloatLanes inverse_share;
};

/// What a sweep finds. These are fields of KktSummary.
struct LockstepSums {
  FloatLanes residual;
  FloatLanes penalty;
  FloatLanes apart;
  FloatLanes shortfall;
  FloatLanes step;  ///< the sum of the curvatures times the squares of the moves
  Index entries;    ///< read
};

struct LockstepKernels {
  /// Coordinate descent on columns[order[0]] ... columns[order[count - 1]].
  void (*sweep)(LockstepColumn* columns, const std::int32_t* order, Index count, LockstepModel& model,
                LockstepSums& sums);
  /// The same without a move.
  void (*measure)(LockstepColumn* columns, const std::int32_t* order, Index count, LockstepModel& model,
                  LockstepSums& sums);
  /// Sets the means and the diagonals.
  void (*weigh)(LockstepColumn* columns, Index count, const LockstepModel& model);
  /// u += A x.
  void (*add)(const LockstepColumn* columns, Index count, FloatLanes* u);
  /// peaks[j] = the greatest |a_j' slope| factors[j] of any lane, for the listed columns j.
  void (*peaks)(const SparseEntry* entries, const Index* starts, const std::int32_t* list, Index count,
                const FloatLanes* slope, const FloatLanes* factors, float* peaks);
};

}  // namespace fpa
