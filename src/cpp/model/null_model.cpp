// The model that has only intercepts: for each output in turn, the root of the sum of its slopes.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "model/observed.hpp"

namespace fpa {
namespace {

constexpr double kAbsentIntercept = 700;   // exp of minus this is the least that a loss computes
constexpr double kBalancedSlopes = 1e-13;  // their sum, against the sum of their sizes
constexpr int kMostRootSteps = 300;
constexpr int kMostNullSweeps = 200;  // Only classes with an offset need more than one.

class InterceptSearch {
 public:
  explicit InterceptSearch(const Observed& observed)
      : observed_(observed),
        rows_(observed.response.rows),
        at_{observed.offset, observed.offset, observed.offset},
        intercepts_(observed.response.outputs) {
    for (Index k = 0; k < std::ssize(intercepts_); ++k) {
      const double start = observed.loss->best_constant(k);
      place(k, std::isinf(start) ? std::copysign(kAbsentIntercept, start) : start);
      if (!std::isinf(start) && !observed.response.is(Family::Target::survival)) free_.push_back(k);
    }
    evaluate();
  }

  NullModel run() {
    for (int sweep = 0; sweep < (observed_.loss->coupled() ? kMostNullSweeps : 1); ++sweep) {
      bool moved = false;
      for (const Index k : free_) moved |= settle(k);
      if (!moved) break;
    }
    return {intercepts_, at_.loss};
  }

 private:
  void place(Index k, double intercept) {
    intercepts_[k] = intercept;
    for (Index i = k * rows_; i < (k + 1) * rows_; ++i) at_.u[i] = observed_.offset[i] + intercept;
  }

  void evaluate() {
    const Loss& loss = *observed_.loss;
    at_.loss = loss.evaluate({0, loss.terms()}, at_.u.data(), at_.slope.data(), at_.curvature.data());
  }

  // Newton's steps while they shrink fast. Else doubling steps until the root is bracketed, and then
  // bisection.
  bool settle(Index k) {
    const double start = intercepts_[k];
    double low = -kInfinity;
    double high = kInfinity;
    double reach = observed_.loss->unit();
    double last_step = kInfinity;
    for (int count = 0; count < kMostRootSteps; ++count) {
      double slope = 0;
      double size = 0;
      double curvature = 0;
      for (Index i = k * rows_; i < (k + 1) * rows_; ++i) {
        slope += at_.slope[i];
        size += std::abs(at_.slope[i]);
        curvature += at_.curvature[i];
      }
      if (size < kInfinity && std::abs(slope) <= kBalancedSlopes * size) break;
      const double here = intercepts_[k];
      (slope > 0 ? high : low) = here;
      double next = here - slope / curvature;
      if (next == here) break;
      if (!(next > low && next < high && std::abs(next - here) <= std::min(reach, last_step / 2)))
        next = high - low < kInfinity ? std::midpoint(low, high) : here - std::copysign(reach *= 2, slope);
      if (next == here) break;
      last_step = std::abs(next - here);
      place(k, next);
      evaluate();
    }
    return intercepts_[k] != start;
  }

  const Observed& observed_;
  Index rows_;
  Evaluation at_;
  std::vector<double> intercepts_;
  std::vector<Index> free_;  // the outputs whose best intercept is finite, and matters
};

}  // namespace

NullModel null_model(const Observed& observed) { return InterceptSearch(observed).run(); }

std::vector<double> null_intercepts(const Observations& observed) {
  return null_model(Observed(observed)).intercepts;
}

}  // namespace fpa
