#include "study/classes.hpp"

#include "smooth/solution.hpp"

namespace fpa {
namespace {

// A class that the training rows lack gets 1e-5 times the likeliest one's probability, near glmnet's floor.
constexpr double kUnseenClass = 11.5;

}  // namespace

void floor_absent_classes(const LinearModel& model, std::span<double> u) {
  const std::vector<Index> present = classes_of(model, false);
  const Index rows = std::ssize(u) / model.outputs();
  for (const Index k : classes_of(model, true)) {
    for (Index i = 0; i < rows; ++i) {
      double peak = -kInfinity;
      for (const Index other : present) peak = std::max(peak, u[other * rows + i]);
      u[k * rows + i] = peak - kUnseenClass;
    }
  }
}

}  // namespace fpa
