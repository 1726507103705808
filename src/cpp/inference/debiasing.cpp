// With H the Hessian on the columns, and z = A H^-1 e_j, an estimate errs by -z' slope. So z is what the
// controls leave of column j, over its squared norm.
#include "inference/debiasing.hpp"

#include <algorithm>
#include <numeric>

namespace fpa {
namespace {

constexpr double kSolveAccuracy = 1e-8;
// A column is determined by the others if the Hessian's ridge gives this share of its variance. They then
// leave less than about 1e-8 of its square.
constexpr double kRidgeShare = 1e-3;
// Only an estimate on its way to infinity moves some u by this much, in this share of its standard error.
constexpr double kEndlessMove = 0.1;
constexpr double kEndlessGain = 0.03;
// A cluster's residuals cannot show an error that it alone decides.
constexpr double kMostOfOneCluster = 0.8;
constexpr double kLeastFreedom = 1;
// Under this share, what is left of a column has no part between clusters.
constexpr double kNothingBetween = 1e-3;

// What a fit of so many unknowns leaves of each row's squared residual, 1 - its leverage. The leverages are
// taken as d / (d + kappa), for the curvature d, as in a random design. Newton's steps rise to 1 / kappa.
std::vector<double> shares_left(std::span<const double> d, double unknowns) {
  const Range rows{0, std::ssize(d)};
  const double total = std::accumulate(d.begin(), d.end(), 0.0);
  double inverse = unknowns / total;  // of kappa
  for (int step = 0; step < 50; ++step) {
    const double missing = unknowns - sum_over(rows, [&](Index i) { return 1 - 1 / (1 + d[i] * inverse); });
    if (missing < 1e-9 * unknowns + 1e-9) break;
    inverse +=
        missing / sum_over(rows, [&](Index i) { return d[i] / (1 + d[i] * inverse) / (1 + d[i] * inverse); });
  }
  std::vector<double> left(d.size());
  for_entries(rows, [&](Index i) { left[i] = 1 / (1 + d[i] * inverse); });
  return left;
}

}  // namespace

Debiasing::Debiasing(const LinearModel& model, const Clusters& clusters)
    : model_(model),
      clusters_(clusters),
      hessian_(model),
      weights_(model.weights),
      shares_between_(model.matrix().cols(), clusters.shared() ? kNaN : 1) {
  weights_.resize(model.matrix().rows(), 1);
  if (model.problem.response.is(Family::Target::survival))
    risk_sets_.emplace(model.problem.response, weights_);
}

double Debiasing::share_between(Index column) {
  ColumnBuffer buffer;
  double& share = shares_between_[column];
  if (std::isnan(share)) share = clusters_.share_between(model_.matrix().column(column, buffer));
  return share;
}

void Debiasing::move_to(const Point& point) {
  point_ = &point;
  hessian_.move_to(point);
  columns_.clear();
  if (!risk_sets_) return;
  const auto counts = [&](std::size_t i) { return risk_sets_->at_risk[i].size() > 0; };
  std::vector<double> peaks(risk_sets_->strata.size(), -kInfinity);
  risks_.resize(weights_.size());
  for (std::size_t i = 0; i < risks_.size(); ++i) {
    double& peak = peaks[risk_sets_->stratum[i]];
    if (counts(i)) peak = std::max(peak, point.u[i]);
  }
  for (std::size_t i = 0; i < risks_.size(); ++i) {
    const double below = point.u[i] - peaks[risk_sets_->stratum[i]];
    risks_[i] = counts(i) ? weights_[i] * std::max(std::exp(below), 1e-280) : 0;
  }
}

void Debiasing::step_on(std::span<const Index> columns) {
  columns_.assign(columns.begin(), columns.end());
  hessian_.cover(columns);
  step_ = hessian_.gradient(point_->slope);
  for (double& value : step_) value = -value;
  hessian_.solve(step_, kSolveAccuracy);
  hessian_.image(step_, slope_);
  hessian_.bend(slope_);
  const Range rows{0, std::ssize(slope_)};
  for_entries(rows, [&](Index i) { slope_[i] += point_->slope[i]; });

  unknowns_ = unknowns_between_ = model_.fit_intercept ? 1 : 0;
  for (Index k = 0; k < std::ssize(columns); ++k) {
    if (hessian_.diagonal(k) == 0) continue;
    unknowns_ += 1;
    unknowns_between_ += share_between(columns[k]);
  }
  // A likelihood of classes or of times has no dispersion of its own, but the weights have a scale.
  const Response& response = model_.problem.response;
  const bool known = risk_sets_ || (response.is(Family::Target::two_classes) && response.family->link.mean);
  const std::span<const double> curvature = hessian_.curvature();
  left_ = shares_left(curvature, std::min(unknowns_, static_cast<double>(clusters_.rows()) - kLeastFreedom));
  dispersion_ = known ? sum_over(rows, [&](Index i) { return weights_[i] * curvature[i]; })
                      : sum_over(rows, [&](Index i) { return slope_[i] * slope_[i]; });
  dispersion_ /= sum_over(rows, [&](Index i) { return left_[i] * curvature[i]; });
}

Debiasing::Influence Debiasing::influence(std::span<const double> z) const {
  if (risk_sets_) return cox_influence(z);
  Influence own{std::vector<double>(z.size()), std::vector<double>(z.size())};
  for_entries({0, std::ssize(z)}, [&, curvature = hessian_.curvature().data()](Index i) {
    own.errors[i] = z[i] * slope_[i];
    own.variances[i] = z[i] * z[i] * curvature[i];
  });
  return own;
}

// The score residuals of Lin and Wei (1989), with Breslow's ties: at each time that a row is at risk, z is
// measured from its mean over those at risk.
Debiasing::Influence Debiasing::cox_influence(std::span<const double> z) const {
  const RiskSets& sets = *risk_sets_;
  std::vector<double> weighted(z.size());
  std::ranges::transform(z, risks_, weighted.begin(), std::multiplies());
  const std::vector<double> totals = sets.sum_over_rows(risks_);
  std::vector<double> means = sets.sum_over_rows(weighted);
  std::vector<double> hazards(sets.count());
  Influence own{std::vector<double>(z.size()), std::vector<double>(z.size())};
  for (Index t = 0; t < sets.count(); ++t) {
    means[t] /= totals[t];
    for (const Index i : sets.deaths_at(t)) {
      hazards[t] += weights_[i] / totals[t];
      own.errors[i] = -weights_[i] * (z[i] - means[t]);
    }
  }
  std::array<std::vector<double>, 3> moments;  // of the means, over each row's hazard
  for (std::vector<double>& moment : moments) {
    moment.resize(z.size());
    sets.sum_over_times(hazards, risks_, moment.data());
    std::ranges::transform(hazards, means, hazards.begin(), std::multiplies());
  }
  for (std::size_t i = 0; i < z.size(); ++i) {
    own.errors[i] += z[i] * moments[0][i] - moments[1][i];
    own.variances[i] = std::max(z[i] * (z[i] * moments[0][i] - 2 * moments[1][i]) + moments[2][i], 0.0);
  }
  return own;
}

// The share of the residuals' squares that the controls leave, between clusters or within them.
double Debiasing::freedom_left(std::span<const double> z) const {
  const auto count = static_cast<double>(clusters_.count());
  const double between = 1 - (unknowns_between_ - 1) / count;
  if (!clusters_.shared()) return between;
  const double within = 1 - (unknowns_ - unknowns_between_) / (static_cast<double>(clusters_.rows()) - count);
  std::vector<double> weighted(z.size());
  std::ranges::transform(z, hessian_.curvature(), weighted.begin(), std::multiplies());
  return clusters_.share_between({weighted}) < kNothingBetween ? within : std::min(between, within);
}

Debiased Debiasing::estimate(Index column, std::span<const Index> columns) {
  using Cause = Interval::Cause;
  if (!std::ranges::equal(columns, columns_)) step_on(columns);
  const Index own = std::ranges::lower_bound(columns, column) - columns.begin();
  if (hessian_.diagonal(own) == 0) return {Cause::determined};
  const double spare_rows = static_cast<double>(clusters_.rows()) - unknowns_;
  if (spare_rows < kLeastFreedom) return {Cause::few_rows};

  std::vector<double> inverse(columns.size() + 1);
  inverse[own] = 1;
  const bool solved = hessian_.solve(inverse, kSolveAccuracy);
  const double variance = inverse[own];
  std::vector<double> z;
  hessian_.image(inverse, z);
  double peak = 0;
  for (std::size_t i = 0; i < z.size(); ++i) peak = std::max(peak, weights_[i] > 0 ? std::abs(z[i]) : 0);
  const double step = std::abs(step_[own]);
  if (point_->x[column] != 0 && !model_.problem.response.is(Family::Target::location) &&
      step * peak > kEndlessMove * variance && step < kEndlessGain * std::sqrt(dispersion_ * variance))
    return {Cause::separates};
  const double squares = sum_over({0, std::ssize(columns)},
                                  [&](Index k) { return inverse[k] * inverse[k] * hessian_.diagonal(k); });
  if (!(SupportHessian::kRidge * squares < kRidgeShare * variance)) return {Cause::determined};
  if (!solved) return {Cause::unfinished};

  // Each cluster's residual is short by its own leverage on the estimate. The degrees of freedom are
  // Satterthwaite's, as in Bell and McCaffrey (2002).
  const Influence rows = influence(z);
  const std::vector<double> errors = clusters_.sums(rows.errors);
  const std::vector<double> variances = clusters_.sums(rows.variances);
  const Range all{0, clusters_.count()};
  const double total = std::accumulate(variances.begin(), variances.end(), 0.0);
  if (!(total > 0)) return {Cause::determined};
  if (clusters_.shared() && std::ranges::max(variances) > kMostOfOneCluster * total)
    return {Cause::one_cluster};
  // Rows of much curvature have more than their share of the leverage.
  const double uneven = std::inner_product(left_.begin(), left_.end(), rows.variances.begin(), 0.0) / total /
                        (spare_rows / static_cast<double>(clusters_.rows()));
  const double left = freedom_left(z);
  const double most_freedom = left * static_cast<double>(all.end) - 1;
  if (most_freedom < kLeastFreedom) return {Cause::few_rows};
  const double sandwich = sum_over(
      all, [&](Index g) { return errors[g] * errors[g] / std::max(1 - variances[g] / total, 1e-6); });
  const double freedom =
      1 / sum_over(all, [&](Index g) { return variances[g] / total * variances[g] / total; });
  return {.estimate = point_->x[column] + step_[own],
          .move = step * peak / variance,
          .by_model = {std::sqrt(dispersion_ * variance), spare_rows},
          .sandwich = {std::sqrt(sandwich / left / std::min(uneven, 1.0)), std::min(freedom, most_freedom)}};
}

}  // namespace fpa
