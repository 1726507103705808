// The route of tall data: the tasks of a study as paths of the tall engine.
#pragma once

#include "study/study.hpp"
#include "tall/absorbed_fold.hpp"
#include "tall/engine.hpp"

namespace fpa {

/// Where a method returns nothing, or leaves a task with levels to come, the task needs another route.
class LaneRoute {
 public:
  /// Null if the design turns out not to suit it. Sets the study's plan to the one that knows the design.
  static std::unique_ptr<LaneRoute> make(Study& study);
  LaneRoute(Study& study, std::unique_ptr<BlockSource> source);

  /// Whether the loss is quadratic, so that one pass serves all tasks.
  [[nodiscard]] bool by_gram() const { return source_->layout.head > Layout::kResponse; }
  /// See TaskLoop for all four. The predictor is only for a loss that has a term for each row.
  std::optional<double> dual_norm(const Task& task);
  void solve(std::span<Task* const> tasks, FunctionRef<void()> waiting);
  std::vector<double> held_out_predictor(const Task& task, const Result& fit);
  std::optional<double> least_loss(const Task& task);
  /// Gives the result of that level the coefficients that it has deferred, if any.
  void recover(const Task& task, Index level, Result& fit) const;

 private:
  struct Unscored {
    Task* task;
    Index first;  // level
  };

  struct Levels;

  static std::deque<Levels> group_levels(std::span<const Unscored> folds, Index lanes);
  Weighting training_rows(Index split);
  Weighting held_out_rows(Index split, std::vector<float>& counts) const;
  void open(std::span<const Task* const> tasks);
  [[nodiscard]] std::string plan_text() const;
  void deliver(Task& task, LanePath& path);
  void solve_absorbed(std::span<Task* const> tasks);
  void score_by_gram(std::span<const Unscored> folds);
  [[nodiscard]] bool scores_beside_training() const;
  void score_predictors(const Levels& levels, const double* u, Index lanes) const;
  void score_by_passes(std::span<const Unscored> folds, bool sums);

  Study& study_;
  std::unique_ptr<BlockSource> source_;
  std::unique_ptr<Pass> pass_;
  Engine engine_;
  std::map<Index, std::vector<float>> counts_;              // of the training rows, by split
  std::map<const Task*, std::unique_ptr<LanePath>> paths_;  // null where there can be none
  std::map<const Task*, std::unique_ptr<AbsorbedFold>> absorbed_;
};

}  // namespace fpa
