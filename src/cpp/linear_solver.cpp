// The public solvers of linear models.
#include "runtime/require.hpp"
#include "study/cross_validation.hpp"
#include "study/distribution.hpp"
#include "study/path.hpp"
#include "study/path_levels.hpp"

namespace fpa {
namespace {

// The released classes take one value of b per row.
std::shared_ptr<const Definition> define_one_output(const MatrixView& A, std::span<const double> b, double c,
                                                    const char* loss, std::span<const Index> groups,
                                                    LinearOptions options, bool needs_groups = false) {
  auto definition = define(A, b, c, {loss}, groups, std::move(options), needs_groups);
  require(definition->response.outputs == 1, "b has ", b.size(), " values, but A has ",
          definition->shape.rows, " rows");
  return definition;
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
    require(x0.empty() || std::ssize(x0) == d.shape.cols * d.response.outputs, "x0 has ", x0.size(),
            " values, but A has ", d.shape.cols, " columns",
            d.response.outputs > 1 ? ", each with several outputs" : "");
    require_finite("x0", x0, true);
    const auto storage = make_storage(d.matrix, runtime);
    Fit fit(*storage, d.problem(d.options.sample_weight, 1, false), d.options);
    fit.start_at(x0);
    result = fit.solve({*d.c, callback});
  });
  return result;
}

std::vector<Result> LinearSolver::path(std::span<const double> cs, const Callback& callback) const {
  const Definition& d = *definition_;
  std::vector<Result> results;
  Runtime::run(d.options, d.size(), [&](Runtime& runtime) {
    require_same(runtime.ranks, "cs", cs);
    const std::vector<double>& w = d.options.sample_weight;
    const Design design = design_for_paths(d, runtime);
    Path path(d, *design.storage, w, 1,
              Moments::pay(d, runtime.ranks) ? Moments(d, *design.storage, w).reduce(runtime, -1) : nullptr);
    const auto levels = path_levels(cs, d.c.value_or(0), [&] { return path.first_level(); });
    bool stopped = false;
    const Callback listener = [&](const Progress& figures) { return stopped = callback(figures); };
    for (const double c : levels) {
      results.push_back(
          path.solve({c, callback ? listener : callback, results.empty() ? 0 : runtime.elapsed(),
                      std::ssize(levels) - std::ssize(results) - 1}));
      if (runtime.ranks.any(stopped)) break;
    }
  });
  return results;
}

CrossValidation LinearSolver::cross_validate(const CrossValidationOptions& options) const {
  return fpa::cross_validate(*definition_, {options});
}

double LinearSolver::c_max() const {
  const Definition& d = *definition_;
  Options untimed = d.options;  // NOLINT(cppcoreguidelines-slicing)
  untimed.time_limit = kInfinity;
  double dual_norm = 0;
  Runtime::run(untimed, d.size(), [&](Runtime& runtime) {
    LinearProblem problem = d.problem(d.options.sample_weight, 1, false);
    problem.automatic = false;
    dual_norm = Fit(*make_storage(d.matrix, runtime), problem, d.options).dual_norm();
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
