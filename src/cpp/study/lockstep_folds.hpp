// The folds of a wide sparse design, solved side by side. What they leave unsolved stays for RowRoute.
#pragma once

#include <map>

#include "methods/lockstep/columns.hpp"
#include "study/study.hpp"

namespace fpa {

class LockstepFolds {
 public:
  using Group = std::vector<Task*>;

  /// Null if the plan has no use for it, or float cannot hold the matrix. That must have been scanned.
  static std::unique_ptr<LockstepFolds> make(Study& study, Matrix& matrix);
  LockstepFolds(Study& study, FloatColumns columns) : study_(study), columns_(std::move(columns)) {}

  /// Takes the folds that can go together out of the list.
  std::vector<Group> take_groups(std::vector<Task*>& tasks);
  /// Solves and scores the levels that they have to come. Several threads may each solve a group.
  void solve(const Group& group, Runtime& runtime);

 private:
  [[nodiscard]] bool suits(const Task& task) const;

  Study& study_;
  FloatColumns columns_;
  // Where each fold that was taken has got to. Without a support if it has been given up.
  std::map<const Task*, Result> points_;
};

}  // namespace fpa
