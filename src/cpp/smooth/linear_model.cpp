#include "smooth/linear_model.hpp"

#include <numeric>

#include "design/outputs.hpp"
#include "linalg/nonzeros.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

constexpr Index kEntriesPerPiece = 1024;
// Against an entry of a pass over A, which comes from further away.
constexpr double kRowWork = 0.5;
constexpr int kMostInterceptSteps = 200;

std::vector<double> repeated(std::span<const double> values, Index times) {
  std::vector<double> all;
  for (Index k = 0; k < times; ++k) all.insert(all.end(), values.begin(), values.end());
  return all;
}

}  // namespace

LinearModel::LinearModel(Storage& storage, const LinearProblem& problem)
    : runtime(storage.runtime()),
      storage(storage),
      problem(problem),
      weights(repeated(problem.weights, outputs())),
      fit_intercept((outputs() == 1 && balanced()) || problem.response.is(Family::Target::survival)),
      loss_(problem.response.loss(problem.weights)),
      penalty_(std::make_unique<Penalty>(problem.penalty)),
      total_weight_(weights.empty() ? static_cast<double>(storage.rows())
                                    : std::accumulate(problem.weights.begin(), problem.weights.end(), 0.0)),
      inverse_weights_(weights.size()) {
  for (std::size_t i = 0; i < weights.size(); ++i)
    inverse_weights_[i] = weights[i] > 1e-300 ? 1 / weights[i] : 0;
  const bool ones = outputs() > 1 && balanced() && runtime.ranks.rank() == 0;
  origin_.x.resize((storage.cols() + (ones ? 1 : 0)) * outputs());
  find_origin();
  kink_ = Kink::find(problem.response, loss, weights, runtime.ranks.sum(static_cast<double>(storage.cols())));
  const auto slope = std::span(origin_.slope).first(storage.rows());
  const bool centred = fit_intercept || balanced();
  scan_ = storage.scan(problem.weights, slope, centred || problem.standardize, problem.plan.sketch);
  units_ = find_units(storage, problem.weights, slope, total_weight_, problem.standardize, centred,
                      problem.plan.automatic || outputs() > 1, problem.penalty, scan_, magnitudes_);
  if (const auto& strata = problem.response.function.strata;
      !strata.empty() && problem.response.is(Family::Target::survival))
    centre_strata(storage, strata, problem.weights, slope, units_, scan_, magnitudes_);
  if (ones) units_.spell_out(storage.cols());
  if (ones || !units_.scales.empty()) standardised_ = make_standardised(storage, units_, ones);
  for (const double magnitude : magnitudes_) {
    greatest_magnitude_ = std::max(greatest_magnitude_, magnitude);
    total_square_ += magnitude * magnitude * static_cast<double>(outputs());
  }
  means_ = std::move(scan_.sums);
  for (double& mean : means_) mean /= total_weight_;

  if (!units().scales.empty()) penalty_->rescale(units().scales);
  const double kappa = problem.response.family->in_squares ? 2 : 1;
  penalty_->adapt(problem.share,
                  kappa * (problem.reduction ? problem.reduction->total_weight : total_weight_));
  if (outputs() == 1) return;
  *penalty_ = penalty_->for_outputs(outputs(), problem.joint, ones);
  widen();
}

void LinearModel::find_origin() {
  const Response& response = problem.response;
  origin_.u = response.offset;
  origin_.u.resize(response.rows * outputs());
  absent_.resize(outputs());
  for (Index k = 0; k < outputs() && balanced(); ++k) {
    double constant = loss.best_constant(k);
    absent_[k] = std::isinf(constant);
    if (absent_[k]) constant = std::copysign(kFarIntercept, constant);
    for (Index i = 0; i < response.rows; ++i) origin_.u[k * response.rows + i] += constant;
    if (fit_intercept) origin_.intercept = constant;
    if (const Index j = storage.cols() * outputs() + k; j < std::ssize(origin_.x)) origin_.x[j] = constant;
  }
  evaluate(origin_);
  require(std::isfinite(origin_.loss), Argument{"b"}, response.offset.empty() ? "" : ", offset",
          " or sample_weight is too large: the loss overflows. Scale it down");
  if (!absent_[0] && !loss.quadratic()) settle_intercept(origin_);
  curvature_scale_ = loss.curvature_bound();
  if (curvature_scale_ < kInfinity) return;
  const double sum = sum_over_entries([&](Index i) { return origin_.curvature[i]; });
  curvature_scale_ = sum > 0 ? sum / total_weight_ : 1;
}

// From the features' scan to that of K outputs.
void LinearModel::widen() {
  wide_ = make_outputs(features(), outputs());
  scan_.squares.resize(features().cols(), total_weight_);
  magnitudes_.resize(features().cols(), std::sqrt(total_weight_));
  for (std::vector<double>* values : {&scan_.squares, &magnitudes_}) {
    values->resize(wide_->cols());
    for (Index j = wide_->cols() - 1; j >= 0; --j) (*values)[j] = (*values)[j / outputs()];
  }
  scan_.dots.resize(wide_->cols());
  wide_->transpose_times(origin_.slope, scan_.dots);
}

