// A path on some rows: on their moments while those can prove it, and else on the rows themselves.
#pragma once

#include "design/compact.hpp"
#include "study/fit.hpp"
#include "study/moments.hpp"

namespace fpa {

/// A as a call that solves at many levels reads it. It has not been scanned.
Design design_for_paths(const Definition& definition, Runtime& runtime);

/// Where a path has got to.
struct PathState {
  std::vector<double> x;  ///< in the model's variables
  bool reduced = false;
};

class Path {
 public:
  /// `reduced` may be null. See Definition::problem for `weights` and `share`. The storage and the weights
  /// must outlive the path.
  Path(const Definition& definition, Storage& storage, std::span<const double> weights, double share,
       std::unique_ptr<Reduced> reduced);

  /// Where the default levels begin: c_max, with an l1_ratio of at least glmnet's 0.001.
  double first_level();
  void resume(PathState state);
  [[nodiscard]] PathState state() { return {current().state(), reduced_ != nullptr}; }

  Result solve(const Run& run);
  /// Of the last run.
  [[nodiscard]] double loss() { return current().loss(); }
  /// The fit on the rows, if the last run used it.
  [[nodiscard]] Fit* on_rows() { return reduced_ ? nullptr : &current(); }

 private:
  Fit& current();
  void leave_moments(std::span<const double> x0);

  const Definition& definition_;
  Storage& storage_;
  LinearProblem problem_;
  std::unique_ptr<Reduced> reduced_;
  std::unique_ptr<Storage> small_;
  std::optional<Fit> fit_;
};

}  // namespace fpa
