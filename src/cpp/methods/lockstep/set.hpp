// The working set of the lockstep method: its columns, and their coefficients in each lane, now and earlier.
#pragma once

#include "methods/lockstep/rows.hpp"
#include "penalty/penalty.hpp"

namespace fpa {

class LockstepSet {
 public:
  /// All arguments must outlive it.
  LockstepSet(const FloatColumns& columns, const Penalty& penalty, Runtime& runtime)
      : columns_(columns), penalty_(penalty), runtime_(runtime) {}

  [[nodiscard]] Index size() const { return std::ssize(set_); }
  [[nodiscard]] std::span<LockstepColumn> columns() { return set_; }
  [[nodiscard]] std::span<const LockstepColumn> columns() const { return set_; }

  void add(Index j, const FloatLanes& strengths, double level);
  /// Drops the columns that are zero in all lanes, and returns them. The others turn to this level.
  std::vector<std::int32_t> keep_supports(double level);
  void close(int lane);
  /// Takes the model's curvatures, for the columns from `first` on.
  void weigh(const LockstepModel& model, Index first = 0);

  /// Marks the point from which a step begins.
  void begin_step();
  /// Begins a step that extrapolates from the last two levels. No coefficient changes its sign, or leaves
  /// zero.
  void extrapolate(double factor);
  /// Takes back this share of the step.
  void retreat(const FloatLanes& share);
  /// Since the step began.
  [[nodiscard]] LaneValues penalty_change(const LockstepModel& model) const;

  /// Coordinate descent, in a new random order.
  LockstepSums sweep(LockstepModel& model);
  /// The same without a move, from `first` on. Goes on with the sums `before`.
  LockstepSums measure(LockstepModel& model, Index first = 0, const LockstepSums& before = {});
  /// Goes on from the last sweep's point, along the line from the one before, and so does the model. The next
  /// sweep restores the bounds.
  void add_momentum(const FloatLanes& momentum, LockstepModel& model, Index rows);

 private:
  // A column's coefficients at earlier times.
  struct Earlier {
    FloatLanes level;  // at the end of the level before the last
    FloatLanes step;   // before the step under way
    FloatLanes sweep;  // after the sweep before the last
  };

  LockstepSums visit(bool moves, LockstepModel& model, LockstepSums sums);

  const FloatColumns& columns_;
  const Penalty& penalty_;
  Runtime& runtime_;
  std::vector<LockstepColumn> set_;
  std::vector<Earlier> earlier_;
  std::vector<FloatLanes> swept_slopes_;  // as Earlier::sweep
  FloatLanes swept_total_{};
  std::vector<std::int32_t> order_;
  std::uint64_t random_ = 0;
};

}  // namespace fpa
