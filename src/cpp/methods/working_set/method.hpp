// The method "auto". It keeps the steps of Algorithm 1, but does far more work per pass over A: S.3 selects a
// working set (Screen), and S.2 and S.4 solve its blocks jointly (ProximalNewton). Theorem 1 does not cover
// blocks that are regrouped in each iteration; Tseng and Yun, Math. Program. 117 (2009), do.
#pragma once

#include "gap/duality_gap.hpp"
#include "methods/driver.hpp"
#include "methods/working_set/proximal_newton.hpp"
#include "methods/working_set/screen.hpp"

namespace fpa {

/// One object serves all the points of a path: each starts from the last one's point, set and model.
class WorkingSetMethod final : public Iteration {
 public:
  WorkingSetMethod(const LinearModel& model, Point start);

  /// Sets the problem of the next run. The duality gap must outlive that run. An `inexact` run proves
  /// nothing: its gap is the duality gap's lag.
  void aim(double c, DualityGap& duality_gap, Index runs_to_come, bool inexact);
  [[nodiscard]] const Point& point() const { return point_; }

  std::optional<Status> start(Progress& figures) override;
  std::optional<Status> step(Progress& figures) override;
  [[nodiscard]] bool owes_a_step() const override;
  void finish(Result& result) override;

  bool gives_x = true;  ///< Whether finish() copies x.
  double slack = 1;     ///< An inexact run may lag by this many times tol.

 private:
  void measure(bool last);
  [[nodiscard]] bool may_tilt() const;
  bool measure_by_tilt();
  [[nodiscard]] Effort effort(const Screen::Choice& choice) const;
  double follow_path();
  void follow_valley();
  void leap();
  void descend_unpenalised();
  void refine(Effort wanted);
  bool stalled();
  void advance();
  void approach();
  void reweight();
  void cover_support();
  bool rescue();
  void finish_exactly();

  const LinearModel& model_;
  Point point_;
  WorkingSet set_;
  Screen screen_;
  ProximalNewton newton_;
  bool unpenalised_first_;
  double c_ = kNaN;
  bool inexact_ = false;
  bool arrived_ = false;     // a step has been taken at this c
  bool behind_ = false;      // c has changed since the last step
  bool hidden_ = false;      // unpenalised columns hide a direction from the Newton steps
  Waypoint last_;            // on a path: where the last run ended
  Waypoint earlier_;         // and the one before
  double step_work_ = 0;     // since the last change of c, in passes over the set
  double runs_to_come_ = 0;  // that will share the model
  DualityGap* duality_gap_ = nullptr;
  Progress figures_;
  bool proven_ = false;  // figures_ come from an exact gradient
  int tilts_ = 0;        // at this c
  Progress best_;
  int fruitless_ = 0;
  Progress milestone_;  // best_, some iterations ago
  Waypoint halfway_;    // to the next milestone
  int since_milestone_ = 0;
};

}  // namespace fpa
