#include "methods/working_set/proximal_newton.hpp"

#include "design/products.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

// A model of a loss that is not quadratic is solved to between these shares of the violation.
constexpr double kLeastNewtonReduction = 0.2;
constexpr double kMostNewtonReduction = 0.02;
// The trust radius of one coordinate, in the loss's unit: it grows after a full step, and halves after a
// short one.
constexpr double kFirstTrustRadius = 1.5;
constexpr double kTrustRadiusGrowth = 1.3;
constexpr double kLeastTrustRadius = 0.5;
// Steps in a row that disappoint before the model moves to double.
constexpr int kMostMisses = 3;
constexpr int kMostSteps = 20;
constexpr int kMostHalvings = 40;
constexpr double kArmijo = 1e-3;
// A Hessian that is held whole is solved to this share of the violation, which costs far less than a step.
constexpr double kMatrixReduction = 1e-3;
// It is renewed when a step leaves more of the violation than this share for each step's work that it costs.
constexpr double kStalenessPerStep = 0.05;
constexpr double kMostStaleness = 0.3;
// With this many entries of the set per row, it costs little to solve for the intercept after each step.
constexpr double kEntriesToSettle = 30;

}  // namespace

std::vector<double> Waypoint::beyond(const Point& point, const WorkingSet& set, double factor) const {
  std::vector<double> values = set.gather(point.x);
  for (Index k = 0; k < set.size(); ++k) {
    const double now = values[k];
    const double z = now + factor * (now - x[set.columns[k]]);
    const bool stops = now == 0 || (set.kinked(k) && (z > 0) != (now > 0));
    values[k] = std::clamp(stops ? 0 : z, set.lower[k], set.upper[k]);
  }
  return values;
}

void StaleHessianCorrection::expect(double factor) {
  expected_ = std::exchange(missed_, {});
  for (double& value : expected_) value *= factor;
}

void StaleHessianCorrection::apply(const WorkingSet& set, std::span<double> g, double& intercept_gradient) {
  if (expected_.empty()) return;
  missed_ = std::exchange(expected_, {});
  for (Index k = 0; k < set.size(); ++k) g[k] += missed_[set.columns[k]];
  intercept_gradient += missed_.back();
}

void StaleHessianCorrection::record(const WorkingSet& set, const Proposal& proposal, const Point& point,
                                    std::span<const double> gradient) {
  if (gradient.empty() || proposal.g.empty()) return missed_.clear();
  missed_.resize(gradient.size() + 1);
  for (Index k = 0; k < set.size(); ++k) missed_[set.columns[k]] += gradient[set.columns[k]] - proposal.g[k];
  missed_.back() += point.intercept_gradient;
}

ProximalNewton::ProximalNewton(const LinearModel& model, bool precise)
    : model_(model),
      precise_(precise),
      trust_radius_(model.loss.quadratic() ? kInfinity : kFirstTrustRadius * model.loss.unit()),
      curvature_(model),
      line_(model) {}

void ProximalNewton::forget_curvature() {
  curvature_.forget();
  outdated_ = true;
}

bool ProximalNewton::sharpen() {
  if (std::exchange(precise_, true)) return false;
  subproblem_.reset();
  return true;
}

void ProximalNewton::differentiate(const WorkingSet& set, const Point& point,
                                   std::span<double> gradient) const {
  set.scatter(model_.gradient(point.slope, set.columns), gradient);
}

double ProximalNewton::violation(const WorkingSet& set, const Point& point,
                                 std::span<const double> gradient) const {
  const std::vector<double> x = set.gather(point.x);
  std::vector<double> g = set.gather(gradient);
  std::vector<double> d(set.size());
  std::vector<double> z(set.size());
  for (Index k = 0; k < set.size(); ++k) {
    g[k] -= model_.mean(set.columns[k]) * point.intercept_gradient;  // the intercept moves to offset the mean
    d[k] = model_.lipschitz(set.columns[k]);
  }
  set.prox(x.data(), g.data(), d.data(), z.data());
  const double own = sum_over({0, set.size()}, [&](Index k) { return d[k] * (z[k] - x[k]) * (z[k] - x[k]); });
  return std::sqrt(model_.runtime.ranks.sum(own) + model_.intercept_step(point));
}

