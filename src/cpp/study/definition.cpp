#include "study/definition.hpp"

#include <array>
#include <numeric>

#include "methods/baselines/baselines.hpp"
#include "methods/paper/validate.hpp"
#include "model/residual_scale.hpp"
#include "runtime/require.hpp"
#include "study/distribution.hpp"

namespace fpa {
namespace {

bool uses(const LinearOptions& options, Algorithm algorithm) {
  const auto* named = std::get_if<Algorithm>(&options.method);
  return named && *named == algorithm;
}

bool joins_outputs(const LinearOptions& options, const Response& response) {
  return options.grouped.value_or(response.is(Family::Target::location));
}

void require_same_loss(Ranks& ranks, const LossFunction& loss) {
  std::vector<double> figures(loss.name.begin(), loss.name.end());
  figures.push_back(std::isnan(loss.parameter) ? 0 : loss.parameter);
  figures.push_back(std::isnan(loss.width) ? 0 : loss.width);
  figures.push_back(static_cast<double>(loss.ties));
  figures.insert(figures.end(), loss.strata.begin(), loss.strata.end());
  require_same(ranks, "the loss", figures);
}

}  // namespace

void require_finite(const char* name, std::span<const double> values, bool signs_allowed) {
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (std::isfinite(values[i]) && (signs_allowed || values[i] >= 0)) continue;
    reject(Argument{name, static_cast<Index>(i)}.is(values[i]), "; it must be finite",
           signs_allowed ? "" : " and >= 0");
  }
}

void check_weights(Index rows, std::span<const double> w) {
  if (w.empty()) return;
  require(std::ssize(w) == rows, Argument{"sample_weight"}, " has ", w.size(), " values, but ", Argument{"A"},
          " has ", rows, " rows");
  require_finite("sample_weight", w, false);
  require(std::accumulate(w.begin(), w.end(), 0.0) > 0, Argument{"sample_weight"},
          " is zero everywhere; some row must count");
}

bool LinearSolver::Definition::automatic() const { return uses(options, Algorithm::automatic); }

bool LinearSolver::Definition::unpenalised() const {
  return options.l1 == 0 && options.l2 == 0 && std::ranges::count(options.penalty_weight, 0.0) > 0;
}

double LinearSolver::Definition::total_weight() const {
  const std::vector<double>& w = options.sample_weight;
  return w.empty() ? static_cast<double>(shape.rows) : std::accumulate(w.begin(), w.end(), 0.0);
}

// Running sums cannot let a row enter late. An unpenalised column leaves the classes' Hessian singular.
bool LinearSolver::Definition::suits_lanes() const {
  if (penalty.concave()) return false;
  if (response.is(Family::Target::survival)) return response.width == 2;
  return response.is(Family::Target::classes) ? !unpenalised() : response.outputs == 1;
}

Plan LinearSolver::Definition::plan(bool many, std::optional<Outline::Rows> read) const {
  return make_plan({.rows = shape.rows,
                    .columns = columns,
                    .entries = entries,
                    .alone = alone,
                    .automatic = automatic(),
                    .many = many,
                    .outputs = response.outputs,
                    .quadratic = response.family->name == "squared",
                    .coupled = response.is(Family::Target::classes) || response.is(Family::Target::survival),
                    .separable = !penalty.grouped(),
                    .intercept = response.intercept,
                    .standardize = options.standardize,
                    .by_lanes = suits_lanes(),
                    .max_iter = options.max_iter,
                    .read = read,
                    .forced = forced});
}

LinearProblem LinearSolver::Definition::problem(const Plan& plan) const {
  return {response, options.sample_weight, penalty, joins_outputs(options, response), options.standardize, 1,
          plan};
}

LinearSolver LinearSolver::Definition::forcing(const LinearSolver& solver, Route route) {
  auto copy = std::make_shared<Definition>(*solver.definition_);
  copy->forced = route;
  return LinearSolver(std::move(copy));
}

std::shared_ptr<const Definition> define(const MatrixStack& A, std::span<const double> b,
                                         std::optional<double> c, LossFunction loss,
                                         std::span<const Index> groups, LinearOptions options,
                                         bool needs_groups) {
  std::shared_ptr<const Definition> definition;
  const auto comm = options.comm;
  Ranks::together(comm.get(), [&](Ranks& ranks) {
    const Shape shape = checked_shape(A);
    check_weights(shape.rows, options.sample_weight);
    const bool survival = find_family(loss.name).target == Family::Target::survival;
    Response response(std::move(loss), shape.rows, b, options.sample_weight,
                      options.fit_intercept && !survival);
    require(shape.rows * response.outputs < std::numeric_limits<std::int32_t>::max() - 64, Argument{"b"},
            " has ", response.outputs, " outputs, which are too many for ", shape.rows, " rows");
    response.shift(options.offset, options.sample_weight);
    require(!c || (*c >= 0 && *c < kInfinity), Argument{"c"}.is(c.value_or(0)),
            "; it must be finite and >= 0");
    validate(options);
    require(!needs_groups || std::ssize(groups) == shape.cols, Argument{"groups"}, " has ", groups.size(),
            " labels, but ", Argument{"A"}, " has ", shape.cols, " columns");
    Penalty penalty(shape.cols, groups, options);
    if (const auto* method = std::get_if<Method>(&options.method)) {
      validate(*method, penalty.for_outputs(response.outputs, joins_outputs(options, response),
                                            response.intercept && ranks.rank() == 0));
    } else if (!uses(options, Algorithm::automatic) && !uses(options, Algorithm::paper)) {
      require(response.family->name == "squared" && response.outputs == 1 && groups.empty() && !needs_groups,
              "method is one of the baselines, which solve only the Lasso");
      validate_baseline(options);
    }
    const double columns = ranks.sum(static_cast<double>(shape.cols));
    require(columns > 0, Argument{"A"}, " has no columns");
    require_same_loss(ranks, response.function);
    check_distribution(ranks, b, c.value_or(-1), groups, options);
    choose_open_parameters(response, A, b, options, ranks);
    definition = std::make_shared<Definition>(Definition{A, shape, c, std::move(options), std::move(response),
                                                         std::move(penalty), static_cast<Index>(columns),
                                                         ranks.sum(shape.entries), ranks.alone()});
  });
  return definition;
}

}  // namespace fpa
