// A user's program, written against release 0.1.0: its public names, with the results that it gave. Do not
// edit it to make it pass: a program like this one would break too.
#include <cmath>
#include <cstdint>
#include <fpa/fpa.hpp>
#include <iomanip>
#include <iostream>
#include <memory>
#include <stdexcept>
#include <string_view>
#include <vector>

namespace {

constexpr fpa::Index kRows = 30;
constexpr fpa::Index kCols = 6;
int failures = 0;

void expect(std::string_view what, bool holds) {
  if (holds) return;
  std::cerr << "FAILED: " << what << '\n';
  ++failures;
}

void expect(std::string_view what, double found, double released) {
  const bool near = std::abs(found - released) <= 1e-5 * (1 + std::abs(released));
  if (!near) std::cerr << std::setprecision(9) << "found " << found << " for " << released << '\n';
  expect(what, near);
}

struct Data {
  std::vector<double> A, b, labels;
  std::vector<fpa::Index> groups{0, 1, 2, 0, 1, 2};

  Data() {
    for (fpa::Index k = 0; k < kRows * kCols; ++k) A.push_back(std::sin(static_cast<double>(k * k)));
    for (fpa::Index j = 0; j < kRows; ++j) {
      b.push_back(1 + 2 * A[j] - A[kRows + j] + std::cos(static_cast<double>(7 * j * j)));
      labels.push_back(b.back() > 1 ? 1 : 0);
    }
  }

