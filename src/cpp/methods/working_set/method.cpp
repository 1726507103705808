#include "methods/working_set/method.hpp"

#include <array>
#include <numeric>

namespace fpa {
namespace {

// Iterations in a row that improve no figure, before the model is sharpened or the run has stalled.
constexpr int kPatience = 3;
constexpr int kLongPatience = 40;
// A run that long is creeping along a narrow valley, so it doubles its last stretch up to this many times.
constexpr int kMostValleyLeaps = 20;
// Few runs take this many iterations. One that does looks for a direction that unpenalised columns hide.
constexpr int kHiddenInterval = 8;
// See Effort. These are for a set that has just doubled, and one that has stopped growing.
constexpr double kLeastWhileUnsettled = 0.3;
constexpr double kMostWhileUnsettled = 0.03;
constexpr double kLeastWhenSettled = 0.01;
// A Hessian that is held whole is solved well beyond the need, since that costs far less than one more
// iteration.
constexpr double kMatrixMargin = 1e-3;
// Beyond the least reduction, the solve may cost this share of the rest of the iteration. From 0.5 to 2 the
// total changes by under 5%.
constexpr double kWorkShare = 0.6;
// What a Gram matrix is worth to each later point of a path, against this one. On sparse data, keeping
// its factor up to date costs as much as the sweeps that it saves, and groups need a new one at each step.
constexpr double kReuse = 0.3;
// The gap of a solution grows only with the square of a change of c, so under a loose tol a path would repeat
// its points. Instead each takes a step that aims at this reduction, unless its stationarity is rounding.
constexpr double kPathReduction = 0.02;
constexpr double kInexactReduction = 0.3;
constexpr double kPathSettled = 1e-12;
// A leap along the path reads the set twice, so it is taken if the last value cost this many such reads. It
// saves an eighth of a path's work. It goes at most this multiple of the way from the value before.
constexpr double kLeastWorkForLeap = 5;
constexpr double kLongestLeap = 2;
// On wide data, a level this far under the last one is approached by a path: from afar, far more blocks enter
// than there are rows, and they leave slowly. Each of its levels is this share of the one before, and is
// solved to this relative gap.
constexpr double kFarLevel = 1e-3;
constexpr double kApproachRatio = 0.5;
constexpr double kApproachGap = 1e-2;
constexpr int kMostApproachLevels = 50;
// A concave penalty's tangent is taken this many times between two looks outside the set.
constexpr int kMostTangents = 8;
// On a tall path, a tilted slope proves a point whose next step would promise less than the gap that is
// allowed. The steps aim at this share of that, and its model is solved to what a plain proof would need at
// this share.
constexpr double kTiltMargin = 0.5;
constexpr double kPlainShare = 0.1;
constexpr int kMostTilts = 3;
// The stationarity that a small problem is taken to.
constexpr double kExact = 1e-13;

}  // namespace

WorkingSetMethod::WorkingSetMethod(const LinearModel& model, Point start)
    : model_(model),
      point_(std::move(start)),
      screen_(model),
      newton_(model, model.problem.plan.exact && !model.problem.plan.gram) {
  cover_support();
  const auto penalised = [&](Index i) { return model.penalty.weight(i) > 0; };
  const auto own_intercept = [&](Index i) { return model.penalty.intercept(i); };
  Ranks& ranks = model.runtime.ranks;
  unpenalised_first_ = !ranks.any(std::ranges::any_of(set_.numbers, penalised)) &&
                       ranks.any(!std::ranges::all_of(set_.numbers, own_intercept));
}

// Makes the set the support and the unpenalised blocks.
void WorkingSetMethod::cover_support() {
  const Penalty& penalty = model_.penalty;
  std::vector<Index> blocks;
  for (Index i = 0; i < penalty.blocks(); ++i) {
    bool zero = true;
    for (Index p = penalty.start(i); p < penalty.start(i + 1); ++p) zero &= point_.x[penalty.column(p)] == 0;
    if (!zero || penalty.weight(i) == 0) blocks.push_back(i);
  }
  set_ = WorkingSet(penalty, std::move(blocks), std::isnan(c_) ? 0 : c_);
  model_.matrix().hold(set_.columns);
  newton_.differentiate(set_, point_, screen_.gradient());
  screen_.forget_set();
}

void WorkingSetMethod::reweight() {
  model_.reweight(point_.x, c_);
  set_ = WorkingSet(model_.penalty, std::move(set_.numbers), c_);
}

void WorkingSetMethod::aim(double c, DualityGap& duality_gap, Index runs_to_come, bool inexact) {
  inexact_ = inexact;
  arrived_ = false;
  runs_to_come_ = model_.loss.quadratic() && !model_.matrix().sparse() && !model_.penalty.grouped()
                      ? static_cast<double>(runs_to_come)
                      : 0;
  behind_ = !std::isnan(c_) && c != c_;
  if (behind_) {
    std::swap(earlier_, last_);
    last_.take(c_, point_, set_);
  }
  c_ = c;
  duality_gap_ = &duality_gap;
  reweight();
  fruitless_ = 0;
  hidden_ = false;
  tilts_ = 0;
}

bool WorkingSetMethod::may_tilt() const {
  return !inexact_ && tilts_ < kMostTilts && model_.problem.plan.corrected_dual && c_ > 0 &&
         duality_gap_->takes_tilts();
}

// Returns whether that settles it: the point has passed, or is not worth a plain proof.
bool WorkingSetMethod::measure_by_tilt() {
  if (!proven_) screen_.complete(point_, set_);
  proven_ = false;
  duality_gap_->glance(point_, screen_.gradient(), screen_.examined(), figures_);
  const double allowed = duality_gap_->tol() * figures_.objective;
  const double reduction = kPlainShare * allowed / duality_gap_->guess();
  if (!(reduction < 1)) return false;
  if (screen_.any_newcomer()) return true;
  const auto tilt =
      newton_.tilt(set_, point_, screen_.gradient(), std::clamp(reduction, 1e-9, 1e-2), allowed);
  if (!tilt) return newton_.holds_matrix();
  ++tilts_;
  duality_gap_->measure_by(point_, *tilt, figures_);
  proven_ = duality_gap_->passes(figures_);
  return true;
}

// A proof reads all the blocks in doubt, so it waits until the point may pass or is the `last`.
void WorkingSetMethod::measure(bool last) {
  proven_ = !model_.runtime.ranks.any(!screen_.review(point_, set_, c_, inexact_));
  if (inexact_ || (behind_ && !last)) {
    duality_gap_->glance(point_, screen_.gradient(), screen_.examined(), figures_);
    if (inexact_ && !model_.penalty.concave()) figures_.gap = duality_gap_->lag() / slack;
    if (inexact_ || owes_a_step()) return void(proven_ = false);
  }
  if (!last && arrived_ && may_tilt() && measure_by_tilt()) return;
  if (!proven_) {
    if (!last && !duality_gap_->estimate(point_, screen_.gradient(), screen_.examined(), figures_)) return;
    screen_.complete(point_, set_);
    proven_ = true;
  }
  duality_gap_->measure(point_, screen_.gradient(), screen_.examined(), last, figures_);
}

std::optional<Status> WorkingSetMethod::start(Progress& figures) {
  figures_ = {};
  measure(false);
  figures = best_ = milestone_ = figures_;
  since_milestone_ = 0;
  return std::nullopt;
}

// While blocks keep arriving, a precise solve on the set is wasted.
Effort WorkingSetMethod::effort(const Screen::Choice& choice) const {
  const double tol = duality_gap_->tol();
  const Index outside = model_.penalty.blocks() - std::ssize(choice.set.blocks);
  std::array<double, 3> sums{static_cast<double>(choice.support),
                             static_cast<double>(std::min(choice.newcomers, outside)),
                             screen_.pass_work() + 2 * model_.matrix().entries(choice.set.columns)};
  model_.runtime.ranks.sum(sums);
  // The gap falls with the violation once it is small. Near V it has stopped growing with it.
  const double gap =
      std::min((inexact_ ? duality_gap_->lag() / slack : duality_gap_->guess()) / figures_.objective, 1.0);
  const double linear = tol * (1.01 - gap) / (gap + 1e-300);
  // That share of the gap falls with the square of the violation.
  const double bent = inexact_ ? 0 : duality_gap_->bent_share();
  const double needed =
      std::isnan(figures_.gap)
          ? tol / figures_.stationarity
          : 2 * linear / (1 - bent + std::sqrt((1 - bent) * (1 - bent) + 4 * bent * linear));
  const double unsettled = std::min(sums[1] / (sums[0] + 1), 1.0);
  const double margin = model_.loss.quadratic() && model_.problem.plan.gram ? kMatrixMargin : 0.5;
  const double most = std::max(std::min(needed, inexact_  ? (arrived_ ? 0.5 : kInexactReduction)
                                                : behind_ ? kPathReduction
                                                          : 0.5) *
                                   margin,
                               kMostWhileUnsettled * unsettled * unsettled);
  const double least = std::max({kLeastWhileUnsettled * std::sqrt(unsettled), kLeastWhenSettled, most});
  const double outlook =
      -std::log(std::clamp(needed, 1e-9, 0.1)) * (1 - std::sqrt(unsettled)) * (1 + kReuse * runs_to_come_);
  return {least, most, kWorkShare * sums[2], outlook,
          may_tilt() ? kTiltMargin * tol * figures_.objective : 0};
}

bool WorkingSetMethod::owes_a_step() const {
  return (behind_ || (inexact_ && !arrived_)) && figures_.stationarity > kPathSettled;
}

bool WorkingSetMethod::stalled() {
  const bool better = figures_.objective < best_.objective * (1 - 1e-14) || figures_.gap < 0.9 * best_.gap ||
                      figures_.stationarity < 0.9 * best_.stationarity;
  if (better) {
    best_.objective = std::min(best_.objective, figures_.objective);
    best_.gap = std::fmin(best_.gap, figures_.gap);
    best_.stationarity = std::min(best_.stationarity, figures_.stationarity);
  }
  fruitless_ = better ? 0 : fruitless_ + 1;
  if (++since_milestone_ == kLongPatience) {
    // Rounding can also let the objective creep for ever, as on columns that are dependent to within it.
    const double tol = duality_gap_->tol();
    const bool creeps = best_.objective >= milestone_.objective * (1 - tol / 10) &&
                        !(best_.gap < milestone_.gap / 2) &&
                        best_.stationarity >= milestone_.stationarity / 2;
    milestone_ = best_;
    since_milestone_ = 0;
    if (creeps) fruitless_ = kPatience;
  }
  if (fruitless_ < kPatience) return false;
  fruitless_ = 0;
  return !newton_.sharpen() && !rescue();
}

// Where rounding defeats the sweeps, or the proof. Returns whether the point is better.
bool WorkingSetMethod::rescue() {
  if (inexact_ || !duality_gap_->rescue(point_)) return false;
  cover_support();
  measure(true);
  return true;
}

// Extrapolates from the last two solutions. Returns the share of the violation that is left.
double WorkingSetMethod::follow_path() {
  const double factor = (c_ - last_.c) / (last_.c - earlier_.c);
  const bool pays = std::exchange(step_work_, 0) > kLeastWorkForLeap;
  const bool even = factor > 0 && factor <= kLongestLeap;
  if (newton_.anticipate(even ? factor : 0) || !pays || !even) return 1;
  return newton_.extrapolate(set_, point_, screen_.gradient(), earlier_, factor).value_or(1);
}

void WorkingSetMethod::leap() {
  for (int count = 0; count < kMostValleyLeaps; ++count) {
    if (!newton_.extrapolate(set_, point_, screen_.gradient(), halfway_, 1)) return;
  }
}

void WorkingSetMethod::follow_valley() {
  if (hidden_) return;
  if (since_milestone_ == kLongPatience / 2) halfway_.take(c_, point_, set_);
  if (since_milestone_ == kLongPatience - 2) leap();
}

// The model's ridge hides the way between nearly dependent columns, and a Face sees only the unpenalised
// ones. So the two take turns, and each turn first goes on along the last, as in the method of parallel
// tangents.
void WorkingSetMethod::descend_unpenalised() {
  Waypoint here;
  here.take(c_, point_, set_);
  if (hidden_ && halfway_.c == c_) leap();
  halfway_ = std::move(here);
  const double fall = duality_gap_->descend(point_);
  if (fall == 0 && !hidden_) return;
  hidden_ = true;
  cover_support();
  measure(false);
}

void WorkingSetMethod::refine(Effort wanted) {
  Runtime& runtime = model_.runtime;
  const double work_before = runtime.work;
  follow_valley();
  const double left = behind_ ? follow_path() : 1;
  if (left > wanted.most) {
    wanted.least /= left;
    wanted.most /= left;
    figures_.gamma = newton_.improve(set_, point_, screen_.gradient(), wanted);
  }
  for (int count = 1; model_.penalty.concave(); ++count) {
    reweight();
    if (count == kMostTangents || runtime.ranks.sum(runtime.work - work_before) > 2 * wanted.work) break;
    if (newton_.improve(set_, point_, screen_.gradient(), wanted) == 0) break;
  }
  std::array<double, 2> sums{runtime.work - work_before, model_.matrix().entries(set_.columns)};
  runtime.ranks.sum(sums);
  step_work_ += sums[0] / (sums[1] + 1);
}

void WorkingSetMethod::advance() {
  Screen::Choice choice = screen_.choose(point_, set_);  // S.3
  const Effort wanted = effort(choice);
  set_ = std::move(choice.set);
  refine(wanted);  // S.2 and S.4
  behind_ = false;
}

void WorkingSetMethod::approach() {
  Ranks& ranks = model_.runtime.ranks;
  if (ranks.sum(static_cast<double>(model_.matrix().cols())) <= static_cast<double>(model_.matrix().rows()) ||
      model_.penalty.concave() || !(c_ > 0))
    return;
  const bool cold =
      !ranks.any(std::ranges::any_of(set_.numbers, [&](Index i) { return model_.penalty.weight(i) > 0; }));
  double level = cold      ? model_.dual_norm(model_.origin_gradient()) / model_.penalty.l1_ratio()
                 : behind_ ? last_.c
                           : 0;
  if (!(c_ < kFarLevel * level && level < kInfinity)) return;
  const double goal = c_;
  const bool inexact = inexact_;
  const auto runs = static_cast<Index>(runs_to_come_);
  DualityGap& own = *duality_gap_;
  for (int count = 0; count < kMostApproachLevels && (level *= kApproachRatio) > goal; ++count) {
    if (model_.runtime.out_of_time()) break;
    DualityGap duality_gap = own.at(level, kApproachGap);
    aim(level, duality_gap, runs + kMostApproachLevels - count, true);
    measure(false);
    for (int steps = 0; steps < kPatience && figures_.gap > kApproachGap * figures_.objective; ++steps) {
      advance();
      measure(false);
    }
  }
  aim(goal, own, runs, inexact);
  measure(false);
}

// Where it costs next to nothing, the answer is made exact, and so the same from any start and storage.
void WorkingSetMethod::finish_exactly() {
  if (model_.penalty.concave() || figures_.stationarity <= kExact) return;
  const Point passed = point_;
  newton_.exhaust(set_, point_, screen_.gradient(), kExact * std::sqrt(model_.origin().loss));
  // A step that takes a group to zero leaves rounding there.
  for (const auto& [h, first] : set_.groups) {
    const auto columns = std::span(set_.columns).subspan(first, h.size);
    double size = 0;
    for (const Index j : columns) size += std::abs(point_.x[j]) * model_.magnitude(j);
    if (size > 1e-15 * std::sqrt(model_.origin().loss)) continue;
    for (Index k = 0; k < h.size; ++k) point_.x[columns[k]] = h.clip(k, 0);
  }
  measure(true);
  if (duality_gap_->passes(figures_)) return;
  point_ = passed;
  cover_support();
  measure(true);
}

std::optional<Status> WorkingSetMethod::step(Progress& figures) {
  if (std::exchange(unpenalised_first_, false)) {
    // Until these are solved, the gradient says little of the others.
    polish(model_, set_.numbers, c_, point_);
    newton_.differentiate(set_, point_, screen_.gradient());
  } else {
    if (!arrived_) approach();
    if (!inexact_ && (hidden_ || (since_milestone_ + 1) % kHiddenInterval == 0)) descend_unpenalised();
    advance();
    arrived_ = true;
  }
  behind_ = false;
  figures_.selected = static_cast<Index>(model_.runtime.ranks.sum(static_cast<double>(set_.blocks.size())));
  measure(fruitless_ > 0 || hidden_);
  if (duality_gap_->misled() && rescue()) hidden_ = true;
  if (model_.problem.plan.exact && !inexact_ && duality_gap_->passes(figures_)) finish_exactly();
  const bool ends = !duality_gap_->passes(figures_) && stalled();
  figures = figures_;
  return ends ? std::optional(Status::stalled) : std::nullopt;
}

void WorkingSetMethod::finish(Result& result) {
  if (!inexact_ && (!proven_ || !duality_gap_->passes(figures_))) measure(true);
  if (gives_x) result.x = point_.x;
  result.intercept = point_.intercept;
  result.objective = figures_.objective;
  result.gap = figures_.gap;
  result.stationarity = figures_.stationarity;
}

}  // namespace fpa
