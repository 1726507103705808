#include "study/fit.hpp"

#include "methods/baselines/baselines.hpp"
#include "methods/paper/linear_iteration.hpp"
#include "study/classes.hpp"

namespace fpa {

Fit::Fit(Storage& storage, const LinearProblem& problem, const LinearOptions& options)
    : options_(options),
      model_(storage, problem),
      repair_(model_, [this](std::span<const Index> blocks, double c, Point& point) {
        polish(model_, blocks, c, point);
      }) {}

double Fit::dual_norm() {
  const Penalty& penalty = model_.penalty;
  Ranks& ranks = model_.runtime.ranks;
  Point point = model_.point_at({});
  std::vector<Index> free;
  bool solved = true;
  for (Index i = 0; i < penalty.blocks(); ++i) {
    if (penalty.weight(i) > 0) continue;
    free.push_back(i);
    solved &= penalty.intercept(i) && model_.problem.response.offset.empty() && point.x == model_.origin().x;
  }
  if (ranks.any(!solved)) {
    polish(model_, free, 0, point);
    // That may have stopped short, on nearly dependent columns.
    if (ranks.any(!repair_.unpenalised(1).empty())) repair_.descend(point, 1, Repair::Scope::unpenalised);
  }
  if (point.slope == model_.origin().slope) return model_.dual_norm(model_.origin_gradient());
  std::vector<double> gradient(point.x.size());
  model_.matrix().transpose_times(point.slope, gradient);
  return model_.dual_norm(gradient);
}

void Fit::start_at(std::span<const double> x0) {
  std::vector<double> start(x0.begin(), x0.end());
  clear_absent_classes(model_, start);
  point_ = model_.point_at(start);
  if (model_.outputs() == 1 || !model_.balanced() || !model_.runtime.ranks.any(!x0.empty())) return;
  std::vector<Index> intercepts;
  for (Index i = 0; i < model_.penalty.blocks(); ++i) {
    if (model_.penalty.intercept(i)) intercepts.push_back(i);
  }
  polish(model_, intercepts, 0, *point_);
}

void Fit::resume(std::vector<double> state) {
  point_ = model_.origin();
  point_->x = std::move(state);
  behind_ = true;
}

void Fit::catch_up() {
  if (!point_) start_at({});
  if (!std::exchange(behind_, false) ||
      !model_.runtime.ranks.any(point_->x != model_.origin().x || point_->u != model_.origin().u))
    return;
  model_.refresh(*point_);
  model_.settle_intercept(*point_);
}

std::span<const double> Fit::predictor() {
  if (!method_) catch_up();
  return point().u;
}

double Fit::loss() {
  if (!method_) catch_up();
  return point().loss;
}

Result Fit::solve(const Run& run) {
  Runtime& runtime = model_.runtime;
  DualityGap duality_gap(model_, run.c, runtime.options.tol, repair_);
  if (!method_) catch_up();
  Result result;
  if (run.fold && model_.outputs() == 1 && model_.absent(0)) {
    // With one class, or no count above zero, the intercept alone takes the loss as near to 0 as it can come.
    result.x = point_->x;
    result.intercept = point_->intercept;
    result.status = Status::converged;
  } else if (model_.problem.plan.automatic) {
    if (!method_) method_.emplace(model_, std::move(*point_));
    method_->aim(run.c, duality_gap, run.runs_to_come, run.inexact && run.c > 0);
    method_->slack = run.slack;
    method_->gives_x = run.gives_x || model_.problem.reduction;
    result = drive(*method_, runtime, run.callback, run.since);
  } else {
    const Method paper;
    const auto* method = std::get_if<Method>(&options_.method);
    const auto iteration =
        method || std::get<Algorithm>(options_.method) == Algorithm::paper
            ? make_flexible_iteration(model_, run.c, *point_, duality_gap, method ? *method : paper)
            : make_baseline(options_, model_, run.c, *point_, duality_gap);
    result = drive(*iteration, runtime, run.callback, run.since);
    point_->x = result.x;
    point_->intercept = result.intercept;
    behind_ = true;
  }
  result.c = run.c;
  result.plan = model_.problem.plan.text();
  if (model_.problem.plan.automatic && !run.gives_x && !model_.problem.reduction) return result;
  model_.to_user(result);
  centre_classes(model_, result);
  return result;
}

}  // namespace fpa
