// The unit of a study's work: one response and one penalty, on some weighting of the rows, at many levels.
#pragma once

#include <optional>

#include "fpa/cross_validation.hpp"
#include "fpa/model.hpp"
#include "loss/family.hpp"
#include "penalty/penalty.hpp"

namespace fpa {

/// What a task found at one level.
struct Fitted {
  Result result;        ///< Sparse. See Result::support.
  double loss = kNaN;   ///< on its training rows
  double error = kNaN;  ///< the score on its held-out rows
};

struct Task {
  static constexpr Index kAllRows = -1;

  const Response* response =
      nullptr;  ///< Null: the solver's own, as for the penalty. Both must outlive the task.
  const Penalty* penalty = nullptr;
  Index split = kAllRows;  ///< Else it trains on that fold's rows, and is scored on the others.
  double share = 1;        ///< The levels, l1 and l2 are multiplied by it.
  double tol = 0;
  bool inexact = false;  ///< `tol` is only aimed at, and nothing is proved.
  bool keeps_x = true;   ///< If not, the results may lack their coefficients.
  Callback callback{};   ///< Only for a task that runs alone, as for the log.
  bool logs = false;
  Index max_features = std::numeric_limits<Index>::max();
  bool defers_x =
      false;  ///< Its results may lack their coefficients, as long as TaskLoop::fit_at finds them.
  /// A penalty from which its own differs only by the columns that are held at zero. Such tasks share
  /// Hessians.
  const Penalty* family = nullptr;
  bool scored = true;  ///< If not, a fold's fits need no held-out score.

  std::vector<double> levels{};  ///< May be added to between two calls of TaskLoop::solve.
  std::vector<Fitted> fits{};    ///< One for each level solved.
  bool ended = false;            ///< by the callback, or by max_features

  [[nodiscard]] Index levels_to_come() const { return ended ? 0 : std::ssize(levels) - std::ssize(fits); }
  /// The next level, as the task's own rows need it.
  [[nodiscard]] double next_c() const { return levels[fits.size()] * share; }
  /// An inexact fit of that level may be this many times less exact than `tol`.
  [[nodiscard]] double slack(Score score) const;
};

/// How many columns of a sparse result have a coefficient that is not zero.
Index count_features(const Result& result, Index outputs);

/// Moves the results out of the task.
std::vector<Result> take_results(Task& task, bool sparse);

}  // namespace fpa
