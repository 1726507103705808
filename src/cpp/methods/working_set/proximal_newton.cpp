#include "methods/working_set/proximal_newton.hpp"

#include <array>

#include "design/products.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

// A model of a loss that is not quadratic is solved to between these shares of the violation.
constexpr double kLeastNewtonReduction = 0.2;
constexpr double kMostNewtonReduction = 0.02;
// The trust_radius of one coordinate, in units of the margin: it grows after a full step, and halves after a
// short one.
constexpr double kFirstTrustRadius = 1.5;
constexpr double kTrustRadiusGrowth = 1.3;
constexpr double kLeastTrustRadius = 0.5;
// Steps in a row that disappoint before the model moves to double.
constexpr int kMostMisses = 3;
constexpr int kMostSteps = 20;
constexpr int kMostHalvings = 40;
constexpr double kArmijo = 1e-3;
// A change of the loss under this share of it is taken from its slopes, since its values are rounded.
constexpr double kResolved = 1e-11;
// The model's curvature is renewed when this share of the loss's has changed.
constexpr double kCurvatureDrift = 0.05;
// What is left of a learnt curvature after each step. 0.1 to 0.6 all did well on nearly separable classes.
constexpr double kFading = 0.5;
// Where the curvature has no bound, a failed step teaches at most this multiple of the row's own, or of its
// slope.
constexpr double kMostLearnt = 10;
// A Hessian that is held whole is solved to this share of the violation, which costs far less than a step.
constexpr double kMatrixReduction = 1e-3;
// It is renewed when a step leaves more of the violation than this share for each step's work that it costs.
constexpr double kStalenessPerStep = 0.05;
constexpr double kMostStaleness = 0.3;
// With this many entries of the set per row, it costs little to solve for the intercept after each step.
constexpr double kEntriesToSettle = 30;

}  // namespace

ProximalNewton::ProximalNewton(const LinearModel& model, bool precise)
    : model_(model), precise_(precise), trust_radius_(kFirstTrustRadius * model.loss.unit()) {}

bool ProximalNewton::sharpen() {
  if (std::exchange(precise_, true)) return false;
  subproblem_.reset();
  return true;
}

void ProximalNewton::differentiate(const WorkingSet& set, const Point& point,
                                   std::span<double> gradient) const {
  std::vector<double> g(set.size());
  model_.matrix().transpose_times(set.columns, point.slope, g);
  set.scatter(g, gradient);
}

double ProximalNewton::violation(const WorkingSet& set, std::span<const double> x,
                                 std::span<const double> gradient, double intercept_gradient) const {
  std::vector<double> g(set.size());  // when the intercept moves to offset each column's mean
  for (Index k = 0; k < set.size(); ++k)
    g[k] = gradient[k] - model_.mean(set.columns[k]) * intercept_gradient;
  std::vector<double> d(set.size());
  std::vector<double> z(set.size());
  for (Index k = 0; k < set.size(); ++k) d[k] = model_.lipschitz(set.columns[k]);
#pragma omp simd
  for (Index k = 0; k < set.size(); ++k) {
    z[k] = std::min(
        std::max(soft_threshold(d[k] * x[k] - g[k], set.l1[k]) / (d[k] + 2 * set.l2[k]), set.lower[k]),
        set.upper[k]);
  }
  for (const auto& [h, first] : set.groups) h.prox(&x[first], &g[first], &d[first], &z[first]);
  return std::sqrt(model_.runtime.ranks.sum(sum_over({0, set.size()}, [&](Index k) {
    return d[k] * (z[k] - x[k]) * (z[k] - x[k]);
  })) + intercept_gradient * intercept_gradient / (model_.curvature_scale() * model_.total_weight()));
}

void ProximalNewton::update_model(const WorkingSet& set, const Point& point) {
  const Subproblem::Form form = Subproblem::form_for(model_, set, precise_);
  if (std::exchange(form_, form) != form || !subproblem_) {
    subproblem_ = Subproblem::make(model_, form, precise_);
    outdated_ = true;
  }
  if (model_.loss.quadratic()) {
    if (std::exchange(outdated_, false)) subproblem_->set_curvature(point.curvature, point);
    return;
  }
  if (form == Subproblem::Form::matrix && !outdated_) return;
  missed_.clear();
  lead_.clear();
  const double unit = model_.loss.unit();
  const Range rows{0, std::ssize(point.u)};
  std::vector<double>& curvature = image_;
  curvature.resize(rows.end);
  learnt_.resize(rows.end);
  for (Index i = 0; i < rows.end; ++i) {
    // Where the slope is large and the loss nearly straight, an unchecked step would be absurdly long.
    curvature[i] = std::max(
        {point.curvature[i], learnt_[i], 1e-6 * std::abs(point.slope[i]) / (unit + std::abs(point.u[i]))});
    learnt_[i] *= kFading;
  }
  if (!outdated_) {
    const auto old = subproblem_->curvature();
    outdated_ = sum_over(rows, [&](Index i) { return std::abs(curvature[i] - old[i]); }) >
                kCurvatureDrift * sum_over(rows, [&](Index i) { return old[i]; });
  }
  if (std::exchange(outdated_, false)) subproblem_->set_curvature(curvature, point);
}