// Returns whether the model has this point's curvature.
bool ProximalNewton::update_model(const WorkingSet& set, const Point& point) {
  const Subproblem::Form form = Subproblem::form_for(model_, set, precise_);
  if (std::exchange(form_, form) != form || !subproblem_) {
    subproblem_ = Subproblem::make(model_, form, precise_);
    outdated_ = true;
  }
  if (model_.loss.quadratic()) {
    if (std::exchange(outdated_, false)) subproblem_->set_curvature(point.curvature, point);
    return true;
  }
  if (holds_matrix() && !outdated_) return false;
  correction_.forget();
  const std::span<const double> curvature = curvature_.at(point);
  if (!std::exchange(outdated_, false) && !curvature_.far_from(subproblem_->curvature())) return false;
  subproblem_->set_curvature(curvature, point);
  return true;
}

// For one step, when `left` times the effort's reductions remain to be made.
Effort ProximalNewton::effort_of_step(const WorkingSet& set, Effort effort, double left) const {
  Effort step{effort.least * left, effort.most * left, effort.work, effort.outlook};
  if (!model_.loss.quadratic()) {
    // The model is good only so far, and a step costs three passes over the set.
    step = {std::max(step.least, kLeastNewtonReduction),
            holds_matrix() ? std::max(step.most / 4, kMatrixReduction)
                           : std::max(step.most, kMostNewtonReduction),
            3 * model_.runtime.ranks.sum(model_.matrix().entries(set.columns)), effort.outlook / 2};
  }
  step.least = std::min(step.least, 0.5);
  step.most = std::min(step.most, 0.5);
  return step;
}

Proposal ProximalNewton::propose(const WorkingSet& set, const Point& point, std::span<const double> gradient,
                                 double violation, Effort effort) {
  std::vector<double> g = set.gather(gradient);
  double intercept_gradient = point.intercept_gradient;
  correction_.apply(set, g, intercept_gradient);
  return subproblem_->solve(set, set.gather(point.x), g, intercept_gradient, violation, trust_radius_,
                            effort);
}

// Armijo's rule on V, from the step 1. Returns the length, or 0 if no step lowered V.
double ProximalNewton::line_search(const WorkingSet& set, std::span<const double> gradient,
                                   const Proposal& proposal, Point& point) {
  Ranks& ranks = model_.runtime.ranks;
  const std::vector<double> x = set.gather(point.x);
  const std::vector<double> g = set.gather(gradient);
  std::vector<double> z = proposal.z;
  double change = set.linear_change(g.data(), x.data(), z.data());  // of V, by its linear model
  double along =
      sum_over({0, set.size()}, [&](Index k) { return g[k] * (z[k] - x[k]); });  // the loss's slope
  double shift = proposal.intercept;
  ranks.sum_each(change, shift, along);
  const double by_shift = shift * point.intercept_gradient;
  const double promised = -(change + by_shift);
  if (!(promised > 0)) return 0;
  line_.aim(set.columns, x, z, proposal.intercept);
  double t = 1;
  for (int count = 0; count < kMostHalvings; ++count, t /= 2) {
    const double beyond_linear = line_.try_step(point, t, along + by_shift);
    if (t < 1) {
      set.interpolate(x.data(), proposal.z.data(), t, z.data());
      change = ranks.sum(set.linear_change(g.data(), x.data(), z.data()));
    }
    if (change + t * by_shift + beyond_linear <= -kArmijo * t * promised) {
      line_.accept(point, set.columns, z, t * shift);
      if (model_.fit_intercept && !model_.loss.quadratic() && !shares_matrix() &&
          ranks.sum(model_.matrix().entries(set.columns)) >
              kEntriesToSettle * static_cast<double>(model_.matrix().rows()))
        model_.settle_intercept(point);
      return t;
    }
    curvature_.learn(point, line_.trial(), t, line_.direction());
  }
  return 0;
}

