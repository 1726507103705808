// Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse problems", 2009.
//
// The step is 1/L for L = 2 |A|_2^2. That norm is computed from below, so their backtracking guards it.
// The gradient is affine, so its value at the extrapolated point follows from the last two. An iteration
// then costs one pass over A and one over the columns of the support, the duality gap included.
#include <algorithm>
#include <cmath>
#include <utility>

#include "methods/baselines/baseline.hpp"
#include "methods/baselines/spectral_norm.hpp"

namespace fpa {
namespace {

constexpr double kNormMargin = 1.01;  // the error of squared_spectral_norm
constexpr double kBacktrackRounding =
    1e-26;  // a squared change in u under this share of |u|^2 says nothing about L

class Fista final : public Baseline {
 public:
  Fista(Setup setup, bool scale_columns) : Baseline(std::move(setup), true), metric_(matrix_.cols(), 1.0) {
    for (Index j = 0; scale_columns && j < matrix_.cols(); ++j) metric_[j] = model_.lipschitz(j);
  }

 private:
  bool prepare() override {
    double along_a_column = 0;
    for (Index j = 0; j < matrix_.cols(); ++j) {
      along_a_column = std::max(along_a_column, model_.lipschitz(j) / metric_[j]);
    }
    lipschitz_ = runtime_.ranks.max(along_a_column);
    lipschitz_ = std::max(lipschitz_, kNormMargin * 2 * squared_spectral_norm(matrix_, metric_, runtime_));
    previous_ = next_ = point_;
    previous_gradient_ = gradient_;
    return !runtime_.out_of_time();
  }

  Index advance() override {
    const double earlier = std::exchange(t_, (1 + std::sqrt(1 + 4 * t_ * t_)) / 2);
    const double momentum = std::max(0.0, (earlier - 1) / t_);
    while (!try_step(momentum)) runtime_.poll();
    std::swap(previous_, point_);
    std::swap(point_, next_);
    previous_gradient_.swap(gradient_);
    return columns_;
  }

  // Writes the proximal step from the extrapolated point y to next_. Raises L if it was too small for that.
  bool try_step(double momentum) {
    const auto ahead = [&](double now, double before) { return now + momentum * (now - before); };
    double step = 0;
    for (Index j = 0; j < matrix_.cols(); ++j) {
      const double y = ahead(point_.x[j], previous_.x[j]);
      next_.x[j] = prox(j, y, ahead(gradient_[j], previous_gradient_[j]), lipschitz_ * metric_[j]);
      step += metric_[j] * (next_.x[j] - y) * (next_.x[j] - y);
    }
    step = runtime_.ranks.sum(step);
    model_.refresh(next_);
    double change = 0;
    for (Index i = 0; i < matrix_.rows(); ++i) {
      const double moved = next_.u[i] - ahead(point_.u[i], previous_.u[i]);
      change += moved * moved - kBacktrackRounding * next_.u[i] * next_.u[i];
    }
    const bool too_long = step > 0 && 2 * change > lipschitz_ * step;
    if (too_long) lipschitz_ = kNormMargin * 2 * change / step;
    return !too_long;
  }

  std::vector<double> metric_;  // coordinate j takes the step 1 / (L metric_[j])
  Index columns_ = static_cast<Index>(runtime_.ranks.sum(static_cast<double>(matrix_.cols())));
  double lipschitz_ = 0;
  double t_ = 0;
  Point previous_;
  Point next_;
  std::vector<double> previous_gradient_;
};

}  // namespace

std::unique_ptr<Iteration> make_fista(Baseline::Setup setup, bool scale_columns) {
  return std::make_unique<Fista>(std::move(setup), scale_columns);
}

}  // namespace fpa