// A step that leaves more than this share of the violation calls for a new model.
double ProximalNewton::tolerated_reduction(const WorkingSet& set) const {
  if (form_ != Subproblem::Form::matrix || model_.loss.quadratic()) return 0.5;
  // A level of a tall path needs only a step or two.
  if (model_.problem.plan.many && model_.problem.plan.gram) return kMostStaleness;
  const double entries = model_.matrix().entries(set.columns);
  const double step_work = 2 * entries + 20 * static_cast<double>(model_.matrix().rows());
  const double steps = gram_work(model_.features().rows(), set.size(), entries) / step_work;
  return std::min(kStalenessPerStep * (1 + steps), kMostStaleness);
}

// The trial step failed because some rows bend more along it than at its start. The next models remember
// that.
void ProximalNewton::learn_curvature(const Point& point, double t) {
  if (model_.loss.quadratic() || model_.loss.coupled()) return;
  const bool bounded = model_.loss.curvature_bound() < kInfinity;
  for (std::size_t i = 0; i < learnt_.size(); ++i) {
    if (image_[i] == 0) continue;
    const double secant = (trial_.slope[i] - point.slope[i]) / (t * image_[i]);
    const double most = bounded ? kInfinity : kMostLearnt * (point.curvature[i] + std::abs(point.slope[i]));
    learnt_[i] = std::max(learnt_[i], std::min(most, secant));
  }
}

// The change of u.
void ProximalNewton::find_image(const WorkingSet& set, std::span<const double> x, const Proposal& proposal) {
  std::vector<double> move(set.size());
  for (Index k = 0; k < set.size(); ++k) move[k] = proposal.z[k] - x[k];
  image_.resize(model_.matrix().rows());
  model_.runtime.team.for_ranges(std::ssize(image_), static_cast<double>(image_.size()), [&](Range rows) {
    std::fill_n(&image_[rows.begin], rows.size(), proposal.intercept);
  });
  model_.matrix().add_times(set.columns, move, image_);
  model_.runtime.ranks.sum(image_);
}

// Armijo's rule on V, from the step 1.
double ProximalNewton::line_search(const WorkingSet& set, std::span<const double> x,
                                   std::span<const double> g, const Proposal& proposal, Point& point) {
  Ranks& ranks = model_.runtime.ranks;
  const Range rows{0, std::ssize(point.u)};
  std::vector<double> z = proposal.z;
  std::array<double, 3> sums{set.linear_change(g.data(), x.data(), z.data()), proposal.intercept,
                             sum_over({0, set.size()}, [&](Index k) { return g[k] * (z[k] - x[k]); })};
  ranks.sum(sums);
  const double shift = sums[1];
  const double promised = sums[0] + shift * point.intercept_gradient;
  const double along = sums[2] + shift * point.intercept_gradient;  // the loss's slope
  if (!(promised < 0)) return 0;
  promised_ = -promised;
  find_image(set, x, proposal);
  double t = 1;
  for (int count = 0; count < kMostHalvings; ++count, t /= 2) {
    model_.evaluate_along(point, t, image_, trial_);
    // What the loss adds to its linear part.
    double bend = trial_.loss - point.loss - t * along;
    if (std::abs(bend) < kResolved * point.loss) {
      bend = t / 2 *
             model_.sum_over_entries([&](Index i) { return (trial_.slope[i] - point.slope[i]) * image_[i]; });
    }
    double linear = promised;
    if (t < 1) {
      set.interpolate(x.data(), proposal.z.data(), t, z.data());
      linear =
          ranks.sum(set.linear_change(g.data(), x.data(), z.data())) + t * shift * point.intercept_gradient;
    }
    if (!(linear + bend <= kArmijo * t * promised)) {
      learn_curvature(point, t);
      continue;
    }
    set.scatter(z, point.x);
    point.intercept += t * shift;
    point.u.swap(trial_.u);
    point.slope.swap(trial_.slope);
    point.curvature.swap(trial_.curvature);
    point.loss = trial_.loss;
    point.intercept_gradient = trial_.intercept_gradient;
    bound_rounding(set, x, z, point);
    if (model_.fit_intercept && !model_.loss.quadratic() && !(holds_matrix() && model_.problem.plan.gram) &&
        ranks.sum(model_.matrix().entries(set.columns)) > kEntriesToSettle * static_cast<double>(rows.end))
      model_.settle_intercept(point);
    return t;
  }
  return 0;
}