// A step that leaves more than this share of the violation calls for a new model.
double ProximalNewton::tolerated_reduction(const WorkingSet& set) const {
  if (!holds_matrix() || model_.loss.quadratic()) return 0.5;
  // A level of a tall path needs only a step or two.
  if (model_.problem.plan.many && shares_matrix()) return kMostStaleness;
  const double entries = model_.matrix().entries(set.columns);
  const double step_work = 2 * entries + 20 * static_cast<double>(model_.matrix().rows());
  const double steps = gram_work(model_.features().rows(), set.size(), entries) / step_work;
  return std::min(kStalenessPerStep * (1 + steps), kMostStaleness);
}

double ProximalNewton::improve(const WorkingSet& set, Point& point, std::span<double> gradient,
                               Effort effort) {
  Runtime& runtime = model_.runtime;
  const bool quadratic = model_.loss.quadratic();
  const double work_before = runtime.work;
  const double first = violation(set, point, gradient);
  double now = first;
  double length = 0;
  for (int count = 0; count < kMostSteps && now > 0; ++count) {
    bool fresh = false;
    Effort inner{};
    Proposal proposal;
    const auto solve_model = [&] {
      fresh = update_model(set, point);
      inner = effort_of_step(set, effort, first / now);
      proposal = propose(set, point, gradient, now, inner);
    };
    // On several ranks that is collective, so it cannot be given up.
    if (!runtime.ranks.alone()) {
      solve_model();
    } else if (!runtime.attempt(solve_model)) {
      subproblem_.reset();
      break;
    }

    const double step = line_search(set, gradient, proposal, point);
    if (step == 0) {
      // A Hessian that is held whole may just be too old.
      outdated_ = !quadratic;
      if (!runtime.out_of_time() && ((holds_matrix() && !fresh) || sharpen())) continue;
      break;
    }
    length = step;
    differentiate(set, point, gradient);
    const double before = std::exchange(now, violation(set, point, gradient));
    const double tolerated = std::max(tolerated_reduction(set), std::min(effort.most, kMostStaleness));
    const bool disappointed = length < 1 || now > before * std::max(tolerated, 3 * proposal.reduction);
    if (!quadratic) {
      correction_.record(set, proposal, point, length == 1 ? gradient : std::span<double>());
      outdated_ = disappointed;
      trust_radius_ = length == 1 ? std::min(trust_radius_ * kTrustRadiusGrowth, 1e100)
                                  : std::max(trust_radius_ / 2, kLeastTrustRadius * model_.loss.unit());
    }
    misses_ =
        (quadratic && disappointed) || proposal.reduction > std::max(inner.least, 0.1) ? misses_ + 1 : 0;
    if (misses_ >= kMostMisses) sharpen();
    if (quadratic || now <= effort.most * first || runtime.out_of_time()) break;
    if (now <= effort.least * first && runtime.ranks.sum(runtime.work - work_before) >= effort.work) break;
  }
  return length;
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

std::optional<double> ProximalNewton::extrapolate(const WorkingSet& set, Point& point,
                                                  std::span<double> gradient, const Waypoint& earlier,
                                                  double factor) {
  Proposal proposal{earlier.beyond(point, set, factor)};
  if (model_.runtime.ranks.rank() == 0) proposal.intercept = factor * (point.intercept - earlier.intercept);
  const double before = violation(set, point, gradient);
  if (before == 0 || line_search(set, gradient, proposal, point) == 0) return std::nullopt;
  differentiate(set, point, gradient);
  return violation(set, point, gradient) / before;
}

bool ProximalNewton::correct_stale_hessian(double factor) {
  if (!shares_matrix() || model_.loss.quadratic()) return false;
  correction_.expect(factor);
  return true;
}

}  // namespace fpa
