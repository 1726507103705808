// (b + theta) log(theta + mu) - b u with mu = exp(u), less its least value. With d = u - log b and
// g = log((theta + mu) / (theta + b)), that is b B(d - g) + theta B(-g), where B(x) = exp(x) - 1 - x. Neither
// part is ever negative, so nothing cancels. Where b is 0 it is theta g.
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

struct NegativeBinomialForm {
  explicit NegativeBinomialForm(const LossFunction& function) : theta(function.parameter) {}

  static Bending bending() { return {.rate = 1}; }
  [[nodiscard]] FPA_INLINE double size(double b, double /*log_b*/) const { return 1 / (theta + b); }
  [[nodiscard]] FPA_INLINE Term term(double u, double b, double log_b, double size) const {
    // Beyond this mu might overflow, and the loss is a straight line.
    const double within = at_most(u, at_most(log_b, 0) + 600);
    const double d = within - log_b;
    const double e = finite_exponential(d);
    const double mean = (b > 0 ? b : 1) * e;
    const double surplus = b > 0 ? b * (d + beyond_tangent(d, e)) : e;  // mu - b
    const double inverse = 1 / (theta + mean);
    const double g = logarithm((theta + mean) * size, surplus * size);
    const double fall = (theta + b) * inverse;  // exp(-g)
    const double value = b * beyond_tangent(d - g, e * fall) + theta * (b > 0 ? beyond_tangent(-g, fall) : g);
    return {value + theta * (u - within), theta * inverse * surplus, theta * fall * (mean * inverse)};
  }

  double theta;
};

}  // namespace

Family negative_binomial_family() {
  return row_family<LogLinkLoss<NegativeBinomialForm>>(
      {.name = "negative_binomial",
       .target = Family::Target::amount,
       .link = kLogLink,
       .ratio = "rate",
       .amount = "a negative binomial count",
       .parameters = {{"theta", 0, kInfinity}},
       .title = "NegativeBinomial",
       .description = "Counts with a log link and the variance mu + mu^2 / theta."});
}

}  // namespace fpa
