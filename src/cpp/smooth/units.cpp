#include "smooth/units.hpp"

#include <algorithm>

#include "runtime/sum.hpp"

namespace fpa {
namespace {

// A column whose variance is under this share of its mean square loses four digits of the variance, and two
// of its products, to the mean.
constexpr double kRemoteVariance = 1e-4;

}  // namespace

void Units::set_scales(std::span<const double> spreads, double total_weight, bool standardize, bool intercept,
                       const Penalty& penalty) {
  const Index count = std::ssize(spreads);
  std::vector<double> nearest(count);
  penalty.project(nearest);
  scales.assign(count, 1.0);
  factors.assign(count, 1.0);
  for (Index j = 0; j < count; ++j) {
    if (spreads[j] > 0 && standardize) {
      scales[j] = std::sqrt(spreads[j] / total_weight);
      factors[j] = 1 / scales[j];
    } else if (!(spreads[j] > 0)) {
      if (standardize && nearest[j] == 0) scales[j] = 0;
      // A coefficient that its bounds keep from zero still counts on rows without weight.
      if ((intercept || standardize) && nearest[j] == 0) factors[j] = 0;
    }
  }
}

Units find_units(Matrix& matrix, std::span<const double> w, std::span<const double> slope,
                 double total_weight, bool standardize, bool intercept, bool always, const Penalty& penalty,
                 ColumnScan& scan, std::vector<double>& magnitudes) {
  const Index count = matrix.cols();
  const Range rows{0, matrix.rows()};
  magnitudes.resize(count);
  for (Index j = 0; j < count; ++j) magnitudes[j] = std::sqrt(scan.squares[j]);
  if (!standardize && !intercept) return {};

  std::vector<double> means(count);
  std::vector<double> spreads(count);
  std::vector<Index> remote;
  for (Index j = 0; j < count; ++j) {
    means[j] = scan.sums[j] / total_weight;
    spreads[j] = scan.squares[j] - means[j] * scan.sums[j];
    if (spreads[j] < kRemoteVariance * scan.squares[j]) remote.push_back(j);
  }
  if (!standardize && remote.empty() && (!always || matrix.sparse())) return {};

  // Those are read again, measured from one of their entries.
  std::vector<double> dots(remote.size());
  std::vector<double> sums(remote.size());
  const Index heaviest = w.empty() ? 0 : std::ranges::max_element(w) - w.begin();
  std::vector<ColumnBuffer> buffers(matrix.runtime().team.size());
  matrix.visit(remote, [&](Index k, const Column& column, int slot) {
    const double* a = (column.rows ? buffers[slot].own_dense(column, rows.end) : column).values.data();
    const auto weight = [&](Index i) { return w.empty() ? 1 : w[i]; };
    const double base = a[heaviest];
    const double mean =
        base + sum_over(rows, [&](Index i) { return weight(i) * (a[i] - base); }) / total_weight;
    sums[k] = sum_over(rows, [&](Index i) { return weight(i) * (a[i] - mean); });
    dots[k] = sum_over(rows, [&](Index i) { return slope[i] * (a[i] - mean); });
    spreads[remote[k]] = sum_over(rows, [&](Index i) { return weight(i) * (a[i] - mean) * (a[i] - mean); }) -
                         sums[k] * sums[k] / total_weight;
    means[remote[k]] = mean;
  });

  Units units;
  units.set_scales(spreads, total_weight, standardize, intercept, penalty);
  units.centres.assign(count, 0.0);
  const double slope_sum = sum_over(rows, [&](Index i) { return slope[i]; });
  for (Index j = 0; j < count && intercept && !matrix.sparse(); ++j) {
    units.centres[j] = means[j];
    scan.squares[j] = spreads[j];
    scan.sums[j] = 0;
    scan.dots[j] -= means[j] * slope_sum;
  }
  for (std::size_t k = 0; k < remote.size() && intercept; ++k) {
    const Index j = remote[k];
    if (units.factors[j] != 0 || matrix.sparse()) units.remote.push_back(j);
    units.centres[j] = means[j];
    scan.squares[j] = spreads[j] + sums[k] * sums[k] / total_weight;
    scan.sums[j] = sums[k];
    scan.dots[j] = dots[k];
    magnitudes[j] = std::sqrt(scan.squares[j]);
  }
  for (Index j = 0; j < count; ++j) {
    scan.squares[j] = scan.squares[j] * units.factors[j] * units.factors[j];
    scan.sums[j] *= units.factors[j];
    scan.dots[j] *= units.factors[j];
    magnitudes[j] *= units.factors[j];
  }
  return units;
}

}  // namespace fpa
