// Solver: Algorithm 1 on a problem that the user wrote.
#include "fpa/problem.hpp"
#include "methods/paper/differences.hpp"
#include "methods/paper/flexible.hpp"
#include "methods/paper/general_decomposition.hpp"
#include "methods/paper/validate.hpp"
#include "runtime/require.hpp"
#include "study/path_levels.hpp"

namespace fpa {

struct Solver::Definition {
  Problem problem;
  SolverOptions options;
  Penalty blocks;

  Result solve(double c, std::span<const double> x0, const Callback& callback, Runtime& runtime,
               double since) const {
    Method method = options.method.value_or(Method());
    auto decomposition = std::make_unique<GeneralDecomposition>(problem, blocks, c, x0, method, runtime);
    if (!options.method) {
      method.approximation = Approximation::linear;
      method.tau = [&latest = decomposition->secant()] { return spectral_tau(latest); };
      method.selection = Selection::all;
      method.step = Step::armijo;
      method.gamma = 1;
    }
    FlexibleIteration iteration(std::move(decomposition), method, runtime);
    Result result = drive(iteration, runtime, callback, since);
    if (!problem.penalty) result.c = c;
    return result;
  }
};

Solver::Solver(Problem problem, SolverOptions options) {
  validate(options);
  require(!options.comm, "comm splits the columns of a linear model; Solver runs in one process");
  Penalty blocks = checked_blocks(problem);
  if (options.method) {
    validate(*options.method, blocks);
    const Approximation approximation = options.method->approximation;
    require(approximation == Approximation::linear || problem.convex_in_blocks, "approximation is ",
            approximation == Approximation::exact ? "exact" : "second_order",
            ", which needs F convex in each block; if it is, set the problem's convex_in_blocks, and if not, "
            "use the linear approximation");
    require(approximation != Approximation::second_order || problem.hessian,
            "approximation is second_order, but the problem has no hessian");
  }
  definition_ = std::make_shared<const Definition>(
      Definition{std::move(problem), std::move(options), std::move(blocks)});
}

Result Solver::run(std::span<const double> x0, const Callback& callback) const {
  const Problem& problem = definition_->problem;
  require(x0.empty() || std::ssize(x0) == problem.size, "x0 has ", x0.size(),
          " values, but the problem's size is ", problem.size);
  require_finite_point("x0", x0);
  Result result;
  Runtime::run(definition_->options, 0,
               [&](Runtime& runtime) { result = definition_->solve(problem.c, x0, callback, runtime, 0); });
  return result;
}

std::vector<Result> Solver::path(std::span<const double> cs, const Callback& callback) const {
  require(!definition_->problem.penalty, "path varies c, but the problem has a penalty of its own");
  const std::vector<double> levels = path_levels(cs, definition_->problem.c, [&] { return c_max(); });
  std::vector<Result> results;
  Runtime::run(definition_->options, 0, [&](Runtime& runtime) {
    std::vector<double> x;
    for (const double c : levels) {
      const Result& result =
          results.emplace_back(definition_->solve(c, x, callback, runtime, runtime.elapsed()));
      if (result.status == Status::stopped) break;
      if (result.converged()) x = result.x;
    }
  });
  return results;
}

double Solver::c_max() const {
  const auto& [problem, options, blocks] = *definition_;
  require(!problem.penalty && problem.sets.empty(),
          "c_max is not defined for a problem with a penalty or sets");
  std::vector<double> x(problem.size);
  std::vector<double> gradient(problem.size);
  blocks.project(x);
  gradient_of(problem, x, gradient);
  require_finite_point("gradient(0)", gradient);
  std::vector<double> part(blocks.largest_block());
  double most = 0;
  for (Index i = 0; i < blocks.blocks(); ++i) {
    blocks.gather(i, gradient.data(), part.data());
    most = std::max(most, blocks.block(i, 0).dual_norm(part.data()));
  }
  return most;
}

}  // namespace fpa
