#include "methods/baselines/spectral_norm.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>
#include <utility>
#include <vector>

namespace fpa {
namespace {

constexpr int kMostLanczosSteps = 50;
constexpr double kSettled = 2e-3;  // a step's relative gain; on random matrices it leaves an error under 1%
constexpr int kBisections = 50;

double dot(const std::vector<double>& a, const std::vector<double>& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

// A positive semidefinite tridiagonal matrix T; beside[i] joins rows i - 1 and i.
struct Tridiagonal {
  std::vector<double> diagonal;
  std::vector<double> beside;

  // Bisects for the least s at which s I - T has positive pivots.
  [[nodiscard]] double largest_eigenvalue() const {
    double low = std::ranges::max(diagonal);
    double high = low + 2 * std::ranges::max(beside);
    for (int round = 0; round < kBisections; ++round) {
      const double middle = (low + high) / 2;
      double pivot = 1;
      for (std::size_t i = 0; i < diagonal.size() && pivot > 0; ++i) {
        pivot = middle - diagonal[i] - beside[i] / pivot * beside[i];
      }
      (pivot > 0 ? high : low) = middle;
    }
    return high;
  }
};

}  // namespace

double squared_spectral_norm(Matrix& matrix, std::span<const double> metric, Runtime& runtime) {
  std::vector<Index> columns(matrix.cols());
  std::iota(columns.begin(), columns.end(), 0);
  std::vector<double> by_column(matrix.cols());
  std::vector<double> previous(matrix.rows());
  std::vector<double> basis(matrix.rows());
  std::vector<double> next(matrix.rows());
  std::minstd_rand random;  // NOLINT(cert-msc32-c,cert-msc51-cpp,bugprone-random-generator-seed): must repeat
  for (double& value : next) value = static_cast<double>(random()) / std::minstd_rand::max() - 0.5;

  Tridiagonal projected;
  double estimate = 0;
  for (int step = 0; step < kMostLanczosSteps; ++step) {
    const double length = std::sqrt(dot(next, next));
    if (length <= kSettled * estimate || runtime.out_of_time()) break;
    previous.swap(basis);
    std::ranges::transform(next, basis.begin(), [&](double value) { return value / length; });

    matrix.transpose_times(basis, by_column);
    for (const Index j : columns) by_column[j] /= metric[j];
    std::ranges::fill(next, 0.0);
    matrix.add_times(columns, by_column, next);
    runtime.ranks.sum(next);

    const double along = dot(next, basis);
    for (Index i = 0; i < matrix.rows(); ++i) next[i] -= along * basis[i] + length * previous[i];
    projected.diagonal.push_back(along);
    projected.beside.push_back(step == 0 ? 0 : length);
    const double earlier = std::exchange(estimate, projected.largest_eigenvalue());
    if (estimate - earlier <= kSettled * estimate) break;
  }
  return estimate;
}

}  // namespace fpa
