#include "study/fit.hpp"

#include "methods/baselines/baselines.hpp"
#include "methods/paper/linear_iteration.hpp"
#include "methods/working_set/polish.hpp"
#include "smooth/solution.hpp"

namespace fpa {

Fit::Fit(Storage& storage, const LinearProblem& problem, const LinearOptions& options)
    : options_(options),
      model_(storage, problem),
      free_(model_, [this](std::span<const Index> blocks, double c, Point& point) {
        polish(model_, blocks, c, point);
      }) {}

double Fit::dual_norm() {
  const Penalty& penalty = model_.penalty;
  Ranks& ranks = model_.runtime.ranks;
  Point point = model_.point_at({});
  const bool at_origin = model_.problem.response.offset.empty() && point.x == model_.origin().x;
  bool solved = true;
  for (Index i = 0; i < penalty.blocks(); ++i)
    solved &= penalty.weight(i) > 0 || (penalty.intercept(i) && at_origin);
  if (ranks.any(!solved)) {
    solve_unweighted(model_, free_, point);
    // That may have stopped short, on nearly dependent columns.
    if (ranks.any(!penalty.unpenalised(1).empty()) && !free_.holds_factor(1)) {
      if (auto lower = free_.lower_point(point, 1, FreeSubspace::Scope::unpenalised))
        point = std::move(*lower);
    }
    if (!point_ && free_.holds_factor(1)) point_ = point;  // so that a path need not solve them again
  }
  if (point.slope == model_.origin().slope) return model_.dual_norm(model_.origin_gradient());
  return model_.dual_norm(model_.gradient(point.slope));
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

const Point& Fit::whole_point() {
  if (!method_ && !homotopy_) catch_up();
  return point();
}

std::span<const double> Fit::predictor() { return whole_point().u; }

double Fit::loss() { return whole_point().loss; }

// Once the homotopy gives a level up, the working-set method has the rest of the path.
Result Fit::solve_automatically(const Run& run) {
  const bool follows =
      !method_ && model_.problem.plan.homotopy_work > 0 && Homotopy::can_solve(model_, run.c);
  if (follows) {
    if (!homotopy_) homotopy_.emplace(model_, free_, std::move(*point_), run.c);
    if (Result result = homotopy_->solve(run); result.status != Status::stalled) return result;
  }
  if (homotopy_) {
    resume(homotopy_->last_solved());
    homotopy_.reset();
    catch_up();
  }
  if (!method_) method_.emplace(model_, free_, std::move(*point_));
  return method_->solve(run);
}

Result Fit::solve_by_named_method(const Run& run) {
  DualityGap duality_gap(model_, run.c, model_.runtime.options.tol, free_);
  const Method paper;
  const auto* method = std::get_if<Method>(&options_.method);
  const auto iteration =
      method || std::get<Algorithm>(options_.method) == Algorithm::paper
          ? make_flexible_iteration(model_, run.c, *point_, duality_gap, method ? *method : paper)
          : make_baseline(options_, model_, run.c, *point_, duality_gap);
  Result result = drive(*iteration, model_.runtime, run.callback, run.since);
  point_->x = result.x;
  point_->intercept = result.intercept;
  behind_ = true;
  return result;
}

Result Fit::solve(const Run& run) {
  const Plan& plan = model_.problem.plan;
  if (!method_ && !homotopy_) catch_up();
  Result result;
  if (run.fold && model_.outputs() == 1 && model_.absent(0)) {
    // With one class, or no count above zero, the intercept alone takes the loss as near to 0 as it can come.
    result.x = point_->x;
    result.intercept = point_->intercept;
    result.status = Status::converged;
  } else if (plan.automatic) {
    result = solve_automatically(run);
  } else {
    result = solve_by_named_method(run);
  }
  result.c = run.c;
  result.plan = (homotopy_ ? Plan{.route = Route::homotopy} : plan).text();
  if (plan.automatic && !run.gives_x && !model_.problem.reduction) return result;
  to_user(model_, result, !run.fold, [&]() -> const Point& { return whole_point(); });
  return result;
}

}  // namespace fpa
