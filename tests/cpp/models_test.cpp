// LinearSolver with every loss: its fits by their optimality conditions, and its folds by separate fits.
#include <algorithm>
#include <numeric>

#include "fpa/fpa.hpp"
#include "loss/family.hpp"
#include "samples.hpp"
#include "stored.hpp"

namespace fpa::test {
namespace {

using Vector = std::vector<double>;

struct Model {
  const Stored& A;
  const Sample& sample;
  LinearOptions options;

  [[nodiscard]] bool survival() const { return sample.function.name == "cox"; }
  [[nodiscard]] double weight(Index i) const {
    return options.sample_weight.empty() ? 1 : options.sample_weight[i];
  }

  [[nodiscard]] LinearSolver solver(std::optional<double> c = {}, std::size_t storage = 0) const {
    return {A.stacks[storage], sample.b, c, sample.function, {}, options};
  }

  [[nodiscard]] Evaluation at(const Result& result, const Vector& w) const {
    Evaluation e{A.for_outputs(sample.outputs).times(result.x), {}, {}};
    for (Index p = 0; p < std::ssize(e.u); ++p) {
      e.u[p] += sample.outputs > 1 ? result.intercepts[p / A.rows] : result.intercept;
      if (!options.offset.empty()) e.u[p] += options.offset[p % A.rows];
    }
    e.slope = e.curvature = e.u;
    const Response response(sample.function, A.rows, sample.b, {}, false);
    const auto loss = response.loss(w);
    e.loss = loss->evaluate({0, loss->terms()}, e.u.data(), e.slope.data(), e.curvature.data());
    return e;
  }

  [[nodiscard]] double scale(Index j) const {
    if (!options.standardize) return 1;
    double moments[3] = {};
    for (Index i = 0; i < A.rows; ++i) {
      for (int k = 0; k < 3; ++k) moments[k] += weight(i) * std::pow(A.at(i, j), k);
    }
    return std::sqrt(moments[2] / moments[0] - std::pow(moments[1] / moments[0], 2));
  }

