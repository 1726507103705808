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
Balance RowLoss::balance(const Evaluation& at) const {
  const double* slope = at.slope.data();
  Balance balance;
  for (Index k = 0; k < terms() / rows_; ++k) {
    const double sum = sum_over(rows_of(k), [=](Index i) { return slope[i]; });
    if (sum == 0) continue;
    const double sign = sum > 0 ? 1 : -1;
    const auto surplus = [=](Index i) { return std::max(sign * slope[i], 0.0); };
    const double shrink = std::min(std::abs(sum) / sum_over(rows_of(k), surplus), 1.0);
    const double square = weighted_sum(
        rows_of(k), [=](Index i, double w) { return surplus(i) * surplus(i) / std::max(w, 1e-300); });
    balance.distance = std::hypot(balance.distance, shrink * std::sqrt(square));
    balance.shrink = std::max(balance.shrink, shrink);
  }
  return balance;
}

}  // namespace fpa
