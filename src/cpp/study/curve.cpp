#include "study/curve.hpp"

#include <algorithm>
#include <cmath>

namespace fpa {

Estimate estimate_of(std::span<const double> weights, FunctionRef<double(std::size_t)> value) {
  const auto mean_of = [&](const auto& term) {
    double sum = 0;
    double total = 0;
    for (std::size_t f = 0; f < weights.size(); ++f) {
      if (std::isnan(value(f))) continue;
      sum += weights[f] * term(value(f));
      total += weights[f];
    }
    return sum / total;
  };
  double count = 0;
  for (std::size_t f = 0; f < weights.size(); ++f) count += std::isnan(value(f)) ? 0 : 1;
  const double mean = mean_of([](double v) { return v; });
  const double variance = mean_of([&](double v) { return (v - mean) * (v - mean); });
  return {mean, count > 1 ? std::sqrt(variance / (count - 1)) : 0};
}

void summarise(CrossValidation& cv, std::span<const double> weights) {
  for (std::size_t level = cv.mean.size(); level < cv.cs.size(); ++level) {
    const Estimate found = estimate_of(weights, [&](std::size_t f) { return cv.errors[f][level]; });
    cv.mean.push_back(found.mean);
    cv.standard_error.push_back(found.standard_error);
  }
  cv.best = 0;
  for (Index level = 1; level < std::ssize(cv.mean); ++level) {
    if (cv.mean[level] < cv.mean[cv.best]) cv.best = level;
  }
  cv.one_se = 0;
  while (cv.one_se < cv.best && !(cv.mean[cv.one_se] <= cv.mean[cv.best] + cv.standard_error[cv.best]))
    ++cv.one_se;
}

}  // namespace fpa
