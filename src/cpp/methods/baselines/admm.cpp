// ADMM: Boyd, Parikh, Chu, Peleato and Eckstein, "Distributed optimization and statistical learning via the
// alternating direction method of multipliers", 2011, with its over-relaxation and its cached factorisation.
//
// In the variables that give B = A diag(scale) columns of one norm, with the scaled multiplier w:
//
//   y = argmin |B y - b|^2 + sigma |y - z + w|^2,   v = w + z + alpha (y - z),
//   z = argmin G(z) + sigma |z - v|^2,              w = v - z.
//
// The iterate that is reported is z, which is feasible and sparse.
#include <algorithm>
#include <cmath>
#include <utility>

#include "linalg/cholesky.hpp"
#include "methods/baselines/baseline.hpp"
#include "methods/baselines/gram.hpp"

namespace fpa {
namespace {

constexpr double kRelaxation = 1.6;  // alpha; they advise 1.5 to 1.8
// On the paper's instances the best value falls from 1 at 5% density to 0.1 at 20%.
constexpr double kSigma = 0.4;

class Admm final : public Baseline {
 public:
  explicit Admm(Setup setup)
      : Baseline(std::move(setup), false),
        scale_(matrix_.cols()),
        multiplier_(matrix_.cols()),
        step_(matrix_.cols()),
        image_(wide_ ? matrix_.rows() : 0),
        by_row_(image_.size()) {
    for (Index j = 0; j < matrix_.cols(); ++j) scale_[j] = std::sqrt(2 / model_.lipschitz(j));
  }

 private:
  bool prepare() override {
    // A fold has weights. By rows they need no place here: its zero slope leaves a held-out row free.
    const GramMatrix gram = wide_ ? gram_of_rows(matrix_, scale_, runtime_)
                                  : gram_of_columns(matrix_, scale_, model_.weights, runtime_);
    if (!gram) return false;
    const Index size = std::min(matrix_.rows(), matrix_.cols());
    const auto entries = [&](Index row, Range columns, double* out) {
      std::copy_n(&(*gram)[row * size + columns.begin], columns.size(), out);
      if (columns.begin == row) *out += kSigma;
    };
    return runtime_.attempt([&] { factor_.append(size, kSigma / 2, entries); });
  }

  Index advance() override {
    wide_ ? solve_by_rows() : solve_by_columns();
    for (Index j = 0; j < matrix_.cols(); ++j) {
      const double v = point_.x[j] + scale_[j] * (multiplier_[j] + kRelaxation * step_[j]);
      point_.x[j] = prox(j, v, 0, kSigma * model_.lipschitz(j));
      multiplier_[j] = (v - point_.x[j]) / scale_[j];
    }
    model_.refresh(point_);
    for (Index i = 0; i < std::ssize(image_); ++i) image_[i] -= point_.u[i];
    return matrix_.cols();
  }

  // y = (B'B + sigma)^-1 (B'b + sigma (z - w)).
  void solve_by_columns() {
    for (Index j = 0; j < matrix_.cols(); ++j) {
      step_[j] =
          kSigma * (point_.x[j] / scale_[j] - multiplier_[j]) - scale_[j] * model_.origin_gradient()[j] / 2;
    }
    factor_.solve(step_);
    for (Index j = 0; j < matrix_.cols(); ++j) step_[j] -= point_.x[j] / scale_[j];
  }

  // y = z - w - B't for t = (B B' + sigma)^-1 (B z - b - B w). As B y = b + sigma t, B v is known without a
  // second pass over A, and an error in it shrinks by |1 - alpha| at each iteration.
  void solve_by_rows() {
    for (Index i = 0; i < matrix_.rows(); ++i) by_row_[i] = point_.slope[i] / 2 - image_[i];
    factor_.solve(by_row_);
    matrix_.transpose_times(by_row_, step_);
    for (Index j = 0; j < matrix_.cols(); ++j) step_[j] = -multiplier_[j] - scale_[j] * step_[j];
    for (Index i = 0; i < matrix_.rows(); ++i) {
      image_[i] += point_.u[i] + kRelaxation * (kSigma * by_row_[i] - point_.slope[i] / 2);
    }
  }

  bool wide_ = matrix_.cols() > matrix_.rows();
  Cholesky factor_{runtime_};
  std::vector<double> scale_;
  std::vector<double> multiplier_;  // w
  std::vector<double> step_;        // y - z
  std::vector<double> image_;       // B w between iterations, B v within one; empty unless A is wide
  std::vector<double> by_row_;
};

}  // namespace

std::unique_ptr<Iteration> make_admm(Baseline::Setup setup) {
  return std::make_unique<Admm>(std::move(setup));
}

}  // namespace fpa
