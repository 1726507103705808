// A Poisson elastic net, with its penalty level chosen by cross-validation.
#include <cmath>
#include <fpa/fpa.hpp>
#include <iostream>
#include <random>
#include <vector>

int main() {
  // The counts depend on the first two of 50 columns.
  constexpr fpa::Index kRows = 400;
  constexpr fpa::Index kCols = 50;
  std::mt19937 generator(0);  // NOLINT(bugprone-random-generator-seed)
  std::normal_distribution<double> normal;
  std::vector<double> values(kRows * kCols);
  for (double& value : values) value = normal(generator);
  std::vector<double> counts(kRows);
  for (fpa::Index i = 0; i < kRows; ++i)
    counts[i] = std::poisson_distribution<int>(std::exp(values[i] - values[kRows + i] / 2))(generator);

  fpa::LinearOptions options;
  options.fit_intercept = true;
  options.standardize = true;
  options.l1_ratio = 0.9;
  const fpa::DenseView<double> A{values.data(), kRows, kCols};
  const fpa::LinearSolver solver(A, counts, /*c=*/{}, {"poisson"}, /*groups=*/{}, options);

  const fpa::CrossValidation cv = solver.cross_validate();
  const fpa::Result& fit = cv.path[cv.one_se];
  std::cout << "c " << fit.c << ": held-out loss " << cv.mean[cv.one_se] << ", gap " << fit.gap << '\n';
  for (fpa::Index j = 0; j < kCols; ++j) {
    if (fit.x[j] != 0) std::cout << "x[" << j << "] = " << fit.x[j] << '\n';
  }
  return fit.converged() && fit.x[0] > 0 && fit.x[1] < 0 ? 0 : 1;
}
