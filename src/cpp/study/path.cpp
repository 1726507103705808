#include "study/path.hpp"

#include "study/predictor.hpp"
#include "study/scores.hpp"
#include "study/task.hpp"

namespace fpa {

Path::Path(const LinearProblem& problem, const LinearOptions& options, Storage& storage,
           std::unique_ptr<Reduced> reduced)
    : problem_(problem), options_(options), storage_(storage), reduced_(std::move(reduced)) {
  problem_.plan.route = problem_.plan.on_rows;
}

Fit& Path::current() {
  if (fit_) return *fit_;
  if (!reduced_) return fit_.emplace(storage_, problem_, options_);
  small_ = make_storage(DenseView<double>{reduced_->values.data(), reduced_->response.rows, storage_.cols()},
                        storage_.runtime());
  LinearProblem problem{.response = reduced_->response,
                        .weights = {},
                        .penalty = problem_.penalty,
                        .joint = problem_.joint,
                        .share = problem_.share,
                        .plan = problem_.plan,
                        .reduction = &reduced_->reduction};
  problem.plan.route = Route::reduced;
  return fit_.emplace(*small_, problem, options_);
}

void Path::leave_moments(std::span<const double> x0) {
  fit_.reset();
  reduced_.reset();
  current().start_at(x0);
}

PathState Path::state() {
  PathState state{{.x = current().state(), .history = {}}, reduced_ != nullptr};
  make_sparse(state.point);
  return state;
}

void Path::start_at(Result fit) {
  make_dense(fit);
  current().start_at(fit.x);
}

void Path::resume(PathState state) {
  if (!state.reduced) reduced_.reset();
  make_dense(state.point);
  current().resume(std::move(state.point.x));
}

double Path::penalty_at(double c) {
  return storage_.runtime().ranks.sum(current().model().penalty.value(current().state(), c));
}

// The last point at another level, with no pass over A and so no gap.
Result Path::carry_over(double c) {
  Result result = *late_;
  result.objective += penalty_at(c) - penalty_at(result.c);
  result.c = c;
  result.gap = result.stationarity = kNaN;
  result.n_iter = 0;
  result.elapsed = 0;
  result.history = {{.objective = result.objective, .work = result.history.back().work}};
  return result;
}

Result Path::solve(const Run& run) {
  if (late_) return carry_over(run.c);
  if (reduced_ && run.c == 0) leave_moments({});
  Result result = current().solve(run);
  if (reduced_ && !run.fold && result.status != Status::stalled &&
      too_rounded(fit_->model(), fit_->state(), result.objective)) {
    // The lower bound that was proved stays, whatever the rows say of the objective.
    const double bound = result.objective - result.gap;
    const std::vector<double> u = predictor_on_rows(problem_.response, result, storage_);
    result.objective += value_of(*problem_.response.loss(problem_.weights), u) - fit_->loss();
    if (!std::isnan(bound)) result.gap = std::max(result.gap, result.objective - bound);
    if (result.converged() && result.gap > storage_.runtime().options.tol * result.objective)
      result.status = Status::stalled;
  }
  if (reduced_ && result.status == Status::stalled) {
    leave_moments(result.x);
    result = current().solve(run);
  }
  result.model = problem_.response.model;
  if (result.status == Status::time_limit && !run.fold) late_ = result;
  return result;
}

}  // namespace fpa
