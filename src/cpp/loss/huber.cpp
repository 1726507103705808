// r^2 within delta, else 2 delta |r| - delta^2, where r = u - b.
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

struct HuberForm {
  explicit HuberForm(const LossFunction& function) : delta(function.parameter) {}

  static Bending bending() { return {.greatest = 2}; }
  [[nodiscard]] FPA_INLINE Term term(double u, double b) const {
    const double r = u - b;
    const double clipped = at_most(at_least(r, -delta), delta);
    return {clipped * (2 * r - clipped), 2 * clipped, clipped == r ? 2.0 : 0.0};
  }

  double delta;
};

class HuberLoss final : public FormLoss<HuberForm> {
 public:
  HuberLoss(const Response& response, std::span<const double> w)
      : FormLoss(response, w), unit_(std::max(median_size_of_b(), form_.delta)) {}

  [[nodiscard]] double scaling_gap(Range range, const Evaluation& at, double s) const override {
    return (1 - s) * sum_over(range, [&](Index i) {
             const double r = at.u[i] - b_[i];
             return at.slope[i] * (r - (1 + s) / 2 * std::min(std::max(r, -form_.delta), form_.delta));
           });
  }

  [[nodiscard]] double unit() const override { return unit_; }
  // With an intercept, b is measured from a typical entry.
  [[nodiscard]] double best_constant(Index /*output*/) const override { return 0; }

 private:
  double unit_;
};

}  // namespace

Family huber_family() {
  return row_family<HuberLoss>(
      {.name = "huber",
       .target = Family::Target::location,
       .link = kIdentityLink,
       .in_squares = true,
       .parameters = {{"delta", 0, kInfinity}},
       .title = "Huber",
       .description = "(u - b)^2 within delta, and 2 delta |u - b| - delta^2 beyond."});
}

}  // namespace fpa
