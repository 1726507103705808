// For each output in turn, and all groups at once: the root of the sum of the slopes.
#include "model/intercepts.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace fpa {
namespace {

constexpr int kMostRootSteps = 300;
constexpr int kMostInterceptSweeps = 200;  // Only classes with an offset need more than one.

// Newton's steps while they shrink fast. Else doubling steps until the root is bracketed, and then bisection.
struct RootSearch {
  double reach;
  double low = -kInfinity;
  double high = kInfinity;
  double last_step = kInfinity;

  double next(double here, double slope, double curvature) {
    (slope > 0 ? high : low) = here;
    double end = here - slope / curvature;
    if (end == here) return here;
    if (!(end > low && end < high && std::abs(end - here) <= std::min(reach, last_step / 2)))
      end = high - low < kInfinity ? std::midpoint(low, high) : here - std::copysign(reach *= 2, slope);
    last_step = std::abs(end - here);
    return end;
  }
};

class InterceptSearch {
 public:
  InterceptSearch(const Loss& loss, std::span<const double> offset, const InterceptGroups& groups,
                  std::span<double> intercepts)
      : loss_(loss), offset_(offset), groups_(groups), intercepts_(intercepts) {
    for (std::vector<double>* values : {&at.u, &at.slope, &at.curvature}) values->resize(offset.size());
    for (Index k = 0; k < std::ssize(intercepts) / groups.count; ++k) place(k);
    evaluate();
  }

  // Returns whether any moved.
  bool settle(Index k, double accuracy) {
    std::vector<RootSearch> searches(groups_.count, {loss_.unit()});
    for (int step = 0; step < kMostRootSteps; ++step) {
      std::vector<std::pair<double, double>> sums(groups_.count);
      double size = 0;
      for (Index i = 0, p = k * groups_.rows; i < groups_.rows; ++i, ++p) {
        sums[label(i)].first += at.slope[p];
        sums[label(i)].second += at.curvature[p];
        size += std::abs(at.slope[p]);
      }
      const double allowed = size < kInfinity ? accuracy * size / static_cast<double>(groups_.count) : 0;
      bool moved = false;
      for (Index g = 0; g < groups_.count; ++g) {
        const auto [slope, curvature] = sums[g];
        if (std::abs(slope) <= allowed) continue;
        double& own = intercepts_[k * groups_.count + g];
        const double next = searches[g].next(own, slope, curvature);
        moved |= std::exchange(own, next) != next;
      }
      if (!moved) return step > 0;
      place(k);
      evaluate();
    }
    return true;
  }

  Evaluation at;

 private:
  [[nodiscard]] Index label(Index row) const { return groups_.labels.empty() ? 0 : groups_.labels[row]; }

  void place(Index k) {
    for (Index i = 0, p = k * groups_.rows; i < groups_.rows; ++i, ++p)
      at.u[p] = offset_[p] + intercepts_[k * groups_.count + label(i)];
  }

  void evaluate() {
    at.loss = loss_.evaluate({0, loss_.terms()}, at.u.data(), at.slope.data(), at.curvature.data());
  }

  const Loss& loss_;
  std::span<const double> offset_;
  const InterceptGroups& groups_;
  std::span<double> intercepts_;
};

}  // namespace

Evaluation fit_intercepts(const Loss& loss, std::span<const double> offset, const InterceptGroups& groups,
                          std::span<const Index> free, double accuracy, std::span<double> intercepts) {
  InterceptSearch search(loss, offset, groups, intercepts);
  for (int sweep = 0; sweep < (loss.coupled() ? kMostInterceptSweeps : 1); ++sweep) {
    const double before = search.at.loss;
    bool moved = false;
    for (const Index k : free) moved |= search.settle(k, accuracy);
    if (!moved || (groups.count > 1 && before - search.at.loss <= accuracy * search.at.loss)) break;
  }
  return std::move(search.at);
}

}  // namespace fpa
