// Survival curves from Cox's model.
#include <algorithm>
#include <cmath>

#include "loss/risk_sets.hpp"
#include "model/observed.hpp"
#include "runtime/require.hpp"

namespace fpa {

std::vector<BaselineHazard> baseline_hazards(const Observations& given, std::span<const double> u) {
  const Observed observed(given);
  require(observed.response.is(Family::Target::survival), "only Cox's model has a baseline hazard");
  return baseline_hazards(observed.response, observed.w, observed.predictor(u));
}

std::vector<double> cumulative_hazards(const BaselineHazard& baseline, std::span<const double> u,
                                       std::span<const double> times) {
  require(baseline.times.size() == baseline.cumulative.size() && std::ranges::is_sorted(baseline.times),
          Argument{"baseline"}, " must have ascending times, and a hazard for each");
  std::vector<double> logs;  // in logarithms, as exp(u) may overflow where the product does not
  for (Index t = 0; t < std::ssize(times); ++t) {
    if (std::isnan(times[t])) reject(Argument{"times", t}.is(kNaN), "; it must be a number");
    const Index passed = std::ranges::upper_bound(baseline.times, times[t]) - baseline.times.begin();
    logs.push_back(passed == 0 ? -kInfinity : std::log(baseline.cumulative[passed - 1]));
  }
  std::vector<double> hazards;
  hazards.reserve(u.size() * times.size());
  for (const double own : u) {
    for (const double log : logs) hazards.push_back(std::exp(own + log));
  }
  return hazards;
}

std::vector<double> survival_curves(const BaselineHazard& baseline, std::span<const double> u,
                                    std::span<const double> times) {
  std::vector<double> curves = cumulative_hazards(baseline, u, times);
  for (double& value : curves) value = std::exp(-value);
  return curves;
}

}  // namespace fpa
