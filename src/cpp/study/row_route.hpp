// The routes on which each task reads the design for itself. A fold is the whole of A with zero weights, so
// nothing is copied, and its held-out predictions come with its fit.
#pragma once

#include <map>

#include "design/compact.hpp"
#include "study/held_out.hpp"
#include "study/lockstep_folds.hpp"
#include "study/path.hpp"
#include "study/study.hpp"

namespace fpa {

/// What a task trains on, for work beyond its levels.
struct TaskRows {
  const LinearModel& model;  ///< of the rows, or of their moments
  Storage& storage;          ///< of the rows
  const HeldOut* held_out;   ///< Null on all rows.
  Index count;               ///< of the rows with weight
};

using TaskVisitor = FunctionRef<void(Index, const TaskRows&)>;

class RowRoute {
 public:
  explicit RowRoute(Study& study);

  /// c_max times l1_ratio.
  double dual_norm(const Task& task);
  /// Solves the levels that these tasks have to come. `waiting` is called on this thread now and then.
  void solve(std::span<Task* const> tasks, FunctionRef<void()> waiting);
  /// See TaskLoop.
  std::vector<double> held_out_predictor(const Task& task, const Result& fit);
  void visit(std::span<Task* const> tasks, TaskVisitor visitor);

 private:
  std::unique_ptr<Path> open(const Task& task, Storage& storage, std::span<const double> weights);
  void solve_together(std::span<Task* const> tasks, std::span<const LockstepFolds::Group> groups,
                      FunctionRef<void()> waiting);
  void solve_task(Task& task, Runtime& runtime, FunctionRef<void()> after_level);

  Study& study_;
  Design design_;
  bool by_fold_ = false;  // the moments are those of each fold's held-out rows
  std::optional<Moments> moments_;
  std::map<const Task*, PathState> states_;
  std::unique_ptr<LockstepFolds> lockstep_;
  bool lockstep_tried_ = false;
  bool folds_in_lockstep_ = false;  // all of them, to their last level so far
};

}  // namespace fpa
