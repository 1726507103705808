#include "study/row_route.hpp"

#include <numeric>

#include "study/predictor.hpp"

namespace fpa {
namespace {

Design design_for(Study& study) {
  if (study.definition.alone && study.runtime.out_of_time()) study.plan = study.plan.hurried();
  const MatrixStack& matrix = study.definition.matrix;
  if (study.plan.compact) return make_compact(matrix, study.runtime, study.plan.may_be_sparse);
  return {nullptr, make_storage(matrix, study.runtime)};
}

// Once time is up, a fold's last fit stands for its other levels. One that has not begun has no score.
void abandon_fold(Study& study, Task& task, Ranks& ranks) {
  while (task.levels_to_come() > 0) {
    Fitted fit = task.fits.empty() ? Fitted{} : task.fits.back();
    if (task.fits.empty()) {
      fit.result.support = Support{{}, study.definition.shape.cols * task.response->outputs};
      if (task.response->outputs > 1) fit.result.intercepts.resize(task.response->outputs);
    }
    fit.result.c = task.next_c();
    fit.result.status = Status::time_limit;
    study.deliver(task, std::move(fit), ranks);
  }
}

}  // namespace

RowRoute::RowRoute(Study& study) : study_(study), design_(design_for(study)) {
  const Definition& d = study.definition;
  if (study.plan.reduced) {
    by_fold_ =
        study.splits && !study.splits->partition().labels.empty() && Moments::fit(d, study.splits->count());
    const RowSets sets = by_fold_ ? study.splits->partition() : RowSets{};
    if (study.runtime.attempt([&] { moments_.emplace(d, *design_.storage, d.options.sample_weight, sets); }))
      return;
    by_fold_ = false;
  }
  if (study.splits) design_.storage->scan({}, std::vector<double>(d.shape.rows), false, study.plan.sketch);
}

std::unique_ptr<Path> RowRoute::open(const Task& task, Storage& storage, std::span<const double> weights) {
  const Definition& d = study_.definition;
  std::unique_ptr<Reduced> reduced;
  const auto reduce = [&] {
    reduced = by_fold_ || task.split == Task::kAllRows
                  ? moments_->reduce(storage.runtime(), task.split)
                  : Moments(d, storage, weights).reduce(storage.runtime(), Task::kAllRows);
  };
  // If time runs out, the path ends at once, on the rows.
  if (moments_ && task.response == &d.response) std::ignore = storage.runtime().attempt(reduce);
  const LinearProblem problem{*task.response,        weights,    *task.penalty, d.problem(study_.plan).joint,
                              d.options.standardize, task.share, study_.plan};
  return std::make_unique<Path>(problem, d.options, storage, std::move(reduced));
}

double RowRoute::dual_norm(const Task& task) {
  return open(task, *design_.storage, study_.definition.options.sample_weight)->dual_norm();
}

void RowRoute::solve(std::span<Task* const> tasks, FunctionRef<void()> waiting) {
  std::vector<Task*> single(tasks.begin(), tasks.end());
  const auto foldable = [](const Task* task) { return task->inexact; };
  if (!std::exchange(lockstep_tried_, true) && std::ranges::any_of(tasks, foldable))
    lockstep_ = LockstepFolds::make(study_, *design_.storage);
  const auto groups = lockstep_ ? lockstep_->take_groups(single) : std::vector<LockstepFolds::Group>();
  solve_together(single, groups, waiting);
  single.clear();
  for (const auto& group : groups)
    std::ranges::copy_if(group, std::back_inserter(single),
                         [](Task* task) { return task->levels_to_come() > 0; });
  if (!single.empty()) solve_together(single, {}, waiting);
  constexpr std::string_view kNote = "; folds in lockstep";
  if (!groups.empty()) folds_in_lockstep_ = single.empty();
  for (Task* task : tasks) {
    if (task->split != Task::kAllRows || !folds_in_lockstep_) continue;
    for (Fitted& fit : task->fits) fit.result.plan += fit.result.plan.ends_with(kNote) ? "" : kNote;
  }
}

void RowRoute::solve_together(std::span<Task* const> tasks, std::span<const LockstepFolds::Group> groups,
                              FunctionRef<void()> waiting) {
  const Definition& d = study_.definition;
  std::vector<Options> options(tasks.size(), d.options);
  for (std::size_t k = 0; k < tasks.size(); ++k) {
    options[k].tol = tasks[k]->tol;
    if (!tasks[k]->logs) options[k].log = nullptr;
    states_[tasks[k]];  // The threads must not change the map itself.
  }
  if (!study_.splits && tasks.size() < 2) {
    for (Task* task : tasks) solve_task(*task, study_.runtime, waiting);
    return;
  }
  if (!study_.splits) design_.storage->scan({}, std::vector<double>(d.shape.rows), false, study_.plan.sketch);
  const Index count = std::ssize(tasks);
  // The lanes end first, but sweeps that are cut for their thread alone would lose more by then than they
  // gain.
  const Index brief = study_.runtime.team.size() > count + std::ssize(groups) ? std::ssize(groups) : 0;
  study_.runtime.run_tasks(
      count + std::ssize(groups),
      [&](Index k) -> const Options& { return k < count ? options[k] : study_.runtime.options; },
      [&](Index k, Runtime& runtime) {
        k < count ? solve_task(*tasks[k], runtime, [] {}) : lockstep_->solve(groups[k - count], runtime);
      },
      waiting, brief);
}

void RowRoute::solve_task(Task& task, Runtime& runtime, FunctionRef<void()> after_level) {
  const Definition& d = study_.definition;
  const bool fold = task.split != Task::kAllRows;
  if (fold && runtime.out_of_time()) return abandon_fold(study_, task, runtime.ranks);
  const auto shared = &runtime == &study_.runtime ? nullptr : design_.storage->share(runtime);
  Storage& storage = shared ? *shared : *design_.storage;
  const std::vector<double> weights =
      fold ? study_.splits->training_weights(task.split) : std::vector<double>();
  const auto path = open(task, storage, fold ? weights : d.options.sample_weight);
  std::optional<HeldOut> held_out;
  if (fold && task.scored) held_out.emplace(study_, task, weights, by_fold_ ? &*moments_ : nullptr);
  PathState& state = states_.at(&task);
  if (state.point.support) {
    path->resume(state);
  } else if (!task.fits.empty()) {
    path->start_at(task.fits.back().result);
  }

  bool stopped = false;
  const Callback listener = [&](const Progress& figures) { return stopped = task.callback(figures); };
  while (task.levels_to_come() > 0) {
    Fitted fit{path->solve({.c = task.next_c(),
                            .callback = task.callback ? listener : task.callback,
                            .since = task.fits.empty() ? 0 : runtime.elapsed(),
                            .runs_to_come = task.levels_to_come() - 1,
                            .fold = fold,
                            .inexact = task.inexact,
                            .gives_x = task.keeps_x,
                            .slack = task.slack(study_.score)})};
    fit.loss = path->loss();
    if (held_out) fit.error = held_out->score(fit.result, *path, storage);
    if (!task.keeps_x) fit.result.x.clear();
    make_sparse(fit.result);
    const bool late = fit.result.status == Status::time_limit;
    study_.deliver(task, std::move(fit), runtime.ranks);
    if (fold && late) abandon_fold(study_, task, runtime.ranks);
    if (!fold && runtime.ranks.any(stopped)) task.ended = true;
    after_level();
  }
  state = path->state();
}

void RowRoute::visit(std::span<Task* const> tasks, TaskVisitor visitor) {
  const Definition& d = study_.definition;
  const auto visit_one = [&](Index k, Runtime& runtime) {
    const Task& task = *tasks[k];
    const bool fold = task.split != Task::kAllRows;
    const auto storage = design_.storage->share(runtime);
    const std::vector<double> weights =
        fold ? study_.splits->training_weights(task.split) : d.options.sample_weight;
    const auto path = open(task, *storage, weights);
    std::optional<HeldOut> held_out;
    if (fold) held_out.emplace(study_, task, weights, by_fold_ ? &*moments_ : nullptr);
    visitor(k, {path->model(), *storage, fold ? &*held_out : nullptr,
                d.shape.rows - std::ranges::count(weights, 0.0)});
  };
  if (tasks.size() == 1) return visit_one(0, study_.runtime);
  study_.runtime.run_tasks(
      std::ssize(tasks), [&](Index) -> const Options& { return d.options; }, visit_one, [] {});
}

std::vector<double> RowRoute::held_out_predictor(const Task& task, const Result& fit) {
  const std::vector<double> all = predictor_on_rows(*task.response, fit, *design_.storage);
  double centre = 0;
  if (task.response->is(Family::Target::survival)) {
    const std::vector<double> w = study_.splits->training_weights(task.split);
    centre =
        std::inner_product(w.begin(), w.end(), all.begin(), 0.0) / study_.splits->training_weight(task.split);
  }
  const std::vector<Index> rows = study_.splits->held_out(task.split);
  std::vector<double> u;
  for (Index first = 0; first < std::ssize(all); first += task.response->rows) {
    for (const Index i : rows) u.push_back(all[first + i] - centre);
  }
  return u;
}

}  // namespace fpa