// Updating u rounds it. It is computed afresh before that outgrows the rounding of A x itself.
void ProximalNewton::bound_rounding(const WorkingSet& set, std::span<const double> from,
                                    std::span<const double> to, Point& point) {
  std::array<double, 2> sums{};
  for (Index k = 0; k < set.size(); ++k) {
    const double norm = model_.magnitude(set.columns[k]);
    sums[0] += std::abs(to[k] - from[k]) * norm;
    sums[1] += std::abs(to[k]) * norm;
  }
  model_.runtime.ranks.sum(sums);
  added_ += sums[0] + sums[1] / 4;
  if (added_ <= 16 * sums[1]) return;
  added_ = 0;
  model_.refresh(point);
}

Proposal ProximalNewton::propose(const WorkingSet& set, std::span<const double> x, std::vector<double> g,
                                 double intercept_gradient, double violation, Effort effort) {
  const std::vector<double> lead = std::exchange(lead_, {});
  const double trust_radius = model_.loss.quadratic() ? kInfinity : trust_radius_;
  if (lead.empty()) return subproblem_->solve(set, x, g, intercept_gradient, violation, trust_radius, effort);
  for (Index k = 0; k < set.size(); ++k) g[k] += lead[set.columns[k]];
  Proposal proposal =
      subproblem_->solve(set, x, g, intercept_gradient + lead.back(), violation, trust_radius, effort);
  missed_ = lead;
  return proposal;
}

bool ProximalNewton::anticipate(double factor) {
  if (form_ != Subproblem::Form::matrix || model_.loss.quadratic() || !model_.problem.plan.gram) return false;
  lead_ = std::exchange(missed_, {});
  for (double& value : lead_) value *= factor;
  return true;
}

std::optional<Tilt> ProximalNewton::tilt(const WorkingSet& set, const Point& point,
                                         std::span<const double> gradient, double reduction, double most) {
  if (form_ != Subproblem::Form::matrix || !subproblem_) return std::nullopt;
  const std::vector<double> x = set.gather(point.x);
  const std::vector<double> g = set.gather(gradient);
  const double now = violation(set, x, g, point.intercept_gradient);
  if (!(now > 0)) return std::nullopt;
  const Proposal proposal = subproblem_->solve(set, x, g, point.intercept_gradient, now, kInfinity,
                                               {reduction, reduction, 0, -std::log(reduction)});
  const double promised = set.linear_change(g.data(), x.data(), proposal.z.data()) +
                          proposal.intercept * point.intercept_gradient;
  if (!(-promised <= most)) return std::nullopt;
  find_image(set, x, proposal);
  trial_.slope.resize(image_.size());
  const Bend bend{subproblem_->curvature().data(), subproblem_->across(), image_.data()};
  return Tilt{trial_.slope, model_.sum_over_pieces(model_.loss.terms(), 6, [&](Range terms) {
                return model_.loss.tilt(terms, point, bend, trial_.slope.data());
              })};
}

