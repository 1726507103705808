// Several fits of one wide sparse design, on different weightings of its rows, that go down a path together.
//
// A sparse entry costs a scattered access to its row, and that brings a whole cache line. So each row holds
// one float32 for each fit, and coordinate descent runs on the union of their supports. The steps are those
// of the working-set method, but nothing is proved: a fit stops at a small weighted KKT residual.
#pragma once

#include <bitset>

#include "methods/lockstep/screen.hpp"
#include "methods/lockstep/set.hpp"

namespace fpa {

class Lockstep {
 public:
  /// Whether the loss is a sum over rows, and each block is one convex coordinate that may be zero.
  static bool can_solve(const Response& response, const Penalty& penalty);

  /// All arguments must outlive it.
  Lockstep(const FloatColumns& columns, const Response& response, const Penalty& penalty, bool standardize,
           Runtime& runtime);

  /// Gives a lane to a fit whose penalty is multiplied by `share`. See LockstepRows::open.
  bool open(int lane, std::span<const double> weights, double share);
  /// Then starts from these results of fit() at that level, one for each lane, or with none from the origin.
  /// False if float cannot tell a column from a constant.
  bool start(std::span<const Result> fits, double level);

  /// Moves to this level, until each lane's residual is under its `tols` times its objective. A lane that
  /// does not get there soon is closed, as all are once time is up. The others are not harmed.
  void solve(double level, const LaneValues& tols);
  void close(int lane);
  [[nodiscard]] bool is_open(int lane) const { return open_[lane]; }

  /// Sparse, with no figure but the objective.
  [[nodiscard]] Result fit(int lane, bool with_x) const;
  [[nodiscard]] const LockstepRows& rows() const { return rows_; }

 private:
  using Lanes = std::bitset<kLockstepLanes>;

  void add_column(Index j, double level);
  Index admit(std::span<const Index> columns);
  void choose(double level);
  void predict(double factor);
  void renew_model();
  void descend(const LaneValues& tols);
  void search_line();
  LaneValues residuals(const LockstepSums& sums);
  Lanes approach(double level, const LaneValues& tols);

  const FloatColumns& columns_;
  const Response& response_;
  const Penalty& penalty_;
  bool standardize_;
  Runtime& runtime_;

  LockstepRows rows_;
  LockstepScreen screen_;
  LockstepSet set_;
  LockstepModel model_{};
  Lanes open_;
  FloatLanes shares_{};
  FloatLanes damping_{};
  LaneValues step_intercept_{};
  LaneValues level_intercept_{};
  LaneValues penalties_{};
  double level_ = kNaN;
  double level_before_ = kNaN;
  int sweeps_ = 0;  // at this level
};

}  // namespace fpa