double LinearModel::dual_norm(std::span<const double> gradient) const {
  std::vector<double> g(penalty.largest_block());
  double peak = 0;
  const bool plain = penalty.uniform();
  for (Index i = 0; i < penalty.blocks(); ++i) {
    if (penalty.weight(i) == 0 || (plain && std::abs(gradient[i]) <= peak)) continue;
    penalty.gather(i, gradient.data(), g.data());
    const BlockPenalty block = penalty.block(i, 0);
    // Where the bounds keep a block off zero, the ridge of an elastic net helps to hold it.
    double distance = 0;
    for (Index k = 0; k < block.size && penalty.bounded(); ++k)
      distance = std::hypot(distance, block.clip(k, 0));
    const double ratio = penalty.l1_ratio();
    const double share = distance > 0 && ratio > 0 ? ratio / (ratio + (1 - ratio) * distance) : 1;
    peak = std::max(peak, share * block.dual_norm(g.data()) / penalty.weight(i));
  }
  return runtime.ranks.max(peak);
}

Point LinearModel::point_at(std::span<const double> x0) const {
  Point point = origin_;
  const auto& scales = units().scales;
  for (Index j = 0; j < std::ssize(x0); ++j)
    point.x[j] = scales.empty() ? x0[j] : x0[j] * scales[j / outputs()];
  penalty.project(point.x);
  if (!runtime.ranks.any(point.x != origin_.x)) return point;
  refresh(point);
  require(std::isfinite(point.loss), Argument{x0.empty() ? "lower" : "x0"}, x0.empty() ? " or upper" : "",
          " is too large: the loss overflows");
  settle_intercept(point);
  return point;
}

double LinearModel::nonzeros(std::span<const Index> columns) const {
  std::vector<Index> features(columns.begin(), columns.end());
  for (Index& j : features) j /= outputs();
  std::vector<double> counts(features.size());
  storage.visit(features, [&](Index k, const Column& a, int) {
    counts[k] = static_cast<double>(std::ssize(a.values) - std::ranges::count(a.values, 0.0));
  });
  return std::accumulate(counts.begin(), counts.end(), 0.0);
}

std::vector<double> LinearModel::gradient(std::span<const double> slope) const {
  std::vector<double> out(matrix().cols());
  matrix().transpose_times(slope, out);
  return out;
}

std::vector<double> LinearModel::gradient(std::span<const double> slope,
                                          std::span<const Index> columns) const {
  std::vector<double> out(columns.size());
  matrix().transpose_times(columns, slope, out);
  return out;
}

double LinearModel::slope_norm(std::span<const double> slope) const {
  return row_norm([a = slope.data()](Index i) { return a[i]; });
}

double LinearModel::slope_distance(std::span<const double> slope, std::span<const double> other) const {
  return row_norm([a = slope.data(), b = other.data()](Index i) { return a[i] - b[i]; });
}

double LinearModel::slope_product(std::span<const double> slope, std::span<const double> other) const {
  if (weights.empty()) return sum_over_entries([=](Index i) { return slope[i] * other[i]; });
  return sum_over_entries([=, this](Index i) { return slope[i] * other[i] * inverse_weights_[i]; });
}

Balance LinearModel::balance(const Point& point) const {
  return balanced() ? loss.balance(point) : Balance{};
}

double LinearModel::scaling_gap(const Point& point, double s) const {
  if (!(s < 1)) return 0;
  return sum_over_pieces(loss.terms(), 4, [&](Range terms) {
    return widened() ? kink_->scaling_gap(terms, point, s) : loss.scaling_gap(terms, point, s);
  });
}

// Each entry of u errs by about the unit roundoff times its terms. The errors' signs are not those of the
// slope, so their first-order effect falls with the root of the row count, but no more than tenfold is
// counted on.
double LinearModel::rounding_of_loss(double terms, double slopes) const {
  const double error = 1.1e-16 * terms;
  return error * (std::max(0.1, 2 / std::sqrt(static_cast<double>(matrix().rows()))) * slopes +
                  (loss.quadratic() ? error : 0));
}

LinearModel::Objective LinearModel::objective(const Point& point, double c) const {
  double value = penalty.value(point.x, c);
  double terms = 0;
  for (Index j = 0; j < std::ssize(point.x); ++j) terms += std::abs(point.x[j]) * magnitude(j);
  runtime.ranks.sum_each(value, terms);
  return {point.loss + value, rounding_of_loss(terms, slope_norm(point.slope))};
}

