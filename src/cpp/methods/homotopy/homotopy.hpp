// Follows a path on dense data with few rows. From one level to the next the support changes by a few
// columns, so one factor of its Hessian is updated all the way, and no sweeps are needed.
//
// A level is predicted from the last two. Then each iteration admits the columns that want to leave zero
// (SafeScreen), corrects the point (SupportNewton), and measures it. Such predictor-corrector methods are
// those of Osborne, Presnell and Turlach, IMA J. Numer. Anal. 20 (2000), and of Park and Hastie, JRSS B 69
// (2007).
#pragma once

#include "gap/duality_gap.hpp"
#include "methods/driver.hpp"
#include "methods/homotopy/safe_screen.hpp"
#include "methods/homotopy/support_newton.hpp"
#include "methods/run.hpp"

namespace fpa {

/// One process only.
class Homotopy final : private Iteration {
 public:
  /// Whether the loss is smooth, and the penalty a Lasso or an elastic net without groups or bounds.
  static bool can_solve(const LinearModel& model, double c);

  /// The first run is at the level c. The arguments must outlive it.
  Homotopy(const LinearModel& model, FreeSubspace& free, Point start, double c);

  /// The result is in the model's variables. If it has stalled, another method must go on from last_solved().
  Result solve(const Run& run);
  [[nodiscard]] const Point& point() const { return newton_.point(); }
  [[nodiscard]] std::vector<double> last_solved() const;

 private:
  std::optional<Status> start(Progress& figures) override;
  std::optional<Status> step(Progress& figures) override;
  [[nodiscard]] bool owes_a_step() const override;
  void finish(Result& result) override;

  bool go_by_stages();
  void predict(double c);
  void review(double c);
  bool admit();
  bool correct(FunctionRef<bool()> enough);
  void measure();
  [[nodiscard]] bool affordable() const;
  void keep_solution();

  const LinearModel& model_;
  FreeSubspace& free_;
  SupportNewton newton_;
  SafeScreen screen_;
  std::vector<Index> violators_;  // at the last review
  double level_ = kNaN;           // of the point, if that is known
  double level_before_ = kNaN;
  std::vector<std::pair<Index, double>> solved_;

  // Of the run under way.
  const Run* run_ = nullptr;
  std::optional<DualityGap> gap_;
  Progress figures_;
  bool measured_ = false;  // The figures are of the point, and every column has been reviewed.
  int steps_ = 0;          // since the last prediction
  bool begun_ = false;
  double margin_ = 1;  // by which the steps must beat tol
};

}  // namespace fpa
