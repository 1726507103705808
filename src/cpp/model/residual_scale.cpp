// The spread of b itself will not do for the scale, as a strong signal inflates it. So a pilot fits the
// median, smoothed over a share of the last scale, until the scale stops falling. The slope of that loss is
// free of the scale, so one level of c suits every round (Belloni and Chernozhukov).
#include "model/residual_scale.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "fpa/model.hpp"

namespace fpa {
namespace {

constexpr int kMostPilots = 30;
constexpr double kPilotWidth = 0.5;    // of the scale
constexpr double kSettledScale = 0.7;  // A pilot that leaves this share of the scale is the last.
constexpr double kLeastScale = 1e-6;   // of b's own, where the fit is exact

struct WeightedValue {
  double value;
  double weight;
};

// The least value at or under which this share of the weight lies. It reorders the values.
double weighted_quantile(std::span<WeightedValue> values, double share) {
  const auto weight_of = [](std::span<const WeightedValue> part) {
    return std::accumulate(part.begin(), part.end(), 0.0,
                           [](double sum, WeightedValue v) { return sum + v.weight; });
  };
  double wanted = share * weight_of(values);
  while (values.size() > 1) {
    const std::size_t half = values.size() / 2;
    std::ranges::nth_element(values, values.begin() + static_cast<Index>(half), {}, &WeightedValue::value);
    const double lower = weight_of(values.first(half));
    values = wanted <= lower ? values.first(half) : values.subspan(half);
    if (wanted > lower) wanted -= lower;
  }
  return values[0].value;
}

// The standard deviation of normal values, from their median absolute deviation. Where most values tie, from
// the upper quartile, or else from the mean.
double robust_spread(std::span<const double> r, std::span<const double> w) {
  std::vector<WeightedValue> values;
  for (std::size_t i = 0; i < r.size(); ++i) {
    if (w.empty() || w[i] > 0) values.push_back({r[i], w.empty() ? 1 : w[i]});
  }
  const double median = weighted_quantile(values, 0.5);
  double sum = 0;
  double total = 0;
  for (WeightedValue& each : values) {
    each.value = std::abs(each.value - median);
    sum += each.weight * each.value;
    total += each.weight;
  }
  const double spread =
      std::max(1.4826 * weighted_quantile(values, 0.5), weighted_quantile(values, 0.75) / 4);
  return spread > 0 ? spread : sum / total;
}

double residual_scale(const MatrixStack& A, std::span<const double> b, const LinearOptions& given,
                      double rows, Ranks& ranks) {
  const std::vector<double>& w = given.sample_weight;
  std::vector<double> target(b.begin(), b.end());
  for (std::size_t i = 0; i < given.offset.size(); ++i) target[i] -= given.offset[i];
  const double whole = robust_spread(target, w);
  if (whole == 0) return kLeastScale * kLeastScale * (target[0] == 0 ? 1 : std::abs(target[0]));

  LinearOptions options;
  options.tol = 1e-5;
  options.max_iter = 200;
  options.time_limit = given.time_limit;
  options.n_threads = given.n_threads;
  options.check_interrupt = given.check_interrupt;
  options.comm = given.comm;
  options.fit_intercept = options.standardize = true;
  options.sample_weight = w;
  // A level that noise seldom passes, and far less where the rows can bear every column.
  const double columns = ranks.sum(static_cast<double>(dimensions_of(A).cols));
  const double total = w.empty() ? rows : std::accumulate(w.begin(), w.end(), 0.0);
  const double c =
      total / 2 * std::sqrt(std::log1p(columns) / rows) * std::clamp(std::pow(columns / rows, 2), 0.01, 1.0);

  double scale = whole;
  std::vector<double> x;
  for (int pilot = 0; pilot < kMostPilots && scale > kLeastScale * whole; ++pilot) {
    const LossFunction median{.name = "quantile", .parameter = 0.5, .width = kPilotWidth * scale};
    x = LinearSolver(A, target, c, median, {}, options).run(x).x;
    std::vector<double> residuals = multiply(A, x, 1, options);
    ranks.sum(residuals);
    for (std::size_t i = 0; i < residuals.size(); ++i) residuals[i] -= target[i];
    const double fitted = ranks.sum(static_cast<double>(std::ssize(x) - std::ranges::count(x, 0.0)));
    const double found = robust_spread(residuals, w) / std::max(1 - fitted / rows, 0.25);
    // On a coarse grid, so that storage, threads and the pilot's tolerance almost never change the choice.
    const double share =
        std::exp2(std::round(4 * std::log2(std::clamp(found / whole, kLeastScale / 2, 1.0))) / 4);
    if (std::exchange(scale, share * whole) * kSettledScale < share * whole) break;
  }
  return scale;
}

}  // namespace

void choose_open_parameters(Response& response, const MatrixStack& A, std::span<const double> b,
                            const LinearOptions& options, Ranks& ranks) {
  for (const LossParameter& parameter : response.family->parameters) {
    if (!std::isnan(response.function.*parameter.field)) continue;
    // Whole weights count as repeated rows, and small ones as one row each.
    const std::vector<double>& w = options.sample_weight;
    const double rows = std::max(std::accumulate(w.begin(), w.end(), 0.0),
                                 static_cast<double>(response.rows - std::ranges::count(w, 0.0)));
    ResponseModel model = *response.model;
    model.loss.*parameter.field = response.function.*parameter.field = parameter.automatic(
                                      response.function, residual_scale(A, b, options, rows, ranks), rows);
    response.model = std::make_shared<ResponseModel>(std::move(model));
  }
}

}  // namespace fpa
