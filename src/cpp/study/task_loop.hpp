// Solves any number of tasks on one design, which is prepared once, by the route that the Plan names.
#pragma once

#include <atomic>
#include <deque>

#include "study/lane_route.hpp"
#include "study/row_route.hpp"

namespace fpa {

/// Every method is collective. All arguments must outlive the loop.
class TaskLoop {
 public:
  /// Without splits, every task is on all rows.
  TaskLoop(const Definition& definition, Runtime& runtime, const FitCounter& progress,
           const Splits* splits = nullptr, Score score = Score::loss);

  /// The task stays where it is for as long as the loop does.
  Task& add(Task task);

  /// Whether folds cost less if the proved path of their penalty is solved with them.
  [[nodiscard]] bool folds_follow() const { return lanes_ && !lanes_->by_gram(); }
  /// c_max times l1_ratio, for a task on all rows.
  double dual_norm(const Task& task);
  /// Solves and scores every level that the tasks still have to come.
  void solve();
  /// One of a task's results, with its coefficients.
  [[nodiscard]] Result fit_at(const Task& task, Index level) const;
  /// The predictor of such a result on the rows that the task holds out, output after output.
  std::vector<double> held_out_predictor(const Task& task, const Result& fit);
  /// Calls visitor(k, the rows of tasks[k]) for each, on any thread. Only with splits, and in one process.
  void visit(std::span<Task* const> tasks, TaskVisitor visitor);
  /// About the least loss that a task on all rows can reach, and rather less; or nothing if that costs too
  /// much.
  std::optional<double> least_loss(const Task& of);

 private:
  RowRoute& rows();

  Study study_;
  const FitCounter& progress_;
  std::deque<Task> tasks_;
  std::unique_ptr<LaneRoute> lanes_;  // It hands what it cannot solve to the other.
  std::optional<RowRoute> rows_;
  const Task* unpenalised_ = nullptr;
};

}  // namespace fpa