  [[nodiscard]] fpa::MatrixView view() const { return fpa::DenseView<double>{A.data(), kRows, kCols}; }
};

class OneRank final : public fpa::Communicator {
 public:
  [[nodiscard]] int rank() const override { return 0; }
  [[nodiscard]] int size() const override { return 1; }
  void sum(std::span<double> /*values*/) override {}
  void max(std::span<double> /*values*/) override {}
};

class Doubling final : public fpa::TauPolicy {
 public:
  double start(double suggested) override { return suggested; }
  double update(double tau, double change) override { return change < 0 ? tau : 2 * tau; }
};

void models(const Data& data) {
  int lines = 0;
  fpa::LinearOptions options;
  options.tol = 1e-12;
  options.max_iter = 1000;
  options.time_limit = fpa::kInfinity;
  options.n_threads = 2;
  options.log = [&](std::string_view) { ++lines; };
  options.check_interrupt = [] {};
  options.comm = std::make_shared<OneRank>();
  options.fit_intercept = true;
  for (fpa::Index j = 0; j < kRows; ++j) options.sample_weight.push_back(static_cast<double>(j % 3));
  options.penalty_weight = {1, 0.5, fpa::kInfinity};
  options.l1 = 0.25;
  options.l2 = 0.5;
  options.lower = {-0.75};
  options.upper = {1, 1, 1, 2, 2, 2};

  const fpa::GroupLassoSolver grouped(data.view(), data.b, 4, data.groups, options);
  const fpa::LinearSolver& solver = grouped;
  fpa::Progress last;
  const fpa::Result result = solver.run(std::vector<double>(kCols), [&](const fpa::Progress& progress) {
    last = progress;
    return false;
  });
  expect("status", result.converged() && fpa::to_string(result.status) == "converged");
  expect("group objective", result.objective, 35.3703286);
  expect("x", result.x[1], -0.728879883);
  const double intercept = result.intercept;
  expect("intercept", intercept, 0.921624211);
  expect("c_max", solver.c_max(), 62.5030965);
  expect("figures", result.c == 4 && result.gap <= 1e-12 * result.objective && result.stationarity >= 0 &&
                        result.elapsed > 0 && lines > 0);
  expect("history", static_cast<fpa::Index>(result.history.size()) == result.n_iter + 1);
  expect("progress", last.iteration > 0 && last.time > 0 && last.work > 0 && last.selected >= 0 &&
                         last.objective > last.gap);
  const std::vector<fpa::Result> path = solver.path(std::vector<double>{8, 16});
  expect("path", path[1].objective, 51.2352299);
  expect("default path", solver.path().size() == 100);
  expect("logistic", fpa::LogisticSolver(data.view(), data.labels, 1, data.groups, options).run().objective,
         14.6406939);
  expect("svm", fpa::SVMSolver(data.view(), data.labels, 1).run().objective, 9.62330752);
  try {
    (void)fpa::LassoSolver(data.view(), data.b, -1).run();
    expect("a negative c is refused", false);
  } catch (const std::invalid_argument& error) {
    expect("the error names c", std::string_view(error.what()).find('c') != std::string_view::npos);
  }
}

void storages() {
  const std::vector<float> values{2, 1};
  const std::vector<std::int64_t> indices{0, 1}, starts{0, 1, 2};
  const std::vector<double> b{3, 2};
  const fpa::SparseView<float, std::int64_t> sparse{values, indices, starts, 2, 2, fpa::Order::row_major};
  expect("sparse", fpa::LassoSolver(sparse, b, 2).run().objective, 5.75);
  const std::vector<float> full{2, 0, 0, 1};
  const fpa::DenseView<float> dense{
      .values = full.data(), .rows = 2, .cols = 2, .order = fpa::Order::row_major};
  expect("dense", fpa::LassoSolver(dense, b, 2, {}).run().objective, 5.75);
}

void methods(const Data& data) {
  fpa::Method method;
  method.approximation = fpa::Approximation::linear;
  method.tau = fpa::TauPolicyFactory([] { return std::make_unique<Doubling>(); });
  method.metric.assign(kCols, {1.0});
  method.alpha1 = 0;
  method.alpha2 = 1;
  method.error_bound = fpa::ErrorBound::projected_gradient;
  method.selection = fpa::Selection::best;
  method.rho = 0.5;
  method.k = 3;
  method.step = fpa::Step::armijo;
  method.gamma = 0.9;
  method.theta = 1e-5;
  fpa::Method own{.tau = fpa::TauPolicyFactory(fpa::paper_tau)};
  own.selection = fpa::SelectionRule(
      [](fpa::Index iteration, std::span<const double>) { return std::vector{iteration % kCols}; });
  own.step = fpa::StepRule([](fpa::Index, double) { return 0.5; });

  using enum fpa::Algorithm;
  using Choice = decltype(fpa::LinearOptions::method);
  for (const Choice& choice :
       std::vector<Choice>{automatic, paper, fista, fista_scaled, grock, gauss_seidel, admm, method, own}) {
    fpa::LinearOptions options;
    options.method = choice;
    options.grock_coordinates = 1;
    expect("a method", fpa::LassoSolver(data.view(), data.b, 4, options).run().objective, 51.4548402);
  }
}

void general_problems() {
  fpa::Problem problem{.size = 4};
  problem.value = [](std::span<const double> x) {
    double sum = 0;
    for (const double value : x) sum += (value - 2) * (value - 2);
    return sum;
  };
  problem.gradient = [](std::span<const double> x, std::span<double> out) {
    for (std::size_t i = 0; i < x.size(); ++i) out[i] = 2 * (x[i] - 2);
  };
  problem.c = 2;
  expect("gradient", fpa::check_gradient(problem.value, problem.gradient, std::vector<double>(4)) < 1e-6);
  const fpa::Solver lasso(problem);
  expect("general objective", lasso.run().objective, 12);
  expect("general c_max", lasso.c_max(), 4);
  expect("general path", lasso.path(std::vector<double>{4}).at(0).objective, 16);

  problem.c = 0;
  problem.groups = {0, 0, 1, 1};
  problem.sets = {fpa::Ball{.radius = std::sqrt(2.0), .center = {}}, fpa::Simplex{.total = 1}};
  problem.convex_in_blocks = true;
  fpa::SolverOptions options;
  options.method = fpa::Method();
  const fpa::Result result = fpa::Solver(problem, options).run();
  expect("sets", result.objective, 6.5);
  expect("no gap", std::isnan(result.gap) && std::isnan(fpa::kNaN));
}

}  // namespace

int main() {
  const Data data;
  models(data);
  storages();
  methods(data);
  general_problems();
  using enum fpa::Status;
  for (const fpa::Status status : {max_iter, time_limit, stalled, stopped, diverged, unbounded, not_finite}) {
    expect("a status has its name", fpa::to_string(status) != fpa::to_string(converged));
  }
  return failures == 0 ? 0 : 1;
}
