// The squared hinge: (u - b)^2 where b u < 1, and else 0.
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

struct HingeForm {
  static Bending bending() { return {.greatest = 2}; }
  FPA_INLINE static Term term(double u, double b) {
    const bool beyond = b * u >= 1;
    const double r = beyond ? 0 : u - b;
    return {r * r, 2 * r, beyond ? 0.0 : 2.0};
  }
};

class HingeLoss final : public SquareLoss<HingeForm> {
 public:
  using SquareLoss::SquareLoss;

  [[nodiscard]] double deviation(Index row, const double* u) const override {
    return std::abs(b_[row] - std::clamp(u[row], -1.0, 1.0)) / 2;
  }
};

}  // namespace

Family hinge2_family() {
  return row_family<HingeLoss>({.name = "hinge2", .target = Family::Target::two_classes});
}

}  // namespace fpa
