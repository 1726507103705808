#include "study/lockstep_folds.hpp"

#include "methods/lockstep/lockstep.hpp"
#include "study/held_out.hpp"

namespace fpa {
namespace {

// A fold in its lane.
struct LockstepFold {
  Task& task;
  std::vector<Index> held_rows;
  std::optional<HeldOut> held_out;
};

}  // namespace

std::unique_ptr<LockstepFolds> LockstepFolds::make(Study& study, Matrix& matrix) {
  if (study.plan.fewest_in_lockstep == 0 || !study.splits ||
      study.splits->count() < study.plan.fewest_in_lockstep)
    return nullptr;
  std::optional<FloatColumns> columns = FloatColumns::copy(matrix);
  return columns && columns->size() > 0 ? std::make_unique<LockstepFolds>(study, std::move(*columns))
                                        : nullptr;
}

bool LockstepFolds::suits(const Task& task) const {
  const auto point = points_.find(&task);
  return task.split != Task::kAllRows && task.inexact &&
         (point == points_.end() ? task.fits.empty() : point->second.support.has_value());
}

std::vector<LockstepFolds::Group> LockstepFolds::take_groups(std::vector<Task*>& tasks) {
  std::vector<Group> kinds;
  for (Task* task : tasks) {
    if (!suits(*task)) continue;
    const auto kind = std::ranges::find_if(kinds, [&](const Group& group) {
      const Task& other = *group.front();
      return other.response == task->response && other.penalty == task->penalty &&
             other.fits.size() == task->fits.size() && other.levels == task->levels;
    });
    (kind == kinds.end() ? kinds.emplace_back() : *kind).push_back(task);
  }
  std::vector<Group> groups;
  for (const Group& kind : kinds) {
    const Index count = std::ssize(kind);
    const bool takes = count >= study_.plan.fewest_in_lockstep &&
                       Lockstep::can_solve(*kind.front()->response, *kind.front()->penalty);
    for (Task* task : kind) {
      if (takes) std::erase(tasks, task);
      // The threads must not change the map itself.
      if (Result& point = points_[task]; !takes) point = {};
    }
    const auto parts = static_cast<int>((count + kLockstepLanes - 1) / kLockstepLanes);
    for (int part = 0; part < parts && takes; ++part) {
      const Range range = split(count, parts, part);
      groups.emplace_back(kind.begin() + range.begin, kind.begin() + range.end);
    }
  }
  return groups;
}

void LockstepFolds::solve(const Group& group, Runtime& runtime) {
  const Task& first = *group.front();
  std::vector<Result> points;
  for (const Task* task : group) points.push_back(std::exchange(points_.at(task), {}));
  if (runtime.out_of_time()) return;
  Lockstep method(columns_, *first.response, *first.penalty, study_.definition.options.standardize, runtime);
  std::vector<LockstepFold> folds;
  for (Task* task : group) {
    const std::vector<double> weights = study_.splits->training_weights(task->split);
    method.open(static_cast<int>(folds.size()), weights, task->share);
    folds.push_back({*task, study_.splits->held_out(task->split), {}});
    if (task->scored) folds.back().held_out.emplace(study_, *task, weights, nullptr);
  }
  const Index done = std::ssize(first.fits);
  if (!(done == 0 ? method.start({}, 0) : method.start(points, first.levels[done - 1]))) return;

  const auto lanes = static_cast<int>(folds.size());
  for (const double level : std::span(first.levels).subspan(done)) {
    if (!(level > 0)) return;
    LaneValues tols{};
    for (int lane = 0; lane < lanes; ++lane) tols[lane] = group[lane]->tol * group[lane]->slack(study_.score);
    method.solve(level, tols);
    for (int lane = 0; lane < lanes; ++lane) {
      if (!method.is_open(lane)) continue;
      auto& [task, held_rows, held_out] = folds[lane];
      Fitted fit{method.fit(lane, task.keeps_x), method.rows().loss[lane]};
      fit.result.c = task.next_c();
      fit.result.status = Status::converged;
      fit.result.model = task.response->model;
      if (held_out) {
        std::vector<double> u;
        u.reserve(held_rows.size());
        for (const Index i : held_rows) u.push_back(method.rows().predictor(lane, i));
        fit.error = held_out->score(u);
      }
      study_.deliver(task, std::move(fit), runtime.ranks);
      if (task.ended) method.close(lane);
    }
  }
  for (int lane = 0; lane < lanes; ++lane) {
    if (method.is_open(lane)) points_.at(group[lane]) = method.fit(lane, true);
  }
}

}  // namespace fpa
