// The check loss of b - u, averaged over normal noise of the deviation h (He, Pan, Tan and Zhou's conquer).
// With t = (u - b) / h it is h (t (Phi(t) - q) + phi(t)), less its least value h phi(z), where Phi(z) = q.
#include "loss/normal.hpp"
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

struct QuantileForm {
  explicit QuantileForm(const LossFunction& function) : q(function.parameter), h(function.width) {
    // The derivatives of phi are phi times Hermite's polynomials.
    double before = 0;
    double derivative = least;
    double factorial = 1;
    for (int k = 0; k < kDegree; ++k) {
      slope_series[k] = derivative / (factorial *= k + 1);
      value_series[k] = slope_series[k] / (k + 2);
      derivative = -z * derivative - k * std::exchange(before, derivative);
    }
  }

  [[nodiscard]] Bending bending() const { return {.greatest = over_h / kRootTwoPi}; }
  [[nodiscard]] FPA_INLINE Term term(double u, double b) const {
    const double d = (u - b - h * z) * over_h;
    const double t = d + z;
    const double a = std::abs(t);
    const double density = normal_density(t);
    const double excess = normal_excess(a);
    const double tail = density / (a + excess);
    const double far_slope = t > 0 ? 1 - q : -q;
    // Near the least value, where the formula cancels, Taylor's series takes over.
    const bool near = std::abs(d) < near_least;
    const double value = near ? d * d * polynomial(d, value_series) : t * far_slope + tail * excess - least;
    return {h * value, near ? d * polynomial(d, slope_series) : far_slope + (t > 0 ? -tail : tail),
            density * over_h};
  }

  static constexpr int kDegree = 8;
  double q;
  double h;
  double over_h = 1 / h;
  double z = normal_quantile(q);
  double least = normal_density(z);
  double near_least = 0.04 / std::max(std::abs(z), 1.0);
  double value_series[kDegree] = {};
  double slope_series[kDegree] = {};
};

// As a function of the slope, the curvature is concave, and 0 at the slope's bounds.
class QuantileLoss final : public FormLoss<QuantileForm> {
 public:
  QuantileLoss(const Response& response, std::span<const double> w)
      : FormLoss(response, w), unit_(std::max(median_size_of_b(), form_.h)) {}

  // Between the slope and s times it, the curvature is thus at least the lesser of its own and of its mixture
  // with that at slope 0. Far out that is tiny. But a term is also convex in s, and at s = 0 it is the loss,
  // which the slope times the way to the least value bounds.
  [[nodiscard]] double scaling_gap(Range range, const Evaluation& at, double s) const override {
    const QuantileForm form = form_;
    return (1 - s) * weighted_sum(range, [&](Index i, double w) {
             const double slope = at.slope[i];
             const double own = at.curvature[i];
             const double curvature = std::min(own, s * own + (1 - s) * w * form.least * form.over_h);
             const double by_tangent = std::abs(slope * (at.u[i] - b_[i] - form.h * form.z));
             return std::min((1 - s) * slope / (2 * curvature + 1e-305) * slope, by_tangent);
           });
  }

  [[nodiscard]] double unit() const override { return unit_; }
  [[nodiscard]] double best_constant(Index /*output*/) const override {
    std::vector<double> counted;
    for (Index i = 0; i < rows_; ++i) {
      if (w_.empty() || w_[i] > 0) counted.push_back(b_[i]);
    }
    if (counted.empty()) return 0;
    const auto place =
        counted.begin() + static_cast<Index>(form_.q * static_cast<double>(counted.size() - 1));
    std::ranges::nth_element(counted, place);
    return *place + form_.h * form_.z;
  }

 private:
  double unit_;
};

// conquer's rule for one column, which is in units of the noise.
double usual_width(const LossFunction& /*loss*/, double scale, double rows) {
  return scale * std::max(std::pow((1 + std::log(rows)) / rows, 0.4), 0.05);
}

}  // namespace

Family quantile_family() {
  return row_family<QuantileLoss>(
      {.name = "quantile",
       .target = Family::Target::location,
       .link = kIdentityLink,
       .parameters = {{"q", 0, 1, 0.5}, {"width", 0, kInfinity, kNaN, &LossFunction::width, usual_width}},
       .title = "Quantile",
       .description =
           "The check loss of b - u for the quantile q, smoothed by a normal kernel of the deviation width.\n"
           "By default the width follows the residuals' scale and the row count."});
}

}  // namespace fpa
