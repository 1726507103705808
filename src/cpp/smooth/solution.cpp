#include "smooth/solution.hpp"

#include <algorithm>
#include <array>
#include <limits>

#include "linalg/exact.hpp"
#include "linalg/nonzeros.hpp"

namespace fpa {
namespace {

constexpr double kDoubleRoundoff = std::numeric_limits<double>::epsilon() / 2;
// A change of V under the first share of it is within the rounding that every gap allows for. One over the
// second is measured on the rows.
constexpr double kUnseenChange = 1e-16;
constexpr double kMeasuredChange = 1e-13;
// A loss under this share of the one at x = 0 is rounding.
constexpr double kRoundedLoss = 1e-29;
// A coefficient may move by up to the square of this many of its last places, if that makes the intercept a
// float64.
// That is tried once the rounding costs the last share of the gap that is allowed.
constexpr Index kNudges = 1024;
constexpr double kLongestNudge = 1e-9;
constexpr double kNudgedShare = 0.01;

// The user's intercepts before they are rounded. Rounding adds minus its error to every prediction.
using Intercepts = std::vector<ExactSum>;

void centre_across_classes(const LinearModel& model, std::span<const Index> present, Result& result) {
  const Penalty& penalty = model.problem.penalty;
  for (Index i = 0; i < penalty.blocks() && (penalty.weighted() || result.c == 0); ++i) {
    const BlockPenalty h = penalty.block(i, result.c);
    for (Index p = 0; p < h.size && h.vanishes(); ++p) {
      if (h.bounded(p)) continue;
      double* values = &result.x[penalty.column(penalty.start(i) + p) * model.outputs()];
      double sum = 0;
      for (const Index k : present) sum += values[k];
      for (const Index k : present) values[k] -= sum / static_cast<double>(present.size());
    }
  }
}

// Returns the intercepts that x held, on the rank that has them.
std::vector<double> coefficients_to_user(const LinearModel& model, Result& result) {
  const Index count = model.outputs();
  const std::vector<double>& scales = model.units().scales;
  std::vector<double>& x = result.x;
  std::vector<double> intercepts(x.begin() + model.storage.cols() * count, x.end());
  intercepts.resize(count);
  x.resize(model.storage.cols() * count);
  if (!scales.empty())
    for_nonzeros(x, [&](Index p) { x[p] = scales[p / count] > 0 ? x[p] / scales[p / count] : 0; });
  clear_absent_classes(model, x);
  model.problem.penalty.snap_to_bounds(x, count);
  if (const auto present = classes_of(model, false); !present.empty())
    centre_across_classes(model, present, result);
  return intercepts;
}

Intercepts exact_intercepts(const LinearModel& model, const Result& result, std::span<const double> own) {
  const Index count = model.outputs();
  const std::vector<double>& centres = model.units().centres;
  const Reduction* reduction = model.problem.reduction;
  Intercepts exact(count);
  if (!centres.empty())
    for_nonzeros(result.x, [&](Index p) { exact[p % count].add(centres[p / count], -result.x[p]); });
  for (Index k = 0; k < count; ++k) {
    exact[k].add(own[k]);
    const std::array parts{exact[k].value, exact[k].error};
    exact[k] = {};
    for (const double part : model.runtime.ranks.gather(parts).values) exact[k].add(part);
    exact[k].add(result.intercept);
    exact[k].add(reduction ? reduction->intercepts[k] : model.problem.response.centre[k]);
  }
  const std::vector<Index> present = classes_of(model, false);
  double sum = 0;
  for (const Index k : present) sum += exact[k].value;
  for (const Index k : present) exact[k].add(-sum / static_cast<double>(present.size()));
  for (const Index k : classes_of(model, true)) exact[k] = {-kFarIntercept};
  return exact;
}

// About the rise of V when every prediction of one output moves by this much from the best place.
double cost_of_shift(const LinearModel& model, double shift) {
  const Reduction* reduction = model.problem.reduction;
  return model.curvature_scale() / 2 * (reduction ? reduction->total_weight : model.total_weight()) * shift *
         shift;
}

// The last place of a coefficient, times its column's large centre, is about that of the intercept. So among
// the coefficient's neighbours in float64 is one whose intercept needs next to no rounding. Returns the
// move's cost.
double nudge(const LinearModel& model, std::vector<double>& x, ExactSum& intercept, Index output) {
  const Index count = model.outputs();
  const Units& units = model.units();
  std::vector<bool> free(x.size(), true);
  for (const double factor : {1 - kLongestNudge, 1 + kLongestNudge}) {
    std::vector<double> moved = x;
    for (double& value : moved) value *= factor;
    model.problem.penalty.snap_to_bounds(moved, count);
    for (std::size_t p = 0; p < x.size(); ++p) free[p] = free[p] && moved[p] == x[p] * factor;
  }
  const auto lever = [&](Index p) { return free[p] ? std::abs(units.centres[p / count] * x[p]) : 0; };
  Index best = output;
  for (Index p = output; p < std::ssize(x); p += count) best = lever(p) > lever(best) ? p : best;
  if (lever(best) == 0) return 0;
  const double start = x[best];
  const ExactSum before = intercept;
  const double place = std::nextafter(std::abs(start), kInfinity) - std::abs(start);
  double least = cost_of_shift(model, intercept.error);
  double cost = 0;
  for (const Index stride : {Index{1}, kNudges}) {
    for (Index places = -kNudges * stride; places <= kNudges * stride; places += stride) {
      const double value = start + static_cast<double>(places) * place;
      ExactSum moved = before;
      moved.add(units.centres[best / count], start - value);
      const double own =
          model.lipschitz(best) / 2 * std::pow((value - start) * units.scales[best / count], 2);
      const double total = own + cost_of_shift(model, moved.error);
      if (!(total < least)) continue;
      least = total;
      cost = own;
      x[best] = value;
      intercept = moved;
    }
  }
  return cost;
}

// V rises by at most this much at a point of this gap, by a move that would cost so much from the optimum.
double rise_of(double gap, double cost) { return 2 * std::sqrt(std::fmax(gap, 0.0) * cost) + cost; }

// A reduced problem's centres are themselves rounded, so its intercepts err by an unknown amount.
double cost_of_centres(const LinearModel& model, std::span<const double> x) {
  const Reduction* reduction = model.problem.reduction;
  double cost = 0;
  for (Index k = 0; reduction && k < model.outputs(); ++k) {
    double terms = std::abs(reduction->intercepts[k]);
    for (Index j = 0; j < model.storage.cols(); ++j)
      terms += std::abs(reduction->units.centres[j] * x[j * model.outputs() + k]);
    cost += cost_of_shift(model, kDoubleRoundoff * terms);
  }
  return cost;
}

double cost_of_rounding(const LinearModel& model, const Intercepts& exact) {
  double cost = 0;
  for (const ExactSum& intercept : exact) cost += cost_of_shift(model, intercept.error);
  return cost;
}

double loss_change(const LinearModel& model, const Point& point, const Intercepts& exact) {
  if (model.problem.reduction) return cost_of_rounding(model, exact);
  std::vector<double> shifts;
  for (const ExactSum& intercept : exact) shifts.insert(shifts.end(), model.storage.rows(), -intercept.error);
  Point rounded;
  model.evaluate_along(point, 1, shifts, rounded);
  return model.runtime.ranks.max(rounded.loss - point.loss);
}

void cover_rounding(const LinearModel& model, Result& result, Intercepts& exact,
                    FunctionRef<const Point&()> point) {
  const double tol = model.runtime.options.tol;
  const double objective = result.objective;
  const double rounding = cost_of_rounding(model, exact);
  // A perfect fit has no gap, and its objective is rounding already.
  if (std::isnan(result.gap) && rounding <= kRoundedLoss * model.origin().loss) return;
  double bounded = cost_of_centres(model, result.x);  // the cost of the moves that are not measured
  if (rise_of(result.gap, rounding) > kMeasuredChange * objective) {
    if (model.runtime.ranks.alone() && !model.units().centres.empty() &&
        rounding > kNudgedShare * tol * objective) {
      double nudges = 0;
      for (Index k = 0; k < model.outputs(); ++k) nudges += nudge(model, result.x, exact[k], k);
      bounded += rise_of(bounded, nudges);
    }
    const double change = loss_change(model, point(), exact);
    result.objective += change;
    result.gap += std::max(change, 0.0);
  } else {
    bounded += rise_of(bounded, rounding);
  }
  if (const double rise = rise_of(result.gap, bounded); rise > kUnseenChange * objective) result.gap += rise;
  // Only the rounding spoils a fit that was perfect, such as the smoothed quantile of a constant.
  if (objective == 0 && result.gap > 0) result.gap = kNaN;
  if (result.converged() && result.gap > tol * result.objective) result.status = Status::stalled;
}

}  // namespace

std::vector<Index> classes_of(const LinearModel& model, bool absent) {
  std::vector<Index> classes;
  for (Index k = 0; k < model.outputs() && model.problem.response.is(Family::Target::classes); ++k) {
    if (model.absent(k) == absent) classes.push_back(k);
  }
  return classes;
}

void clear_absent_classes(const LinearModel& model, std::span<double> x) {
  for (const Index k : classes_of(model, true)) {
    for (Index p = k; p < std::ssize(x); p += model.outputs()) x[p] = 0;
  }
}

void to_user(const LinearModel& model, Result& result, bool proved, FunctionRef<const Point&()> point) {
  const std::vector<double> own = coefficients_to_user(model, result);
  Intercepts exact = exact_intercepts(model, result, own);
  const bool has_intercept = model.balanced() || model.problem.reduction;
  if (proved && has_intercept && std::isfinite(result.objective)) cover_rounding(model, result, exact, point);
  result.intercept = model.outputs() == 1 && has_intercept ? exact[0].value : 0;
  for (Index k = 0; k < model.outputs() && model.outputs() > 1; ++k)
    result.intercepts.push_back(exact[k].value);
}

}  // namespace fpa
