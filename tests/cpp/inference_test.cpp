// The relaxed Lasso, stability and intervals, on a design whose truth is known.
#include <cmath>
#include <numbers>

#include "check.hpp"
#include "fpa/fpa.hpp"
#include "inference/student.hpp"

namespace fpa::test {
namespace {

// b follows the first column, with the coefficient 2.
struct Planted {
  Index rows;
  Index columns;
  std::vector<double> values = random_values(rows * columns, 1);

  [[nodiscard]] LinearSolver solver(const std::string& loss) const {
    const std::vector<double> noise = random_values(rows, 2);
    std::vector<double> b;
    for (Index i = 0; i < rows; ++i) {
      const double uniform = 0.5 + 0.499 * noise[i];
      const double u = 2 * values[i];
      if (loss == "squared") b.push_back(u + noise[i]);
      if (loss == "logistic") b.push_back(uniform * (1 + std::exp(-u)) < 1 ? 1 : 0);
      if (loss == "cox") b.insert(b.end(), {-std::log(uniform) * std::exp(-u), 1.0});
    }
    LinearOptions options;
    options.fit_intercept = options.standardize = true;
    return {DenseView<double>{values.data(), rows, columns}, b, {}, {loss}, {}, options};
  }
};

TEST(students_tails_are_those_of_the_closed_forms) {
  for (const double t : {0.0, 0.3, 2.0, 50.0}) {
    check_near(student_tails(t, 1), 1 - 2 * std::atan(t) / std::numbers::pi, 1e-11);
    check_near(student_tails(t, 2), 1 - t / std::sqrt(2 + t * t), 1e-11);
    check_near(student_tails(t, 1e9), std::erfc(t / std::numbers::sqrt2), 1e-6);
  }
  check_near(student_quantile(0.05, 1), std::tan(0.475 * std::numbers::pi), 1e-8);
}

TEST(a_planted_column_is_stable_significant_and_less_shrunk_when_relaxed) {
  for (const Index columns : {5, 160}) {
    const Planted planted{200, columns};
    for (const char* loss : {"squared", "logistic", "cox"}) {
      in_case(loss, [&] {
        const LinearSolver solver = planted.solver(loss);
        const Intervals intervals = solver.intervals({.columns = {0, 3}});
        const Interval& own = intervals.columns[0];
        check(intervals.selected == (columns > 5));
        check(std::abs(own.estimate - 2) < own.high - own.low && own.p_adjusted < 1e-3);
        check(intervals.columns[1].p_adjusted > 0.01);
        check(solver.stability({.halves = 10}).shares[0] == 1);

        CrossValidationOptions options;
        options.cs = {solver.c_max() / 2};
        options.relax = true;
        const CrossValidation cv = solver.cross_validate(options);
        check(cv.blend < 1 && cv.path[0].x[0] > solver.path(options.cs)[0].x[0]);
      });
    }
  }
}

TEST(bad_requests_for_inference_are_rejected_by_name) {
  const Planted planted{20, 3};
  const LinearSolver solver = planted.solver("squared");
  check_rejects([&] { (void)solver.intervals({.columns = {3}}); }, "columns[0] is 3");
  check_rejects([&] { (void)solver.intervals({.columns = {1, 1}}); }, "twice");
  check_rejects([&] { (void)solver.stability({.clusters = {0, 1}}); }, "clusters has 2 labels");
}

}  // namespace
}  // namespace fpa::test
