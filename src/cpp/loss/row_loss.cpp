#include "loss/row_loss.hpp"

namespace fpa {

RowLoss::RowLoss(const Response& response, std::span<const double> w) : b_(response.b), rows_(response.rows) {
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

// The slopes that have the sign of their sum are shrunk until it is zero. A slope that is shrunk stays in the
// domain of the conjugate, and its term of the gap grows with the shrinkage.
Balance RowLoss::balance(const Evaluation& /*at*/, std::span<const double> slopes) const {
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

// The curvature falls at most exponentially. So where the slope changes by y times it, with |y| <= 1, the
// term is at most the curvature times (1 - |y|) log(1 - |y|) + |y|, and that is at most y^2 (1 + |y|) / 2.
double ConcordantLoss::tilt(Range range, const Evaluation& at, Bend bend, double* out) const {
  return sum_over(range, [=, slope = at.slope.data(), curvature = at.curvature.data()](Index i) {
    const double wanted = kTiltStretch * bend.curvature[i] * bend.step[i] / (curvature[i] + 1e-290);
    const double y = std::min(std::max(wanted, -1.0), 1.0);
    out[i] = slope[i] + curvature[i] * y * (1 / kTiltStretch);
    return curvature[i] * y * y * (1 + std::abs(y)) / 2;
  });
}

}  // namespace fpa
