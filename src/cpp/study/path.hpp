// A path on some rows: on their moments while those can prove it, and else on the rows themselves.
#pragma once

#include "study/fit.hpp"
#include "study/moments.hpp"

namespace fpa {

/// Where a path has got to.
struct PathState {
  Result point;  ///< Sparse, in the model's variables.
  bool reduced = false;
};

class Path {
 public:
  /// `reduced` may be null. The options, the storage and all that the problem refers to must outlive the
  /// path.
  Path(const LinearProblem& problem, const LinearOptions& options, Storage& storage,
       std::unique_ptr<Reduced> reduced);

  /// See Fit.
  double dual_norm() { return current().dual_norm(); }
  /// From a sparse result of another route.
  void start_at(Result fit);
  void resume(PathState state);
  [[nodiscard]] PathState state();

  Result solve(const Run& run);
  /// Of the last run.
  [[nodiscard]] double loss() { return current().loss(); }
  /// The fit on the rows, if the last run used it.
  [[nodiscard]] Fit* on_rows() { return reduced_ ? nullptr : &current(); }

  /// That of the moments, or of the rows.
  [[nodiscard]] const LinearModel& model() { return current().model(); }

 private:
  Fit& current();
  void leave_moments(std::span<const double> x0);
  double penalty_at(double c);
  Result carry_over(double c);

  LinearProblem problem_;
  const LinearOptions& options_;
  Storage& storage_;
  std::unique_ptr<Reduced> reduced_;
  std::unique_ptr<Storage> small_;
  std::optional<Fit> fit_;
  std::optional<Result> late_;  // the run that time_limit ended
};

}  // namespace fpa
