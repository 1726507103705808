#include "loss/row_loss.hpp"

namespace fpa {

RowLoss::RowLoss(const Response& response, std::span<const double> w)
    : family_(*response.family), b_(response.b), rows_(response.rows) {
  for (Index k = 0; k < response.outputs; ++k) w_.insert(w_.end(), w.begin(), w.end());
}

// Measured from one of the values, so that it is exact if they are all the same.
double RowLoss::mean_of_b(Index output) const {
  const Range rows = rows_of(output);
  const Index heaviest = w_.empty() ? 0 : std::max_element(w_.begin(), w_.begin() + rows_) - w_.begin();
  const double base = b_[rows.begin + heaviest];
  return base + weighted_sum(rows, [&](Index i, double w) { return w * (b_[i] - base); }) /
                    weighted_sum(rows, [](Index, double w) { return w; });
}

double RowLoss::median_size_of_b() const {
  std::vector<double> sizes(b_.size());
  std::ranges::transform(b_, sizes.begin(), [](double b) { return std::abs(b); });
  std::ranges::nth_element(sizes, sizes.begin() + rows_ / 2);
  return sizes[rows_ / 2];
}

double RowLoss::odds_of_classes() const {
  const auto weight_of = [&](double label) {
    return weighted_sum(rows_of(0), [&](Index i, double w) { return b_[i] == label ? w : 0; });
  };
  return weight_of(1) / weight_of(-1);
}

// The slopes that have the sign of their sum are shrunk until it is zero. A slope that is shrunk stays in the
// domain of the conjugate, and its term of the gap grows with the shrinkage.
Balance RowLoss::balance(const Evaluation& at) const {
  const std::vector<double>& slopes = at.slope;
  const double* slope = slopes.data();
  Balance balance;
  for (Index k = 0; k < terms() / rows_; ++k) {
    double sum = 0;
    double size = 0;
    double square = 0;
    const double* w = w_.empty() ? nullptr : w_.data();
    const Range rows = rows_of(k);
#pragma omp simd simdlen(4) reduction(+ : sum, size, square)
    for (Index i = rows.begin; i < rows.end; ++i) {
      sum += slope[i];
      size += std::abs(slope[i]);
      square += slope[i] * slope[i];
    }
    if (sum == 0) continue;
    if (w) square = sum_over(rows, [=](Index i) { return slope[i] * slope[i] / std::max(w[i], 1e-300); });
    const double shrink = std::min(2 * std::abs(sum) / (size + std::abs(sum)), 1.0);
    balance.distance = std::max(balance.distance, shrink * std::sqrt(square));
    balance.shrink = std::max(balance.shrink, shrink);
  }
  return balance;
}

// The difference of a class, 0 or 1, from its probability is the probability of the other.
double RowLoss::deviation(Index row, const double* u) const {
  if (family_.target == Family::Target::two_classes) return family_.link.mean(-b_[row] * u[row]);
  double sum = 0;
  for (Index i = row; i < terms(); i += rows_) sum += std::abs(b_[i] - family_.link.mean(u[i]));
  return sum;
}

const double* RowLoss::run_of_weights(Index first) const {
  static const std::vector<double> ones(kFormRun, 1.0);
  return w_.empty() ? ones.data() : &w_[first];
}

}  // namespace fpa
