#include "study/path.hpp"

#include "study/scores.hpp"

namespace fpa {

Design design_for_paths(const Definition& d, Runtime& runtime) {
  if (Moments::pay(d, runtime.ranks) || !d.automatic() || d.small)
    return {nullptr, make_storage(d.matrix, runtime)};
  // On wide data most of the time is in dense copies of a few columns, whatever A's own storage is.
  return make_compact(d.matrix, runtime, d.shape.rows >= 10 * d.shape.cols);
}

Path::Path(const Definition& definition, Storage& storage, std::span<const double> weights, double share,
           std::unique_ptr<Reduced> reduced)
    : definition_(definition),
      storage_(storage),
      problem_(definition.problem(weights, share, true)),
      reduced_(std::move(reduced)) {}

Fit& Path::current() {
  if (fit_) return *fit_;
  if (!reduced_) return fit_.emplace(storage_, problem_, definition_.options);
  small_ = make_storage(DenseView<double>{reduced_->values.data(), reduced_->response.rows, storage_.cols()},
                        storage_.runtime());
  const LinearProblem problem{.response = reduced_->response,
                              .weights = {},
                              .penalty = problem_.penalty,
                              .joint = problem_.joint,
                              .share = problem_.share,
                              .automatic = true,
                              .many = true,
                              .small = problem_.small,
                              .reduction = &reduced_->reduction};
  return fit_.emplace(*small_, problem, definition_.options);
}

double Path::first_level() { return current().dual_norm() / std::max(definition_.penalty.l1_ratio(), 1e-3); }

void Path::leave_moments(std::span<const double> x0) {
  fit_.reset();
  reduced_.reset();
  current().start_at(x0);
}

void Path::resume(PathState state) {
  if (!state.reduced) reduced_.reset();
  current().resume(std::move(state.x));
}

Result Path::solve(const Run& run) {
  if (reduced_ && run.c == 0) leave_moments({});
  Result result = current().solve(run);
  if (reduced_ && result.status == Status::stalled) {
    leave_moments(result.x);
    return current().solve(run);
  }
  if (reduced_ && !run.fold && too_rounded(fit_->model(), fit_->state(), result.objective)) {
    const std::vector<double> u = predictor_on_rows(definition_, result, storage_);
    result.objective -= fit_->loss();
    result.objective += value_of(*problem_.response.loss(problem_.weights), u);
  }
  return result;
}

}  // namespace fpa
