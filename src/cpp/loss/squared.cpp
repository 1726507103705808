// Least squares, and the squared hinge: w r^2, where r = u - b, or for the hinge 0 where b u >= 1.
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

template <bool Hinged>
class SquaredLoss final : public RowLoss {
 public:
  using RowLoss::RowLoss;

  static std::unique_ptr<Loss> make(const Response& response, std::span<const double> w) {
    return std::make_unique<SquaredLoss>(response, w);
  }

  double evaluate(Range range, const double* u, double* slope, double* curvature) const override {
    return weighted_sum(range, [=, b = b_.data()](Index i, double w) {
      const double active = !Hinged || b[i] * u[i] < 1 ? w : 0;
      const double r = u[i] - b[i];
      slope[i] = 2 * active * r;
      curvature[i] = 2 * active;
      return active * r * r;
    });
  }

  [[nodiscard]] double scaling_gap(Range range, const Evaluation& at, double s) const override {
    return (1 - s) * (1 - s) / 2 * sum_over(range, [&](Index i) { return at.slope[i] * (at.u[i] - b_[i]); });
  }

  [[nodiscard]] double curvature_bound() const override { return 2; }
  [[nodiscard]] bool quadratic() const override { return !Hinged; }
  [[nodiscard]] double best_constant(Index output) const override { return mean_of_b(output); }

  [[nodiscard]] double deviation(Index row, const double* u) const override {
    if (Hinged) return std::abs(b_[row] - std::clamp(u[row], -1.0, 1.0)) / 2;
    double sum = 0;
    for (Index i = row; i < terms(); i += rows_) sum += std::abs(b_[i] - u[i]);
    return sum;
  }
};

}  // namespace

Family squared_family() {
  return {"squared", Family::Target::location,
          [](Response& response, std::span<const double>) { response.outputs = response.width; },
          SquaredLoss<false>::make};
}

Family hinge2_family() {
  return {"hinge2", Family::Target::two_classes, [](Response&, std::span<const double>) {},
          SquaredLoss<true>::make};
}

}  // namespace fpa
