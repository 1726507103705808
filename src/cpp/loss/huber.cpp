// r^2 within delta, else 2 delta |r| - delta^2, where r = u - b.
#include "loss/row_loss.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

class HuberLoss final : public RowLoss {
 public:
  HuberLoss(const Response& response, std::span<const double> w)
      : RowLoss(response, w), delta_(response.function.parameter) {
    // The median size of b: a fit moves u about that far, whatever delta and the outliers are.
    std::vector<double> sizes(b_.size());
    std::ranges::transform(b_, sizes.begin(), [](double b) { return std::abs(b); });
    std::ranges::nth_element(sizes, sizes.begin() + rows_ / 2);
    unit_ = std::max(sizes[rows_ / 2], delta_);
  }

  double evaluate(Range range, const double* u, double* slope, double* curvature) const override {
    return weighted_sum(range, [=, b = b_.data(), delta = delta_](Index i, double w) {
      const double r = u[i] - b[i];
      const double clipped = std::min(std::max(r, -delta), delta);
      slope[i] = 2 * w * clipped;
      curvature[i] = clipped == r ? 2 * w : 0;
      return w * clipped * (2 * r - clipped);
    });
  }

  [[nodiscard]] double scaling_gap(Range range, const Evaluation& at, double s) const override {
    return (1 - s) * sum_over(range, [&](Index i) {
             const double r = at.u[i] - b_[i];
             return at.slope[i] * (r - (1 + s) / 2 * std::min(std::max(r, -delta_), delta_));
           });
  }

  [[nodiscard]] double curvature_bound() const override { return 2; }
  [[nodiscard]] double unit() const override { return unit_; }
  // With an intercept, b is measured from a typical entry.
  [[nodiscard]] double best_constant(Index /*output*/) const override { return 0; }
  [[nodiscard]] double deviation(Index row, const double* u) const override {
    return std::abs(b_[row] - u[row]);
  }

 private:
  double delta_;
  double unit_;
};

}  // namespace

Family huber_family() {
  return {"huber", Family::Target::location,
          [](Response& response, std::span<const double>) {
            const double delta = response.function.parameter;
            require(delta > 0 && delta < kInfinity, "Huber's delta is ", delta,
                    "; it must be finite and > 0");
            response.require_one_column();
          },
          [](const Response& response, std::span<const double> w) -> std::unique_ptr<Loss> {
            return std::make_unique<HuberLoss>(response, w);
          }};
}

}  // namespace fpa
