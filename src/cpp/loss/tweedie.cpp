// exp((2 - p) u) / (2 - p) - b exp((1 - p) u) / (1 - p), less its least value.
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

struct TweedieForm {
  explicit TweedieForm(const LossFunction& function)
      : up(2 - function.parameter), down(1 - function.parameter) {}

  [[nodiscard]] Bending bending() const { return {.rate = std::max(up, -down)}; }
  [[nodiscard]] FPA_INLINE double size(double /*b*/, double log_b) const { return exponential(up * log_b); }
  [[nodiscard]] FPA_INLINE Term term(double u, double b, double log_b, double size) const {
    const double d = u - log_b;
    const double rising = exponential(up * d);
    const double falling = b > 0 ? exponential(down * d) : 0;
    const double excess =
        beyond_tangent(up * d, rising) * over_up - beyond_tangent(down * d, falling) * over_down;
    return {size * (b > 0 ? excess : rising * over_up), size * (rising - falling),
            size * (up * rising - down * falling)};
  }

  double up;
  double down;
  double over_up = 1 / up;
  double over_down = 1 / down;
};

}  // namespace

Family tweedie_family() {
  return row_family<LogLinkLoss<TweedieForm>>(
      {.name = "tweedie",
       .target = Family::Target::amount,
       .link = kLogLink,
       .ratio = "rate",
       .amount = "a Tweedie response",
       .parameters = {{"p", 1, 2, 1.5}},
       .title = "Tweedie",
       .description = "The Tweedie loss with a log link, for 1 < p < 2 and b >= 0."});
}

}  // namespace fpa