void LinearModel::refresh(Point& point) const {
  std::vector<Index> support;
  std::vector<double> values;
  for_nonzeros(point.x, [&](Index j) {
    support.push_back(j);
    values.push_back(point.x[j]);
  });
  point.u.assign(matrix().rows(), 0.0);
  matrix().add_times(support, values, point.u);
  runtime.ranks.sum(point.u);
  // A large offset and the intercept may cancel.
  const std::vector<double>& offset = problem.response.offset;
  for (std::size_t i = 0; i < point.u.size(); ++i)
    point.u[i] += offset.empty() ? point.intercept : point.intercept + offset[i];
  evaluate(point);
}

double LinearModel::sum_over_pieces(Index count, double work_per_entry,
                                    FunctionRef<double(Range)> piece) const {
  const auto entries = static_cast<double>(origin_.u.size());
  // The paper's method and its baselines are compared by their products alone.
  if (problem.plan.automatic) runtime.work += kRowWork * work_per_entry * entries;
  const Index each = std::max<Index>(kEntriesPerPiece * count / std::ssize(origin_.u), kEntriesPerPiece / 2);
  if (count <= each) return piece({0, count});
  std::vector<double> sums((count + each - 1) / each);
  runtime.team.for_ranges(std::ssize(sums), work_per_entry * entries, [&](Range pieces) {
    for (Index k = pieces.begin; k < pieces.end; ++k)
      sums[k] = piece({k * each, std::min((k + 1) * each, count)});
  });
  return std::accumulate(sums.begin(), sums.end(), 0.0);
}

// Where each entry of u is a term, all that is done to a piece is done while it is in the cache.
void LinearModel::evaluate_after(FunctionRef<void(Range)> prepare, Point& point) const {
  const Index count = std::ssize(point.u);
  const bool fused = loss.terms() == count;
  point.slope.resize(count);
  point.curvature.resize(count);
  if (!fused) runtime.team.for_ranges(count, static_cast<double>(count), prepare);
  std::vector<double> slope_sums(fit_intercept && balanced() ? count / kEntriesPerPiece + 1 : 0);
  point.loss = sum_over_pieces(loss.terms(), loss.quadratic() ? 4 : 16, [&](Range terms) {
    if (fused) prepare(terms);
    const double sum =
        widened() ? kink_->evaluate(terms, point.u.data(), point.slope.data(), point.curvature.data())
                  : loss.evaluate(terms, point.u.data(), point.slope.data(), point.curvature.data());
    if (!slope_sums.empty())
      slope_sums[terms.begin / kEntriesPerPiece] = sum_over(terms, [&](Index i) { return point.slope[i]; });
    return sum;
  });
  point.intercept_gradient = std::accumulate(slope_sums.begin(), slope_sums.end(), 0.0);
}

void LinearModel::evaluate(Point& point) const {
  evaluate_after([](Range) {}, point);
}

void LinearModel::widen_kink(double s, Point& point) const {
  kink_->widen(s);
  evaluate(point);
}

void LinearModel::evaluate_along(const Point& from, double t, std::span<const double> direction,
                                 Point& point) const {
  point.u.resize(from.u.size());
  const auto prepare = [&, u = point.u.data()](Range range) {
    for_entries(range, [=, start = from.u.data()](Index i) { u[i] = start[i] + t * direction[i]; });
  };
  evaluate_after(prepare, point);
}

// Newton's method on the sum of the slopes, kept inside a bracket.
void LinearModel::settle_intercept(Point& point) const {
  if (!fit_intercept || !balanced()) return;
  double below = -kInfinity;
  double above = kInfinity;
  double trust_radius = loss.quadratic() ? kInfinity : 2 * loss.unit();
  for (int count = 0; count < kMostInterceptSteps; ++count) {
    const double slope = point.intercept_gradient;
    const double curvature = sum_over_entries([&](Index i) { return point.curvature[i]; });
    const double rounding = 1e-15 * sum_over_entries([&](Index i) {
                              return std::abs(point.slope[i]) + point.curvature[i] * std::abs(point.u[i]) / 4;
                            });
    if (!(std::abs(slope) > rounding)) return;
    (slope > 0 ? above : below) = 0;
    double step = std::clamp(-slope / curvature, -trust_radius, trust_radius);
    // On an exponential, Newton's steps have the length 1 however far there is to go.
    if (count > 3 && !loss.quadratic() && std::abs(step) > loss.unit() / 2)
      step = above - below < kInfinity ? (below + above) / 2 : std::copysign(trust_radius, step);
    if (!(step > below && step < above)) step = (below + above) / 2;
    if (!std::isfinite(step) || step == 0) return;
    point.intercept += step;
    for (double& u : point.u) u += step;
    evaluate(point);
    if (std::abs(step) <= 1e-16 * std::abs(point.intercept) || (loss.quadratic() && count > 0)) return;
    below -= step;
    above -= step;
    trust_radius *= 2;
  }
}

}  // namespace fpa
