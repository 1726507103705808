#include "smooth/units.hpp"

#include <algorithm>
#include <random>

#include "runtime/sum.hpp"

namespace fpa {
namespace {

// A column whose variance is under this share of its mean square loses four digits of the variance, and two
// of its products, to the mean.
constexpr double kRemoteVariance = 1e-4;
// A column's product with random signs has about its square for a square, and never this many times that.
constexpr double kLargestChiSquare = 100;

struct Strata {
  std::vector<std::int32_t> of_row;
  std::vector<Index> heaviest;  // each one's row

  Strata(std::span<const Index> labels, std::span<const double> w) {
    std::vector<Index> distinct(labels.begin(), labels.end());
    std::ranges::sort(distinct);
    distinct.erase(std::unique(distinct.begin(), distinct.end()), distinct.end());
    heaviest.assign(distinct.size(), -1);
    for (Index i = 0; i < std::ssize(labels); ++i) {
      of_row.push_back(
          static_cast<std::int32_t>(std::ranges::lower_bound(distinct, labels[i]) - distinct.begin()));
      Index& row = heaviest[of_row[i]];
      if (row < 0 || (!w.empty() && w[i] > w[row])) row = i;
    }
  }

  // For a sparse column, whose rows would cost too much to fill in: whether the stratum of its largest entry
  // has one like it in its heaviest row.
  [[nodiscard]] bool may_be_shifted(const Column& a, std::span<const double> w) const {
    const auto rows = std::span(a.rows, a.values.size());
    const auto size = [&](const std::int32_t& i) {
      return w.empty() || w[i] > 0 ? std::abs(a.values[&i - a.rows]) : 0;
    };
    const auto largest = std::ranges::max_element(rows, {}, size);
    if (largest == rows.end()) return false;
    const auto other = std::ranges::lower_bound(rows, heaviest[of_row[*largest]]);
    return other != rows.end() && *other == heaviest[of_row[*largest]] && size(*other) > size(*largest) / 2;
  }

  // Random signs times the roots of the weights, made to sum to zero in each stratum. A column's product with
  // them shows about how much it varies within the strata.
  [[nodiscard]] std::vector<double> probe(std::span<const double> w) const {
    std::mt19937 generator;  // NOLINT(bugprone-random-generator-seed): results must repeat
    std::vector<double> signs(of_row.size());
    std::vector<double> sums(heaviest.size());
    std::vector<double> weights(heaviest.size());
    for (std::size_t i = 0; i < signs.size(); ++i) {
      const double weight = w.empty() ? 1 : w[i];
      signs[i] = (generator() % 2 == 0 ? 1 : -1) * std::sqrt(weight);
      sums[of_row[i]] += signs[i];
      weights[of_row[i]] += weight;
    }
    for (std::size_t i = 0; i < signs.size(); ++i) {
      if (signs[i] != 0) signs[i] -= (w.empty() ? 1 : w[i]) * sums[of_row[i]] / weights[of_row[i]];
    }
    return signs;
  }
};

}  // namespace

void Units::spell_out(Index count) {
  if (!scales.empty()) return;
  centres.assign(count, 0.0);
  factors.assign(count, 1.0);
  scales = factors;
}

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

// A stratum's centre is one of its own entries, so that a column which is constant there becomes exactly
// zero.
void centre_strata(Matrix& matrix, std::span<const Index> labels, std::span<const double> w,
                   std::span<const double> slope, Units& units, ColumnScan& scan,
                   std::vector<double>& magnitudes) {
  Strata strata(labels, w);
  const auto factor = [&](Index j) { return units.factors.empty() ? 1 : units.factors[j]; };
  std::vector<double> products(matrix.cols());
  matrix.transpose_times(strata.probe(w), products);
  std::vector<Index> suspects;
  for (Index j = 0; j < matrix.cols(); ++j) {
    const bool remote = std::ranges::binary_search(units.remote, j);  // its product has lost its digits
    if (remote ||
        std::pow(products[j] * factor(j), 2) < kLargestChiSquare * kRemoteVariance * scan.squares[j])
      suspects.push_back(j);
  }
  const Range rows{0, matrix.rows()};
  std::vector<std::vector<double>> centres(suspects.size());
  std::vector<ColumnBuffer> buffers(matrix.runtime().team.size());
  matrix.visit(suspects, [&](Index k, const Column& column, int slot) {
    const Index j = suspects[k];
    if (column.rows && !strata.may_be_shifted(column, w)) return;
    const double* a = (column.rows ? buffers[slot].own_dense(column, rows.end) : column).values.data();
    const auto weight = [&](Index i) { return w.empty() ? 1 : w[i]; };
    const auto centred = [&](Index i) { return (a[i] - a[strata.heaviest[strata.of_row[i]]]) * factor(j); };
    const double square = sum_over(rows, [&](Index i) { return weight(i) * centred(i) * centred(i); });
    if (!(square < kRemoteVariance * scan.squares[j])) return;
    for (const Index i : strata.heaviest) centres[k].push_back(a[i]);
    scan.squares[j] = square;
    scan.sums[j] = sum_over(rows, [&](Index i) { return weight(i) * centred(i); });
    scan.dots[j] = sum_over(rows, [&](Index i) { return slope[i] * centred(i); });
    magnitudes[j] = std::sqrt(square);
  });
  for (std::size_t k = 0; k < suspects.size(); ++k) {
    if (centres[k].empty()) continue;
    const Index j = suspects[k];
    units.spell_out(matrix.cols());
    units.centres[j] = 0;
    units.centres_by_stratum[j] = std::move(centres[k]);
    if (!std::ranges::binary_search(units.remote, j))
      units.remote.insert(std::ranges::upper_bound(units.remote, j), j);
  }
  if (!units.centres_by_stratum.empty()) units.strata = std::move(strata.of_row);
}

}  // namespace fpa
