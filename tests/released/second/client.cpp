// A user's program, written against the second release (4e9d297): the names that it added, with the results
// that it gave. Do not edit it to make it pass: a program like this one would break too.
#include <cmath>
#include <cstdint>
#include <fpa/fpa.hpp>
#include <iomanip>
#include <iostream>
#include <optional>
#include <string_view>
#include <vector>

namespace {

constexpr fpa::Index kRows = 40;
constexpr fpa::Index kCols = 4;
int failures = 0;

void expect(std::string_view what, bool holds) {
  if (holds) return;
  std::cerr << "FAILED: " << what << '\n';
  ++failures;
}

void expect(std::string_view what, double found, double released) {
  const bool near = std::abs(found - released) <= 1e-4 * (1 + std::abs(released));
  if (!near) std::cerr << std::setprecision(9) << "found " << found << " for " << released << '\n';
  expect(what, near);
}

struct Data {
  std::vector<double> A, b, pairs, labels, classes, counts, amounts, survival, offset;
  std::vector<fpa::Index> thirds;

  Data() {
    for (fpa::Index k = 0; k < kRows * kCols; ++k) A.push_back(std::sin(static_cast<double>(k * k)));
    for (fpa::Index j = 0; j < kRows; ++j) {
      const double y = 1 + 2 * A[j] - A[kRows + j] + std::cos(static_cast<double>(7 * j * j));
      b.push_back(y);
      pairs.insert(pairs.end(), {y, A[2 * kRows + j] - y});
      labels.push_back(y > 1 ? 1 : 0);
      classes.push_back((y > 0 ? 1 : 0) + labels.back());
      amounts.push_back(std::exp(y / 2));
      counts.push_back(std::floor(amounts.back()));
      survival.insert(survival.end(), {std::ceil(5 / amounts.back()), j % 4 == 0 ? 0.0 : 1.0});
      offset.push_back(static_cast<double>(j % 5) / 10);
      thirds.push_back(j % 3);
    }
  }

