#include "methods/paper/metric.hpp"

#include <cmath>
#include <numeric>
#include <vector>

#include "methods/paper/norms.hpp"

namespace fpa {

Index order_of(std::span<const double> matrix) {
  return static_cast<Index>(std::sqrt(static_cast<double>(matrix.size())));
}

// With Q = L L', the least eigenvalue is at least 1 / tr(Q^-1) = 1 / |L^-1|_F^2.
double least_eigenvalue_bound(std::span<const double> matrix) {
  const Index n = order_of(matrix);
  std::vector<double> factor(matrix.size());
  const auto row = [&](Index i) { return factor.data() + i * n; };
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j <= i; ++j) {
      const double rest = matrix[i * n + j] - std::inner_product(row(i), row(i) + j, row(j), 0.0);
      if (j == i && rest <= kRounding * matrix[i * n + i]) return 0;
      row(i)[j] = j == i ? std::sqrt(rest) : rest / row(j)[j];
    }
  }
  double trace = 0;
  std::vector<double> column(n);
  for (Index j = 0; j < n; ++j) {
    for (Index i = j; i < n; ++i) {
      column[i] =
          ((i == j ? 1 : 0) - std::inner_product(row(i) + j, row(i) + i, &column[j], 0.0)) / row(i)[i];
      trace += column[i] * column[i];
    }
  }
  return 1 / trace;
}

void ProximalTerm::add_gradient(std::span<const double> d, double* out) const {
  for (std::size_t j = 0; j < d.size(); ++j) {
    out[j] += metric.empty() ? convexity * d[j]
                             : tau * std::inner_product(d.begin(), d.end(), &metric[j * d.size()], 0.0);
  }
}

}  // namespace fpa