double ProximalNewton::improve(const WorkingSet& set, Point& point, std::span<double> gradient,
                               Effort effort) {
  Runtime& runtime = model_.runtime;
  const bool quadratic = model_.loss.quadratic();
  const double work_before = runtime.work;
  std::vector<double> x = set.gather(point.x);
  std::vector<double> g = set.gather(gradient);
  const double first = violation(set, x, g, point.intercept_gradient);
  double now = first;
  double length = 0;
  for (int count = 0; count < kMostSteps && now > 0; ++count) {
    const bool renewed = outdated_;
    update_model(set, point);
    const double left = first / now;
    Effort inner{effort.least * left, effort.most * left, effort.work, effort.outlook};
    if (!quadratic) {
      // The model is good only so far, and a step costs three passes over the set.
      const double step_work = 3 * runtime.ranks.sum(model_.matrix().entries(set.columns));
      inner = {std::max(inner.least, kLeastNewtonReduction), std::max(inner.most, kMostNewtonReduction),
               step_work, effort.outlook / 2};
      if (form_ == Subproblem::Form::matrix) inner.most = std::max(effort.most * left / 4, kMatrixReduction);
    }
    inner.least = std::min(inner.least, 0.5);
    inner.most = std::min(inner.most, 0.5);
    const Proposal proposal = propose(set, x, g, point.intercept_gradient, now, inner);
    const double t = line_search(set, x, g, proposal, point);
    if (t == 0) {
      // A Hessian that is held whole may just be too old.
      outdated_ = !quadratic;
      if ((form_ == Subproblem::Form::matrix && !quadratic && !renewed) || sharpen()) continue;
      break;
    }
    length = t;
    differentiate(set, point, gradient);
    x = set.gather(point.x);
    g = set.gather(gradient);
    const double before = std::exchange(now, violation(set, x, g, point.intercept_gradient));
    const double tolerated = std::max(tolerated_reduction(set), std::min(effort.most, kMostStaleness));
    const bool disappointed = t < 1 || now > before * std::max(tolerated, 3 * proposal.reduction);
    if (!quadratic) {
      missed_.resize(t == 1 && !proposal.g.empty() ? point.x.size() + 1 : 0);
      for (Index k = 0; k < set.size() && !missed_.empty(); ++k)
        missed_[set.columns[k]] += g[k] - proposal.g[k];
      if (!missed_.empty()) missed_.back() += point.intercept_gradient;
      outdated_ = disappointed;
      trust_radius_ = t == 1 ? std::min(trust_radius_ * kTrustRadiusGrowth, 1e100)
                             : std::max(trust_radius_ / 2, kLeastTrustRadius * model_.loss.unit());
    }
    misses_ =
        (quadratic && disappointed) || proposal.reduction > std::max(inner.least, 0.1) ? misses_ + 1 : 0;
    if (misses_ >= kMostMisses) sharpen();
    if (quadratic || now <= effort.most * first || runtime.out_of_time()) break;
    if (promised_ * now * now < effort.enough * before * before) break;
    if (now <= effort.least * first && runtime.ranks.sum(runtime.work - work_before) >= effort.work) break;
  }
  return length;
}

std::optional<double> ProximalNewton::extrapolate(const WorkingSet& set, Point& point,
                                                  std::span<double> gradient, const Waypoint& earlier,
                                                  double factor) {
  const std::vector<double> x = set.gather(point.x);
  const std::vector<double> g = set.gather(gradient);
  Proposal proposal{set.gather(earlier.x)};
  for (Index k = 0; k < set.size(); ++k) {
    const double z = x[k] + factor * (x[k] - proposal.z[k]);
    const bool stops = x[k] == 0 || (set.l1[k] > 0 && (z > 0) != (x[k] > 0));
    proposal.z[k] = std::clamp(stops ? 0 : z, set.lower[k], set.upper[k]);
  }
  if (model_.runtime.ranks.rank() == 0) proposal.intercept = factor * (point.intercept - earlier.intercept);
  const double before = violation(set, x, g, point.intercept_gradient);
  if (before == 0 || line_search(set, x, g, proposal, point) == 0) return std::nullopt;
  differentiate(set, point, gradient);
  return violation(set, point, gradient) / before;
}

void ProximalNewton::exhaust(const WorkingSet& set, Point& point, std::span<double> gradient, double enough) {
  constexpr int kMostRounds = 30;
  double best = violation(set, point, gradient);
  for (int round = 0, misses = 0;
       round < kMostRounds && misses < 2 && best > enough && !model_.runtime.out_of_time(); ++round) {
    const double most = std::max(1e-9, enough / best / 2);
    if (improve(set, point, gradient, {std::max(1e-4, most), most, 0}) == 0) return;
    const double now = violation(set, point, gradient);
    misses = now < best / 2 ? 0 : misses + 1;
    best = std::min(best, now);
  }
}

void polish(const LinearModel& model, std::span<const Index> blocks, double c, Point& point) {
  model.settle_intercept(point);
  const WorkingSet set(model.penalty, {blocks.begin(), blocks.end()}, c);
  if (!model.runtime.ranks.any(set.size() > 0)) return;
  model.matrix().hold(set.columns);
  ProximalNewton newton(model, true);
  std::vector<double> gradient(point.x.size());
  newton.differentiate(set, point, gradient);
  newton.exhaust(set, point, gradient, 1e-15 * std::sqrt(point.loss));
}

}  // namespace fpa
