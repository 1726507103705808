// What the lockstep method knows of every column: its strength in each lane, and how near it is to moving.
#pragma once

#include "methods/lockstep/rows.hpp"
#include "penalty/penalty.hpp"

namespace fpa {

class LockstepScreen {
 public:
  /// All arguments must outlive it.
  LockstepScreen(const FloatColumns& columns, LockstepRows& rows, const Penalty& penalty, Runtime& runtime);

  /// A column's strength is the lane's share, times its standard deviation on the lane's rows if that is
  /// wanted. False if float cannot tell a column from a constant.
  bool find_strengths(const FloatLanes& shares, bool standardize, bool intercept);
  /// 0 in a lane where the column is held at zero.
  [[nodiscard]] FloatLanes strengths(Index j) const;
  void close(int lane);

  /// A column of the working set is not read.
  void enter(Index j) { in_set_[j] = 1; }
  /// These leave the set, and are read at this level.
  void leave(std::vector<std::int32_t> columns, double level);

  /// Reads all columns. With `raises`, the level becomes the least at which none of them wants to move, if
  /// that is higher. Returns the level.
  double start(double level, bool raises);
  /// The columns that were beyond their threshold at this level when they were last read.
  [[nodiscard]] std::vector<Index> beyond(double level) const;
  /// Reads all columns, or those that may have come near moving, and lists those that want to.
  std::vector<Index> violators(double level, bool all);

 private:
  [[nodiscard]] float threshold(Index j, double level) const {
    return static_cast<float>(penalty_.threshold(0) + level * unit_thresholds_[j]);
  }
  void read_listed(double level);

  const FloatColumns& columns_;
  LockstepRows& rows_;
  const Penalty& penalty_;
  Runtime& runtime_;

  // By column.
  std::vector<FloatLanes> weakness_;    // 1 / strength, or 0
  std::vector<float> unit_thresholds_;  // what a level of 1 adds to the threshold
  std::vector<float> peaks_;            // the greatest |gradient| / strength, when it was last read
  std::vector<float> read_at_;          // the level of that time
  std::vector<std::uint8_t> in_set_;

  std::vector<std::int32_t> listed_;
};

}  // namespace fpa
