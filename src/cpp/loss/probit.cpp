// -log Phi(b u). With m = b u and the hazard h = phi(m) / Phi(m), its slope in m is -h and its curvature h (h
// + m).
#include "loss/normal.hpp"
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

struct ProbitForm {
  static Bending bending() { return {.greatest = 1}; }
  FPA_INLINE static Term term(double u, double b) {
    const double a = std::abs(u);
    const bool right = b * u > 0;
    const double excess = normal_excess(a);
    const double wrong_hazard = a + excess;
    const double density = normal_density(a);
    const double odds = density / (wrong_hazard - density);  // of the wrong side, where m > 0
    const double hazard = wrong_hazard * (right ? odds : 1);
    const double inverse =
        right ? 1 + odds : kRootTwoPi * wrong_hazard;  // 1 / Phi(m), less exp(m^2 / 2) for m < 0
    return {logarithm(inverse, right ? odds : inverse - 1) + (right ? 0 : a * a / 2), -b * hazard,
            hazard * (right ? hazard + a : excess)};
  }
};

// h + m rises with m. So where the slope has shrunk by some factor, the curvature has shrunk by no more.
class ProbitLoss final : public FormLoss<ProbitForm> {
 public:
  using FormLoss::FormLoss;

  // A term is at most slope^2 / curvature times 1 - s + s log s, which is at most (1 - s)^2 / (1 + s).
  [[nodiscard]] double scaling_gap(Range range, const Evaluation& at, double s) const override {
    return (1 - s) * (1 - s) / (1 + s) *
           sum_over(range, [&](Index i) { return at.slope[i] / (at.curvature[i] + 1e-305) * at.slope[i]; });
  }

  [[nodiscard]] double best_constant(Index /*output*/) const override {
    const double odds = odds_of_classes();
    return odds < 1 ? normal_quantile(odds / (1 + odds)) : -normal_quantile(1 / (1 + odds));
  }
};

}  // namespace

Family probit_family() {
  return row_family<ProbitLoss>({.name = "probit",
                                 .target = Family::Target::two_classes,
                                 .link = {"probit", normal_quantile, normal_distribution_at}});
}

}  // namespace fpa
