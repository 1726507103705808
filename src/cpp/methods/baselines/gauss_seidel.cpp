// Cyclic coordinate descent, as in the paper: each coordinate in turn moves all the way to its exact
// minimiser. An iteration is one sweep, on one thread.
#include <utility>

#include "methods/baselines/baseline.hpp"
#include "methods/baselines/column_panels.hpp"

namespace fpa {
namespace {

class GaussSeidel final : public Baseline {
 public:
  explicit GaussSeidel(Setup setup) : Baseline(std::move(setup), false) {}

 private:
  Index advance() override {
    slope_ = point_.slope;
    for_each_column(matrix_, {0, matrix_.cols()}, runtime_, [&](Index j, const Column& column) {
      const double target = prox(j, point_.x[j], column.dot(slope_.data()), model_.lipschitz(j));
      const double step = target - std::exchange(point_.x[j], target);
      if (step == 0) return;
      column.add_to(2 * step, slope_.data());
      runtime_.work += static_cast<double>(matrix_.entries(j));
    });
    for (Index i = 0; i < matrix_.rows(); ++i) point_.u[i] += (slope_[i] - point_.slope[i]) / 2;
    model_.evaluate(point_);
    return matrix_.cols();
  }

  std::vector<double> slope_;
};

}  // namespace

std::unique_ptr<Iteration> make_gauss_seidel(Baseline::Setup setup) {
  return std::make_unique<GaussSeidel>(std::move(setup));
}

}  // namespace fpa
