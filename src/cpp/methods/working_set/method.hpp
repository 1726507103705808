// The method "auto". Each iteration chooses a working set (Screen), takes proximal Newton steps on it
// (ProximalNewton), and measures the new point (StoppingRule).
//
// These are the steps S.3, S.2 with S.4, and S.1 of Algorithm 1. Theorem 1 does not cover blocks that are
// regrouped in each iteration; Tseng and Yun, Math. Program. 117 (2009), do.
#pragma once

#include "methods/working_set/recovery.hpp"

namespace fpa {

/// What a path knows of the next iteration. A lone solve needs none of it.
struct Guidance {
  /// The step aims to leave at most this share of the violation, even if the point is near passing.
  double reduction = 0.5;
  /// Later levels that will share the Hessian.
  double levels_to_come = 0;
  /// Moves the point on the new set, before the Newton steps. Returns the share of the violation that is
  /// left.
  std::optional<FunctionRef<double(Iterate&)>> predict{};
};

/// One object serves any number of levels, each from the last one's point, set and model. Every method is
/// collective.
class WorkingSetMethod {
 public:
  WorkingSetMethod(const LinearModel& model, FreeSubspace& free, Point start)
      : iterate_(model, std::move(start)), recovery_(free) {}

  /// Turns to the level c, and measures the point there. The rule must last until the next start().
  void start(double c, StoppingRule& rule, Rigour rigour);
  /// One iteration. Returns false if the method can gain no more.
  bool step(const Guidance& guidance);
  /// In place of an iteration, goes to a point that was found by other means.
  bool jump(Point point);
  /// Goes to a point of a loss that has changed. Call start() next.
  void restart(Point point);
  /// Makes the figures fit to be returned.
  void finish();

  [[nodiscard]] const Iterate& iterate() const { return iterate_; }
  [[nodiscard]] const Progress& figures() const { return figures_; }
  /// The work of the Newton steps since the last call, in passes over the set.
  double take_passes() { return std::exchange(passes_, 0); }

 private:
  Effort choose(const Guidance& guidance);
  void improve(Effort effort, const Guidance& guidance);
  void measure(Rigour rigour) { rule_->measure(iterate_, rigour, figures_); }
  bool judge();
  void finish_exactly();

  Iterate iterate_;
  Recovery recovery_;
  StoppingRule* rule_ = nullptr;
  Progress figures_;
  double passes_ = 0;
};

}  // namespace fpa
