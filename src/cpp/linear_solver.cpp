// The public solvers of linear models.
#include "inference/inference.hpp"
#include "runtime/require.hpp"
#include "study/cross_validation.hpp"
#include "study/distribution.hpp"
#include "study/fit.hpp"
#include "study/path_levels.hpp"
#include "study/task_loop.hpp"

namespace fpa {
namespace {

// The released classes take one value of b per row.
std::shared_ptr<const Definition> define_one_output(const MatrixView& A, std::span<const double> b, double c,
                                                    const char* loss, std::span<const Index> groups,
                                                    LinearOptions options, bool needs_groups = false) {
  auto definition = define(A, b, c, {loss}, groups, std::move(options), needs_groups);
  require(definition->response.outputs == 1, Argument{"b"}, " has ", b.size(), " values, but ", Argument{"A"},
          " has ", definition->shape.rows, " rows");
  return definition;
}

// For a study of hundreds of fits.
template <class Given, class Found>
Found in_one_process(const Definition& d, const char* name, const Given& options,
                     Found (*find)(const Definition&, const Given&, Runtime&)) {
  require(d.alone, name, " cannot run on columns that are split over ranks");
  Found found;
  Runtime::run(d.options, 100 * d.size(), [&](Runtime& runtime) { found = find(d, options, runtime); });
  return found;
}

}  // namespace

LinearSolver::LinearSolver(std::shared_ptr<const Definition> definition)
    : definition_(std::move(definition)) {}

LinearSolver::LinearSolver(const MatrixStack& A, std::span<const double> b, std::optional<double> c,
                           LossFunction loss, std::span<const Index> groups, LinearOptions options)
    : definition_(define(A, b, c, std::move(loss), groups, std::move(options))) {}

Result LinearSolver::run(std::span<const double> x0, const Callback& callback) const {
  const Definition& d = *definition_;
  require(d.c.has_value(), "run needs c, and the solver was given none; path and cross_validate do not");
  Result result;
  Runtime::run(d.options, d.size(), [&](Runtime& runtime) {
    require(x0.empty() || std::ssize(x0) == d.shape.cols * d.response.outputs, Argument{"x0"}, " has ",
            x0.size(), " values, but ", Argument{"A"}, " has ", d.shape.cols, " columns",
            d.response.outputs > 1 ? ", each with several outputs" : "");
    require_finite("x0", x0, true);
    const auto storage = make_storage(d.matrix, runtime);
    Fit fit(*storage, d.problem(d.plan(false)), d.options);
    fit.start_at(x0);
    result = fit.solve({*d.c, callback});
    result.model = d.response.model;
  });
  return result;
}

std::vector<Result> LinearSolver::path(std::span<const double> cs, const Callback& callback) const {
  return path_with({{cs.begin(), cs.end()}, callback});
}

std::vector<Result> LinearSolver::path_with(const PathOptions& options) const {
  const Definition& d = *definition_;
  std::vector<Result> results;
  Runtime::run(d.options, d.size(), [&](Runtime& runtime) {
    require(options.max_features >= 0, "max_features is ", options.max_features, "; it must be >= 0");
    require_same(runtime.ranks, "cs", options.cs);
    require_same(runtime.ranks, "max_features", std::vector{static_cast<double>(options.max_features)});
    TaskLoop loop(d, runtime, options.progress);
    Task& task = loop.add({.tol = d.options.tol,
                           .callback = options.callback,
                           .logs = true,
                           .max_features = options.max_features});
    task.levels = path_levels(options.cs, d.c.value_or(0),
                              [&] { return first_level(loop.dual_norm(task), d.penalty.l1_ratio()); });
    loop.solve();
    results = take_results(task, options.sparse);
  });
  return results;
}

CrossValidation LinearSolver::cross_validate(const CrossValidationOptions& options) const {
  return std::move(fpa::cross_validate(*definition_, options, true).front());
}

std::vector<CrossValidation> LinearSolver::cross_validate_each(const CrossValidationOptions& options) const {
  return fpa::cross_validate(*definition_, options, false);
}

Stability LinearSolver::stability(const StabilityOptions& options) const {
  return in_one_process(*definition_, "stability", options, find_stability);
}

Intervals LinearSolver::intervals(const IntervalOptions& options) const {
  return in_one_process(*definition_, "intervals", options, find_intervals);
}

double LinearSolver::c_max() const {
  const Definition& d = *definition_;
  Options untimed = d.options;  // NOLINT(cppcoreguidelines-slicing)
  untimed.time_limit = kInfinity;
  double dual_norm = 0;
  Runtime::run(untimed, d.size(), [&](Runtime& runtime) {
    dual_norm = Fit(*make_storage(d.matrix, runtime), d.problem({}), d.options).dual_norm();
  });
  return dual_norm == 0 ? 0 : dual_norm / d.penalty.l1_ratio();
}

LassoSolver::LassoSolver(const MatrixView& A, std::span<const double> b, double c, LinearOptions options)
    : LinearSolver(define_one_output(A, b, c, "squared", {}, std::move(options))) {}

GroupLassoSolver::GroupLassoSolver(const MatrixView& A, std::span<const double> b, double c,
                                   std::span<const Index> groups, LinearOptions options)
    : LinearSolver(define_one_output(A, b, c, "squared", groups, std::move(options), true)) {}

LogisticSolver::LogisticSolver(const MatrixView& A, std::span<const double> b, double c,
                               std::span<const Index> groups, LinearOptions options)
    : LinearSolver(define_one_output(A, b, c, "logistic", groups, std::move(options))) {}

SVMSolver::SVMSolver(const MatrixView& A, std::span<const double> b, double c, std::span<const Index> groups,
                     LinearOptions options)
    : LinearSolver(define_one_output(A, b, c, "hinge2", groups, std::move(options))) {}

}  // namespace fpa
