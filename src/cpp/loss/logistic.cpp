// log(1 + exp(-b u)).
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

class LogisticLoss final : public ConcordantLoss {
 public:
  using ConcordantLoss::ConcordantLoss;

  double evaluate(Range range, const double* u, double* slope, double* curvature) const override {
    const Index i = range.begin;
    return kernels().logistic(range.size(), u + i, &b_[i], w_.empty() ? nullptr : &w_[i], slope + i,
                              curvature + i);
  }

  // A term is w times the divergence s p log s + (1 - s p) log(1 + y) of s p from p = 1 / (1 + exp(b u)),
  // with y = (1 - s) exp(-b u). For small y, three terms of its series bound log(1 + y) from above.
  [[nodiscard]] double scaling_gap(Range range, const Evaluation& at, double s) const override {
    // Where every y is small, the chi-square (1 - s)^2 p / (1 - p) is a bound within a factor of about 2.
    const double chi =
        sum_over(range, [&](Index i) { return at.slope[i] * at.slope[i] / (at.curvature[i] + 1e-300); });
    if ((1 - s) * chi < 0.1 * (w_.empty() ? static_cast<double>(range.size())
                                          : weighted_sum(range, [](Index, double w) { return w; })))
      return (1 - s) * (1 - s) * chi;
    const double s_log_s = s > 0 ? s * std::log(s) : 0;
    return weighted_sum(range, [&](Index i, double w) {
      if (w == 0) return 0.0;
      const double p = std::abs(at.slope[i]) / w;
      const double odds = p < 0.99 ? p / (1 - p) : std::exp(-b_[i] * at.u[i]);
      const double y = (1 - s) * odds;
      double log = y * (1 - y * (0.5 - y / 3));
      if (!(y < 0.5)) log = std::isfinite(y) ? std::log1p(y) : 1 - b_[i] * at.u[i];
      return w * std::max(p * s_log_s + (1 - s * p) * log, 0.0);
    });
  }

  [[nodiscard]] double curvature_bound() const override { return 0.25; }

  [[nodiscard]] double best_constant(Index output) const override {
    const auto weight_of = [&](double label) {
      return weighted_sum(rows_of(output), [&](Index i, double w) { return b_[i] == label ? w : 0; });
    };
    return std::log(weight_of(1) / weight_of(-1));
  }

  [[nodiscard]] double deviation(Index row, const double* u) const override {
    return 1 / (1 + std::exp(b_[row] * u[row]));
  }
};

}  // namespace

Family logistic_family() {
  return {"logistic", Family::Target::two_classes, [](Response&, std::span<const double>) {},
          [](const Response& response, std::span<const double> w) -> std::unique_ptr<Loss> {
            return std::make_unique<LogisticLoss>(response, w);
          }};
}

}  // namespace fpa