  void check_optimal(const Result& result) const {
    constexpr double kSlack = 2e-3;
    check(result.converged());
    check(result.gap <= options.tol * result.objective);
    const Evaluation e = at(result, options.sample_weight);
    const Index outputs = sample.outputs;
    for (Index k = 0; k < outputs && options.fit_intercept; ++k) {
      const auto slope = std::span(e.slope).subspan(k * A.rows, A.rows);
      check_near(std::accumulate(slope.begin(), slope.end(), 0.0) / result.c, 0, kSlack);
    }
    const Vector gradient = A.for_outputs(outputs).transpose_times(e.slope);
    const Index size = options.grouped.value_or(sample.function.name == "squared") ? outputs : 1;
    const double ratio = options.l1_ratio;
    double objective = e.loss;
    for (Index first = 0; first < A.cols * outputs; first += size) {
      const double s = scale(first / outputs);
      const double p = options.penalty_weight.empty() ? 1 : options.penalty_weight[first / outputs];
      double norm = 0;
      double pull = 0;
      for (Index j = first; j < first + size; ++j) {
        norm = std::hypot(norm, s * result.x[j]);
        pull = std::hypot(pull, gradient[j] / result.c);
      }
      objective += result.c * p * (ratio * norm + (1 - ratio) * norm * norm / 2);
      if (norm == 0) check_at_most(pull, s * p * ratio, kSlack);
      for (Index j = first; j < first + size && norm > 0; ++j)
        check_near(-gradient[j] / result.c / s, p * s * result.x[j] * (ratio / norm + 1 - ratio), kSlack);
    }
    check_near(result.objective, objective, 1e-11);
  }
};

// Each loss plain, and with glmnet's keywords.
void for_every_family(const Stored& A, FunctionRef<void(Model)> body) {
  Vector x(A.cols);
  x[0] = 0.7 / std::ranges::max(A.values);
  x[3] = -x[0];
  for (const Sample& sample : samples(A.times(x))) {
    Model model{A, sample, {}};
    model.options.tol = 1e-9;
    model.options.n_threads = 1;
    in_case(sample.name, [&] { body(model); });
    model.options.fit_intercept = !model.survival();
    model.options.standardize = true;
    model.options.grouped = sample.function.name != "squared";
    model.options.l1_ratio = 0.7;
    model.options.sample_weight = random_weights(A.rows);
    model.options.offset = random_values(A.rows, 8);
    model.options.penalty_weight = random_weights(A.cols);
    model.options.penalty_weight.resize(5);
    model.options.penalty_weight.resize(A.cols, 1.5);
    in_case(sample.name + " with keywords", [&] { body(model); });
  }
}

TEST(every_loss_is_solved_with_every_kind_of_entries) {
  for (const Entries entries : {Entries::real, Entries::int8, Entries::uint8, Entries::calls}) {
    for_every_family(Stored(43, 12, entries), [](const Model& model) {
      const double c = 0.2 * model.solver().c_max();
      for (const std::size_t storage : {std::size_t{0}, model.A.stacks.size() - 1})
        model.check_optimal(model.solver(c, storage).run());
    });
  }
}

TEST(a_wide_path_of_every_loss_is_optimal_and_leaves_zero_at_c_max) {
  for_every_family(Stored(51, 203), [](const Model& model) {
    const double c_max = model.solver().c_max();
    const std::vector<Result> path =
        model.solver().path(Vector{1.001 * c_max, 0.98 * c_max, 0.6 * c_max, 0.3 * c_max});
    for (const Result& result : path) model.check_optimal(result);
    const auto zeros = [&](Index level) { return std::ranges::count(path[level].x, 0.0); };
    check(zeros(0) >= std::ssize(path[0].x) - model.sample.outputs && zeros(1) < zeros(0));
  });
}

TEST(the_gap_of_every_loss_is_a_bound_at_each_iteration_of_either_method) {
  for_every_family(Stored(43, 12), [](Model model) {
    const double c = 0.2 * model.solver().c_max();
    const double optimum = model.solver(c).run().objective;
    model.options.tol = 1e-4;
    for (const Algorithm method : {Algorithm::automatic, Algorithm::paper}) {
      model.options.method = method;
      const Result result = model.solver(c).run();
      check(result.converged());
      check_near(result.objective, optimum, 1e-4);
      for (const Progress& figures : result.history) {
        if (!std::isnan(figures.gap)) check_at_most(figures.objective - figures.gap, optimum, 1e-13);
      }
    }
  });
}

// The held-out loss of a separate fit to the other folds.
double fold_error(Model model, const std::vector<Index>& labels, Index fold, double c) {
  Vector all(model.A.rows);
  Vector training(model.A.rows);
  for (Index i = 0; i < model.A.rows; ++i) {
    all[i] = model.weight(i);
    training[i] = labels[i] == fold ? 0 : all[i];
  }
  const double total = std::accumulate(all.begin(), all.end(), 0.0);
  const double kept = std::accumulate(training.begin(), training.end(), 0.0);
  model.options.sample_weight = training;
  const Result fit = model.solver(c * kept / total).run();
  return (model.at(fit, all).loss - model.at(fit, training).loss) / (total - kept);
}

TEST(the_folds_of_every_loss_match_separate_fits_on_any_number_of_threads) {
  for_every_family(Stored(90, 8), [](Model model) {
    const double c_max = model.solver().c_max();
    std::vector<Index> labels;
    for (Index i = 0; i < model.A.rows; ++i) labels.push_back(i % 3);
    CrossValidationOptions options;
    options.cs = {0.9 * c_max, 0.1 * c_max};
    options.folds = labels;
    options.fold_tol = 1e-10;
    const CrossValidation cv = model.solver().cross_validate(options);
    check(cv.cs == options.cs && cv.unconverged == 0);
    for (Index level = 0; level < 2; ++level) {
      model.check_optimal(cv.path[level]);
      for (Index fold = 0; fold < 3; ++fold)
        check_near(cv.errors[fold][level], fold_error(model, labels, fold, cv.cs[level]), 1e-4);
    }
    model.options.n_threads = 3;
    const CrossValidation threaded = model.solver().cross_validate(options);
    for (Index fold = 0; fold < 3; ++fold) check_near(threaded.errors[fold], cv.errors[fold], 1e-9);
  });
}

TEST(a_default_cross_validation_finds_the_signal) {
  const Stored A(90, 30);
  Vector x(A.cols);
  x[0] = x[3] = 1;
  const Sample sample = samples(A.times(x))[0];
  LinearOptions options;
  options.fit_intercept = true;
  const LinearSolver solver(A.views[0], sample.b, {}, sample.function, {}, options);
  const CrossValidation cv = solver.cross_validate();
  check(cv.errors.size() == 10 && cv.path.size() == cv.cs.size());
  check_near(cv.cs[0], solver.c_max(), 1e-9);
  check(cv.mean[cv.best] == std::ranges::min(cv.mean) && cv.best + 1 < std::ssize(cv.cs));
  const double within = cv.mean[cv.best] + cv.standard_error[cv.best];
  check(cv.one_se > 0 && cv.mean[cv.one_se] <= within && cv.mean[cv.one_se - 1] > within);
  check_near(cv.path[cv.best].x, x, 0.25);
}

TEST(a_result_predicts_and_is_scored_whether_it_is_dense_or_sparse) {
  for_every_family(Stored(43, 12), [](const Model& model) {
    const Vector& w = model.options.sample_weight;
    Result result = model.solver(0.3 * model.solver().c_max()).run();
    const Evaluation expected = model.at(result, w);
    const MatrixStack& A = model.A.stacks.back();
    const Vector u = predict(result, A, Prediction::score, model.options.offset);
    for (Index p = 0; p < std::ssize(u); ++p)
      check_near(u[p], expected.u[p % model.sample.outputs * model.A.rows + p / model.sample.outputs], 1e-13);
    const Observations observed{{model.sample.function}, model.A.rows, model.sample.b, w};
    const double total = w.empty() ? 43 : std::accumulate(w.begin(), w.end(), 0.0);
    check_near(score_of(Score::loss, observed, u) * total, expected.loss, 1e-12);
    const Vector dense = result.x;
    make_sparse(result);
    check(predict(result, A, Prediction::score, model.options.offset) == u);
    make_dense(result);
    check(result.x == dense);
    if (!model.options.offset.empty()) check_rejects([&] { predict(result, A); }, "offset is missing");
  });
}

TEST(classes_are_predicted_as_the_values_of_b) {
  const Vector values{-2, -1, 1, 3};
  const DenseView<double> A{values.data(), 4, 1};
  const Vector b{2, 2, 5, 5};
  const Result result = LinearSolver(A, b, 0.1, {"probit"}).run();
  check(predict(result, A) == b);
  check_near(predict(result, A, Prediction::probability)[7], std::erfc(-3 * result.x[0] / std::sqrt(2)) / 2,
             1e-14);
  check_near(measure_of(Measure::auc, {*result.model, 4, b}, values), 1, 0);
}

TEST(an_error_keeps_its_argument_place_and_value) {
  const Stored A(4, 3);
  InputError::Part culprit;
  try {
    const LinearSolver solver(A.views[0], Vector{1, 0, -2, 3}, {}, {"poisson"});
  } catch (const InputError& error) {
    culprit = *error.culprit();
  }
  check(culprit.argument == "b" && culprit.row == 2 && !culprit.column && culprit.value == -2);
}

TEST(bad_models_and_folds_are_rejected_by_name) {
  const Stored A(4, 3);
  const Vector b{1, 0, -2, 3};
  const auto solver = [&](const LossFunction& loss) { return LinearSolver(A.views[0], b, {}, loss); };
  check_rejects([&] { solver({"poisson"}); }, "b[2] is -2");
  check_rejects([&] { solver({"gamma"}); }, "b[1] is 0");
  check_rejects([&] { solver({"tweedie", 2}); }, "p is 2");
  check_rejects([&] { solver({"huber"}); }, "delta is nan");
  check_rejects([&] { solver({"cox"}); }, "(time, event)");
  check_rejects([&] { (void)solver({}).run(); }, "run needs c");
  check_rejects([&] { (void)solver({}).cross_validate(); }, "only 4 rows");
}

}  // namespace
}  // namespace fpa::test
