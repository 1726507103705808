#include "study/task_loop.hpp"

namespace fpa {
namespace {

// The unpenalised fit is solved to this tol. It serves to compare with a standard error.
constexpr double kLeastLossTol = 1e-4;

}  // namespace

TaskLoop::TaskLoop(const Definition& definition, Runtime& runtime, const FitCounter& progress,
                   const Splits* splits, Score score)
    : study_{definition, definition.plan(true), runtime, splits, score},
      progress_(progress),
      lanes_(LaneRoute::make(study_)) {}

RowRoute& TaskLoop::rows() { return rows_ ? *rows_ : rows_.emplace(study_); }

Task& TaskLoop::add(Task task) {
  if (!task.response) task.response = &study_.definition.response;
  if (!task.penalty) task.penalty = &study_.definition.penalty;
  return tasks_.emplace_back(std::move(task));
}

double TaskLoop::dual_norm(const Task& task) {
  const std::optional<double> found = lanes_ ? lanes_->dual_norm(task) : std::nullopt;
  return found ? *found : rows().dual_norm(task);
}

void TaskLoop::solve() {
  std::vector<Task*> open;
  Index planned = 0;
  for (Task& task : tasks_) {
    planned += std::ssize(task.levels);
    if (task.levels_to_come() > 0) open.push_back(&task);
  }
  // Those on all rows take longest, so they come first.
  std::stable_partition(open.begin(), open.end(),
                        [](const Task* task) { return task->split == Task::kAllRows; });
  const auto report = [&] {
    if (progress_) progress_(study_.done, planned);
  };
  if (lanes_) lanes_->solve(open, report);
  std::erase_if(open, [](const Task* task) { return task->levels_to_come() == 0; });
  if (!open.empty()) rows().solve(open, report);
  report();
}

Result TaskLoop::fit_at(const Task& task, Index level) const {
  Result fit = task.fits[level].result;
  if (lanes_) lanes_->recover(task, level, fit);
  return fit;
}

std::vector<double> TaskLoop::held_out_predictor(const Task& task, const Result& fit) {
  return lanes_ && task.response == &study_.definition.response && task.response->family->evaluate_lanes
             ? lanes_->held_out_predictor(task, fit)
             : rows().held_out_predictor(task, fit);
}

void TaskLoop::visit(std::span<Task* const> tasks, TaskVisitor visitor) { rows().visit(tasks, visitor); }

std::optional<double> TaskLoop::least_loss(const Task& of) {
  if (const std::optional<double> found = lanes_ ? lanes_->least_loss(of) : std::nullopt) return found;
  if (!study_.plan.fits_unpenalised) return {};
  if (!unpenalised_) {
    Task& task = add({.tol = kLeastLossTol, .keeps_x = false, .levels = {0}});
    rows().solve(std::vector{&task}, [] {});
    unpenalised_ = &task;
  }
  const Fitted& fit = unpenalised_->fits[0];
  if (!fit.result.converged()) return {};
  return std::max(fit.loss - std::fmax(fit.result.gap, 0.0), 0.0);
}

}  // namespace fpa
