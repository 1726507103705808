#include "study/continuation.hpp"

#include "methods/working_set/polish.hpp"

namespace fpa {
namespace {

// The gap of a solution grows only with the square of a change of c, so under a loose tol a path would repeat
// its points. Instead each takes a step that aims at this reduction, unless it is settled.
constexpr double kPathReduction = 0.02;
constexpr double kInexactReduction = 0.3;
// An extrapolation reads the set twice, so it is made if the last level cost this many such reads. It saves
// an eighth of a path's work. It goes at most this multiple of the way from the level before.
constexpr double kLeastPassesToExtrapolate = 5;
constexpr double kLongestExtrapolation = 2;
// On wide data, a level this far under the last one is approached by stages: from afar, far more blocks enter
// than there are rows, and they leave slowly. Each stage is this share of the one before, and is solved to
// this relative residual, in at most so many steps.
constexpr double kFarLevel = 1e-3;
constexpr double kStageRatio = 0.5;
constexpr double kStageResidual = 1e-2;
constexpr int kMostStageSteps = 3;
constexpr int kMostStages = 50;
// Each width of a Kink is solved to this relative gap, in at most so many steps.
constexpr double kKinkStageGap = 1e-3;
constexpr int kMostKinkSteps = 30;

}  // namespace

Continuation::Continuation(const LinearModel& model, FreeSubspace& free, Point start)
    : model_(model), free_(free), method_(model, free, std::move(start)) {
  const auto intercept = [&](Index i) { return model.penalty.intercept(i); };
  unpenalised_first_ =
      at_origin() && model.runtime.ranks.any(!std::ranges::all_of(method_.iterate().set.numbers, intercept));
}

// Whether the set holds no penalised block.
bool Continuation::at_origin() const {
  const auto penalised = [&](Index i) { return model_.penalty.weight(i) > 0; };
  return !model_.runtime.ranks.any(std::ranges::any_of(method_.iterate().set.numbers, penalised));
}

Result Continuation::solve(const Run& run) {
  const double tol = model_.runtime.options.tol;
  std::unique_ptr<StoppingRule> rule;
  if (run.inexact && run.c > 0) {
    rule = std::make_unique<ResidualRule>(model_, run.c, tol, free_, run.slack);
  } else {
    rule = std::make_unique<GapRule>(model_, run.c, tol, free_);
  }
  run_ = &run;
  rule_ = rule.get();
  stepped_ = false;
  return drive(*this, model_.runtime, run.callback, run.since);
}

void Continuation::turn_to(double c, StoppingRule& rule) {
  const Iterate& iterate = method_.iterate();
  new_level_ = !std::isnan(iterate.c) && c != iterate.c;
  if (new_level_) {
    std::swap(earlier_, last_);
    iterate.mark(last_);
  }
  method_.start(c, rule, new_level_ ? Rigour::estimate : Rigour::usual);
}

std::optional<Status> Continuation::start(Progress& figures) {
  turn_to(run_->c, *rule_);
  figures = method_.figures();
  return std::nullopt;
}

bool Continuation::owes_a_step() const {
  return (new_level_ || (!rule_->proof() && !stepped_)) &&
         method_.figures().stationarity > kSettledStationarity;
}

// Extrapolates from the last two solutions. Returns the share of the violation that is left.
double Continuation::predict(Iterate& iterate) {
  const double factor = (iterate.c - last_.c) / (last_.c - earlier_.c);
  const bool pays = method_.take_passes() > kLeastPassesToExtrapolate;
  const bool even = factor > 0 && factor <= kLongestExtrapolation;
  if (iterate.newton.correct_stale_hessian(even ? factor : 0) || !pays || !even) return 1;
  return iterate.extrapolate(earlier_, factor).value_or(1);
}

bool Continuation::advance(double reduction, Index levels_to_come) {
  // On sparse data, keeping a factor up to date costs as much as the sweeps that it saves. Groups, and a loss
  // that is not quadratic, need a new one at each step.
  const bool shares = model_.loss.quadratic() && !model_.matrix().sparse() && !model_.penalty.grouped();
  Guidance guidance{reduction, shares ? static_cast<double>(levels_to_come) : 0};
  const auto predictor = [this](Iterate& iterate) { return predict(iterate); };
  if (std::exchange(new_level_, false)) guidance.predict.emplace(predictor);
  return method_.step(guidance);
}

// Returns whether the run's level was far enough for that.
bool Continuation::approach_level(double from) {
  const double goal = run_->c;

  if (!model_.problem.plan.by_stages || model_.penalty.concave() ||
      !(goal > 0 && goal < kFarLevel * from && from < kInfinity))
    return false;
  double level = from;
  for (int count = 0; count < kMostStages && (level *= kStageRatio) > goal; ++count) {
    if (model_.runtime.out_of_time()) break;
    ResidualRule rule(model_, level, kStageResidual, free_, run_->slack);
    turn_to(level, rule);
    for (int steps = 0; steps < kMostStageSteps && !rule.passes(method_.figures()); ++steps)
      advance(kInexactReduction, run_->runs_to_come + kMostStages - count);
  }
  return true;
}

// Solves at each width of the band but the loss's own, from the line through the last two solutions.
void Continuation::narrow_kink() {
  const double c = run_->c;
  const double tol = model_.penalty.concave() ? model_.runtime.options.tol : kKinkStageGap;
  Waypoint wider;
  for (double s = model_.kink()->widening(), before = 0; s > 1;) {
    GapRule rule(model_, c, tol, free_);
    method_.start(c, rule, Rigour::usual);
    for (int steps = 0; steps < kMostKinkSteps && (steps == 0 || !rule.passes(method_.figures())); ++steps) {
      if (model_.runtime.out_of_time() || !method_.step({})) break;
    }
    const double next = model_.runtime.out_of_time() ? 1 : Kink::next_widening(s);
    Point start = point();
    model_.widen_kink(next, start);
    if (before > 0) {
      Point ahead = method_.iterate().extrapolated(wider, (next - s) / (s - before));
      if (model_.runtime.ranks.any(model_.objective(ahead, c).value < model_.objective(start, c).value))
        start = std::move(ahead);
    }
    method_.iterate().mark(wider);
    method_.restart(std::move(start));
    before = std::exchange(s, next);
  }
}

void Continuation::go_by_stages() {
  const bool cold = at_origin();
  const double from = cold         ? model_.dual_norm(model_.origin_gradient()) / model_.penalty.l1_ratio()
                      : new_level_ ? last_.c
                                   : 0;
  const bool near = new_level_ && run_->c > kStageRatio * last_.c && run_->c * kStageRatio < last_.c;
  const double widening = model_.kink() ? model_.kink()->first_widening(near) : 1;
  if (widening > 1) {
    Point start = point();
    model_.widen_kink(widening, start);
    method_.restart(std::move(start));
  }
  const bool approached = approach_level(from);
  if (widening > 1) narrow_kink();
  if (approached || widening > 1) turn_to(run_->c, *rule_);
}

std::optional<Status> Continuation::step(Progress& figures) {
  bool goes_on = true;
  if (std::exchange(unpenalised_first_, false)) {
    // Until these are solved, the gradient says little of the others.
    Point solved = point();
    solve_unweighted(model_, free_, solved);
    goes_on = method_.jump(std::move(solved));
    new_level_ = false;
  } else {
    const bool first = !std::exchange(stepped_, true);
    if (first) go_by_stages();
    const double reduction = !rule_->proof() && first ? kInexactReduction
                             : new_level_             ? kPathReduction
                                                      : Guidance{}.reduction;
    goes_on = advance(reduction, run_->runs_to_come);
  }
  figures = method_.figures();
  return goes_on ? std::nullopt : std::optional(Status::stalled);
}

void Continuation::finish(Result& result) {
  method_.finish();
  if (run_->gives_x || model_.problem.reduction) result.x = point().x;
  result.intercept = point().intercept;
  result.objective = method_.figures().objective;
  result.gap = method_.figures().gap;
  result.stationarity = method_.figures().stationarity;
}

}  // namespace fpa
