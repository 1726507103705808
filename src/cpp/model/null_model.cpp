// The model that has only intercepts.
#include <cmath>

#include "model/intercepts.hpp"
#include "model/observed.hpp"

namespace fpa {
namespace {

constexpr double kAbsentIntercept = 700;   // exp of minus this is the least that a loss computes
constexpr double kBalancedSlopes = 1e-13;  // their sum, against the sum of their sizes

}  // namespace

NullModel null_model(const Observed& observed) {
  const Response& response = observed.response;
  std::vector<double> intercepts(response.outputs);
  std::vector<Index> free;  // the outputs whose best intercept is finite, and matters
  for (Index k = 0; k < response.outputs; ++k) {
    const double start = observed.loss->best_constant(k);
    intercepts[k] = std::isinf(start) ? std::copysign(kAbsentIntercept, start) : start;
    if (!std::isinf(start) && !response.is(Family::Target::survival)) free.push_back(k);
  }
  const double loss =
      fit_intercepts(*observed.loss, observed.offset, {response.rows}, free, kBalancedSlopes, intercepts)
          .loss;
  return {std::move(intercepts), loss};
}

std::vector<double> null_intercepts(const Observations& observed) {
  return null_model(Observed(observed)).intercepts;
}

}  // namespace fpa
