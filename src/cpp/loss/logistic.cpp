// log(1 + exp(-b u)).
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

struct LogisticForm {
  static constexpr bool kHasFraction = true;

  static Bending bending() { return {.greatest = 0.25, .rate = 1}; }
  FPA_INLINE static Term term(double u, double b) {
    const double margin = b * u;
    const double e = finite_exponential(-std::abs(margin));
    const double likelier = 1 / (1 + e);
    const double rarer = e * likelier;
    return {at_least(-margin, 0), -b * (margin > 0 ? rarer : likelier), rarer * likelier, e};
  }
};

class LogisticLoss final : public FormLoss<LogisticForm> {
 public:
  using FormLoss::FormLoss;

  // A term is w times the divergence s p log s + (1 - s p) log(1 + y) of s p from p = 1 / (1 + exp(b u)),
  // with y = (1 - s) exp(-b u). Where y would overflow, 1 - b u bounds that logarithm.
  [[nodiscard]] double scaling_gap(Range range, const Evaluation& at, double s) const override {
    // Where every y is small, the chi-square (1 - s)^2 p / (1 - p) is a bound within a factor of about 2.
    const double chi =
        sum_over(range, [&](Index i) { return at.slope[i] * at.slope[i] / (at.curvature[i] + 1e-300); });
    if ((1 - s) * chi < 0.1 * (w_.empty() ? static_cast<double>(range.size())
                                          : weighted_sum(range, [](Index, double w) { return w; })))
      return (1 - s) * (1 - s) * chi;
    const double s_log_s = s > 0 ? s * std::log(s) : 0;
    return weighted_sum(range, [=, b = b_.data(), u = at.u.data()](Index i, double w) FPA_INLINE {
      const double miss = -b[i] * u[i];
      const double odds = finite_exponential(at_most(miss, 700));
      const double y = (1 - s) * odds;
      const double log = logarithm(1 + y, y);
      // 1 - s p, without cancellation where p is near 1, is (1 + y) / (1 + odds).
      return weighted(w,
                      at_least((odds * s_log_s + (1 + y) * (miss < 700 ? log : 1 + miss)) / (1 + odds), 0));
    });
  }

  [[nodiscard]] double best_constant(Index /*output*/) const override { return std::log(odds_of_classes()); }
};

}  // namespace

Family logistic_family() {
  return row_family<LogisticLoss>({.name = "logistic",
                                   .target = Family::Target::two_classes,
                                   .link = {"logit", [](double p) { return std::log(p / (1 - p)); },
                                            [](double u) { return 1 / (1 + std::exp(-u)); }},
                                   .ratio = "odds"});
}

}  // namespace fpa
