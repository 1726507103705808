#include "study/classes.hpp"

namespace fpa {
namespace {

// A class that the training rows lack gets 1e-5 times the likeliest one's probability, near glmnet's floor.
constexpr double kUnseenClass = 11.5;

// Those that are absent, or those that are not.
std::vector<Index> classes_of(const LinearModel& model, bool absent) {
  std::vector<Index> classes;
  for (Index k = 0; k < model.outputs() && model.problem.response.is(Family::Target::classes); ++k) {
    if (model.absent(k) == absent) classes.push_back(k);
  }
  return classes;
}

}  // namespace

void clear_absent_classes(const LinearModel& model, std::span<double> x) {
  for (const Index k : classes_of(model, true)) {
    for (Index p = k; p < std::ssize(x); p += model.outputs()) x[p] = 0;
  }
}

void centre_classes(const LinearModel& model, Result& result) {
  const std::vector<Index> present = classes_of(model, false);
  if (present.empty()) return;
  const auto centre = [&](double* values) {
    double sum = 0;
    for (const Index k : present) sum += values[k];
    for (const Index k : present) values[k] -= sum / static_cast<double>(present.size());
  };
  const Penalty& penalty = model.problem.penalty;
  centre(result.intercepts.data());
  if (std::ssize(present) < model.outputs()) {
    for (const Index k : classes_of(model, true)) result.intercepts[k] = -kFarIntercept;
    clear_absent_classes(model, result.x);
    penalty.snap_to_bounds(result.x, model.outputs());
  }
  for (Index i = 0; i < penalty.blocks() && (penalty.weighted() || result.c == 0); ++i) {
    const BlockPenalty h = penalty.block(i, result.c);
    for (Index k = 0; k < h.size && h.vanishes(); ++k) {
      if (std::isinf(h.low(k)) && std::isinf(h.high(k)))
        centre(&result.x[penalty.column(penalty.start(i) + k) * model.outputs()]);
    }
  }
}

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
