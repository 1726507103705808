#include "methods/paper/secant.hpp"

#include <array>

#include "methods/paper/norms.hpp"

namespace fpa {
namespace {

class SpectralTau final : public TauPolicy {
 public:
  explicit SpectralTau(const Secant& latest) : latest_(latest) {}

  double start(double suggested) override { return 4 * suggested; }

  double update(double tau, double change) override {
    const double gentle = latest_.sy / latest_.ss;
    const double steep = latest_.yy / latest_.sy;
    // No curvature to go by: F is flat or concave along the step, or not finite at its end.
    if (!(gentle > 0 && steep < kInfinity))
      return bounded(change < 0 ? tau / kBlindFactor : tau * kBlindFactor);
    recent_[count_++ % recent_.size()] = steep;
    const bool close = gentle >= threshold_ * steep;
    threshold_ *= close ? kThresholdDrift : 1 / kThresholdDrift;
    return bounded(std::max(close ? gentle : max_norm(recent_), tau / kLargestFall));
  }

 private:
  static double bounded(double tau) { return std::clamp(tau, 1e-300, 1e300); }

  static constexpr double kBlindFactor = 4;
  // A curvature that is only rounding must not fling the point beyond the line search's reach.
  static constexpr double kLargestFall = 1e8;
  // The threshold drifts so that neither curvature is used for long.
  static constexpr double kThresholdDrift = 1.1;

  const Secant& latest_;
  std::array<double, 3> recent_{};
  std::size_t count_ = 0;
  double threshold_ = 0.5;
};

}  // namespace

Secant secant_between(std::span<const double> x, std::span<const double> gradient,
                      std::span<const double> next_x, std::span<const double> next_gradient) {
  Secant secant;
  for (std::size_t j = 0; j < x.size(); ++j) {
    const double s = next_x[j] - x[j];
    const double y = s != 0 ? next_gradient[j] - gradient[j] : 0;
    secant.ss += s * s;
    secant.sy += s * y;
    secant.yy += y * y;
  }
  return secant;
}

std::unique_ptr<TauPolicy> spectral_tau(const Secant& latest) {
  return std::make_unique<SpectralTau>(latest);
}

}  // namespace fpa