  [[nodiscard]] fpa::MatrixView view() const { return fpa::DenseView<double>{A.data(), kRows, kCols}; }
};

fpa::LinearOptions exact(bool intercept = true) {
  fpa::LinearOptions options;
  options.tol = 1e-12;
  options.fit_intercept = intercept;
  return options;
}

void losses(const Data& data) {
  fpa::LinearOptions options = exact();
  options.l1_ratio = 0.75;
  options.standardize = true;
  options.offset = data.offset;
  const auto objective = [&](const std::vector<double>& b, const fpa::LossFunction& loss) {
    return fpa::LinearSolver(data.view(), b, 2, loss, {}, options).run().objective;
  };
  expect("squared", objective(data.b, {}), 20.4598931);
  expect("logistic", objective(data.labels, {"logistic"}), 15.9426299);
  expect("hinge2", objective(data.labels, {"hinge2"}), 12.3524434);
  expect("poisson", objective(data.counts, {"poisson"}), 14.6547343);
  expect("gamma", objective(data.amounts, {"gamma"}), 3.96563981);
  expect("tweedie", objective(data.counts, {"tweedie", 1.5}), 26.841849);
  expect("huber", objective(data.b, {.name = "huber", .parameter = 0.5}), 17.2017579);
  options = exact(false);
  expect("efron", objective(data.survival, {.name = "cox", .ties = fpa::Ties::efron}), 50.1316166);
  expect("strata", objective(data.survival, {"cox", fpa::kNaN, fpa::Ties::breslow, data.thirds}), 32.8226005);
  options = exact();
  expect("multinomial", objective(data.classes, {"multinomial"}), 32.4575095);
  options.penalty = fpa::ConcavePenalty{.shape = fpa::ConcavePenalty::Shape::mcp, .gamma = 8};
  expect("mcp", objective(data.b, {}), 16.5924324);
  options.penalty = fpa::ConcavePenalty{fpa::ConcavePenalty::Shape::scad, 9};
  expect("scad", objective(data.b, {}), 16.696172);

  options = exact();
  options.grouped = false;
  const std::vector<fpa::Index> groups{0, 0, 1, 1};
  const fpa::Result result = fpa::LinearSolver(data.view(), data.pairs, 2, {}, groups, options).run();
  expect("two outputs", result.x.size() == 2 * kCols && result.intercept == 0);
  expect("the second's coefficient", result.x[1], -2.01173971);
  expect("the second's intercept", result.intercepts.at(1), -1.0314711);
}

void storages(const Data& data) {
  std::vector<std::uint8_t> bytes;
  std::vector<std::int8_t> small;
  for (fpa::Index j = 0; j < kRows; ++j) {
    bytes.push_back(static_cast<std::uint8_t>(j * j * 37 % 251));
    small.push_back(static_cast<std::int8_t>(j % 7 - 3));
  }
  const fpa::MatrixStack::Part calls = fpa::GenotypeView{.calls = bytes.data(), .rows = kRows, .cols = 4};
  fpa::MatrixStack genotypes;
  genotypes.parts.push_back(calls);
  const fpa::MatrixStack A = fpa::hstack({data.view(), fpa::DenseView<std::int8_t>{small.data(), kRows, 1},
                                          fpa::DenseView<std::uint8_t>{bytes.data(), kRows, 1}, genotypes});
  expect("parts", A.parts.size() == 4);
  expect("stack", fpa::LinearSolver(A, data.b, 1, {}, {}, exact()).run().objective, 18.1071673);
  expect("no c", fpa::LinearSolver(genotypes, data.b).c_max(), 83.3970059);
}

void cross_validation(const Data& data) {
  fpa::Index fits = 0;
  fpa::CrossValidationOptions options{.cs = {8, 2, 0.5}, .folds = data.thirds, .seed = 0};
  options.score = fpa::Score::loss;
  options.fold_tol = 1e-12;
  options.progress = [&](fpa::Index done, fpa::Index planned) { fits = done <= planned ? done : -1; };
  const auto validate = [&](const std::vector<double>& b, const char* loss) {
    const bool intercept = std::string_view(loss) != "cox";
    return fpa::LinearSolver(data.view(), b, std::nullopt, {loss}, {}, exact(intercept))
        .cross_validate(options);
  };
  const fpa::CrossValidation cv = validate(data.b, "squared");
  expect("sizes", cv.cs.size() == 3 && cv.errors.size() == 3 && cv.unconverged == 0 && fits > 0);
  expect("a fold's error", cv.errors[1][2], 0.423732608);
  expect("mean", cv.mean[1], 0.552753405);
  expect("standard error", cv.standard_error[1], 0.0799645144);
  expect("best", static_cast<double>(cv.best), 0);
  expect("one_se", static_cast<double>(cv.one_se), 0);
  expect("path", cv.path[2].objective, 17.6231602);
  options.score = fpa::Score::error;
  expect("error", validate(data.labels, "logistic").mean[2], 0.1);
  options.score = fpa::Score::auc;
  expect("auc", validate(data.labels, "logistic").mean[2], 0.0393849206);
  options.score = fpa::Score::concordance;
  expect("concordance", validate(data.survival, "cox").mean[2], 0.127433473);
  options.score = fpa::Score::mae;
  options.folds = fpa::Folds(fpa::Index{4});
  options.seed = 3;
  expect("dealt folds", validate(data.b, "squared").mean[1], 0.621155947);
  options.folds = std::vector<fpa::Fold>{{.training = {0, 1, 2, 3, 4, 5, 6, 7, 7}, .held_out = {8, 9}}};
  expect("own folds", validate(data.b, "squared").mean[1], 0.717789257);
  expect("default levels", fpa::LassoSolver(data.view(), data.b, 1).cross_validate().cs[1], 62.4739193);
}

}  // namespace

int main() {
  const Data data;
  losses(data);
  storages(data);
  cross_validation(data);
  return failures == 0 ? 0 : 1;
}
