#include "methods/working_set/method.hpp"

#include "methods/working_set/polish.hpp"

namespace fpa {
namespace {

// See Effort. These are for a set that has just doubled, and one that has stopped growing.
constexpr double kLeastWhileUnsettled = 0.3;
constexpr double kMostWhileUnsettled = 0.03;
constexpr double kLeastWhenSettled = 0.01;
// A step aims this far beyond the need. With a matrix for a Hessian, far more costs less than one more
// iteration.
constexpr double kStepMargin = 0.5;
constexpr double kMatrixMargin = 1e-3;
// Beyond the least reduction, the solve may cost this share of the rest of the iteration. From 0.5 to 2 the
// total changes by under 5%.
constexpr double kWorkShare = 0.6;
// What a Gram matrix is worth to each later level of a path, against this one.
constexpr double kReuse = 0.3;
// A concave penalty's tangent is taken this many times between two looks outside the set.
constexpr int kMostTangents = 8;

}  // namespace

void WorkingSetMethod::start(double c, StoppingRule& rule, Rigour rigour) {
  iterate_.set_level(c);
  rule_ = &rule;
  figures_ = {};
  measure(rigour);
  recovery_.begin(figures_);
}

bool WorkingSetMethod::step(const Guidance& guidance) {
  if (recovery_.help(iterate_, *rule_)) measure(Rigour::usual);
  const Effort effort = choose(guidance);
  improve(effort, guidance);
  measure(recovery_.wary() ? Rigour::last : Rigour::usual);
  return judge();
}

bool WorkingSetMethod::jump(Point point) {
  iterate_.move_to(std::move(point));
  measure(Rigour::usual);
  return judge();
}

void WorkingSetMethod::restart(Point point) {
  iterate_.move_to(std::move(point));
  iterate_.newton.forget_curvature();
}

void WorkingSetMethod::finish() {
  if (!rule_->conclusive(figures_)) measure(Rigour::last);
}

// Chooses the set, and how well to solve it. While blocks keep arriving, a precise solve is wasted.
Effort WorkingSetMethod::choose(const Guidance& guidance) {
  const LinearModel& model = iterate_.model;
  Screen::Choice choice = iterate_.screen.choose(iterate_.point, iterate_.set);
  iterate_.set = std::move(choice.set);
  auto support = static_cast<double>(choice.support);
  auto newcomers = static_cast<double>(
      std::min(choice.newcomers, model.penalty.blocks() - std::ssize(iterate_.set.blocks)));
  double other_work = iterate_.screen.pass_work() + 2 * model.matrix().entries(iterate_.set.columns);
  model.runtime.ranks.sum_each(support, newcomers, other_work);
  const double unsettled = std::min(newcomers / (support + 1), 1.0);

  const double demand = rule_->demand(figures_);
  const double margin = model.loss.quadratic() && model.problem.plan.gram ? kMatrixMargin : kStepMargin;
  const double most =
      std::max(std::min(demand, guidance.reduction) * margin, kMostWhileUnsettled * unsettled * unsettled);
  return {.least = std::max({kLeastWhileUnsettled * std::sqrt(unsettled), kLeastWhenSettled, most}),
          .most = most,
          .work = kWorkShare * other_work,
          .outlook = -std::log(std::clamp(demand, 1e-9, 0.1)) * (1 - std::sqrt(unsettled)) *
                     (1 + kReuse * guidance.levels_to_come)};
}

void WorkingSetMethod::improve(Effort effort, const Guidance& guidance) {
  const LinearModel& model = iterate_.model;
  Runtime& runtime = model.runtime;
  const double work_before = runtime.work;
  const double left = guidance.predict ? (*guidance.predict)(iterate_) : 1;
  if (left > effort.most) {
    effort.least /= left;
    effort.most /= left;
    figures_.gamma = iterate_.improve(effort);
  }
  // A concave penalty is solved as a sequence of its tangents.
  for (int count = 1; model.penalty.concave(); ++count) {
    iterate_.reweight();
    if (count == kMostTangents || runtime.ranks.sum(runtime.work - work_before) > 2 * effort.work) break;
    if (iterate_.improve(effort) == 0) break;
  }
  double work = runtime.work - work_before;
  double entries = model.matrix().entries(iterate_.set.columns);
  runtime.ranks.sum_each(work, entries);
  passes_ += work / (entries + 1);
}

// Returns whether the point has passed, or another iteration may gain.
bool WorkingSetMethod::judge() {
  const LinearModel& model = iterate_.model;
  figures_.selected =
      static_cast<Index>(model.runtime.ranks.sum(static_cast<double>(iterate_.set.blocks.size())));
  if (recovery_.correct(iterate_, *rule_)) measure(Rigour::last);
  if (model.problem.plan.exact && rule_->proof() && !model.widened() && rule_->passes(figures_))
    finish_exactly();
  if (rule_->passes(figures_) || !recovery_.stalls(figures_, rule_->tol()) || iterate_.newton.sharpen())
    return true;
  if (!recovery_.rescue(iterate_, *rule_)) return false;
  measure(Rigour::last);
  return true;
}

// An answer that is exact is the same from any start and storage.
void WorkingSetMethod::finish_exactly() {
  if (iterate_.model.penalty.concave() || figures_.stationarity <= kPolished) return;
  Point passed = iterate_.point;
  polish_set(iterate_);
  measure(Rigour::last);
  if (rule_->passes(figures_)) return;
  iterate_.move_to(std::move(passed));
  measure(Rigour::last);
}

}  // namespace fpa
