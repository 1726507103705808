#include "methods/homotopy/homotopy.hpp"

#include <algorithm>

#include "methods/working_set/stopping.hpp"

namespace fpa {
namespace {

// A level under this share of the last one is approached by stages, each solved to this residual.
constexpr double kHomotopyStage = 0.7;
constexpr double kHomotopyStageResidual = 1e-2;
constexpr double kMostHomotopyStages = 100;
// A prediction goes at most this multiple of the way from the level before.
constexpr double kLongestPrediction = 2;
// One that leaves this share of the way as a residual is corrected before any column is judged by it.
constexpr double kRoughPrediction = 0.05;
// A violation under this share of the steps' aim is left alone. It may be the rounding of a member's twin.
constexpr double kLeastExcess = 0.02;
// So many columns may enter at once, and this share of the members more. Of many, most would leave again.
constexpr double kFewestEntrants = 6;
constexpr double kEntrantsPerMember = 0.25;
// The first steps aim at this share of tol. If the point then fails, the next aim this much further.
constexpr double kFirstMargin = 0.5;
constexpr double kMarginFactor = 0.1;
// An inexact run stops at this share of its usual residual. Sweeps go well past that by themselves, and a
// column that has yet to enter hardly shows in it.
constexpr double kInexactCaution = 0.25;
// Sweeps catch up at these shares of Plan::homotopy_work: where the curvature lies in a band, as Huber's
// does, and so needs a new factor at each level; and where few sweeps are enough, as for a fold.
constexpr double kBandedShare = 0.1;
constexpr double kInexactShare = 0.5;
// Beyond so many steps for a level, the working-set method is the better one.
constexpr int kMostLevelSteps = 60;

}  // namespace

bool Homotopy::can_solve(const LinearModel& model, double c) {
  const Penalty& penalty = model.penalty;
  for (Index k = 0; k < model.outputs(); ++k) {
    if (model.absent(k)) return false;
  }
  return c * penalty.l1_ratio() > 0 && !penalty.grouped() && !penalty.bounded() && !penalty.concave() &&
         !model.kink() && HessianRoot::exists(model);
}

Homotopy::Homotopy(const LinearModel& model, FreeSubspace& free, Point start, double c)
    : model_(model), free_(free), newton_(model, std::move(start), c), screen_(model) {
  keep_solution();
}

void Homotopy::keep_solution() {
  solved_.clear();
  for (const Index j : newton_.members()) solved_.emplace_back(j, point().x[j]);
}

std::vector<double> Homotopy::last_solved() const {
  std::vector<double> x(point().x.size());
  for (const auto& [j, value] : solved_) x[j] = value;
  return x;
}

Result Homotopy::solve(const Run& run) {
  run_ = &run;
  gap_.emplace(model_, run.c, model_.runtime.options.tol, free_);
  begun_ = measured_ = false;
  margin_ = kFirstMargin;
  Result result = drive(*this, model_.runtime, run.callback, run.since);
  if (result.converged()) keep_solution();
  return result;
}

void Homotopy::review(double c) {
  violators_ = screen_.violators(point(), newton_.members(), c, newton_.gradient());
}

// After a review at the run's level.
void Homotopy::measure() {
  measured_ = true;
  std::vector<Index> examined = newton_.members();
  examined.insert(examined.end(), violators_.begin(), violators_.end());
  figures_.selected = std::ssize(newton_.members());
  if (!run_->inexact) return gap_->measure(point(), newton_.gradient(), examined, false, figures_);
  const KktSummary kkt = gap_->summarise(point(), newton_.gradient(), examined, figures_);
  figures_.gap = weighted_residual(model_, point(), kkt) / (kInexactCaution * run_->slack);
}

// A step will follow anyway, unless the members are settled.
std::optional<Status> Homotopy::start(Progress& figures) {
  figures_ = {};
  gap_->summarise(point(), newton_.gradient(), newton_.members(), figures_);
  if (figures_.stationarity <= kSettledStationarity) {
    review(run_->c);
    measure();
  }
  figures = figures_;
  return std::nullopt;
}

bool Homotopy::owes_a_step() const { return !begun_ && figures_.stationarity > kSettledStationarity; }

// A Newton step finds the next level of a Lasso of least squares, up to its kinks. Other paths bend, and are
// nearer to linear in the logarithm of c.
void Homotopy::predict(double c) {
  const double way = std::log(c / level_);
  const double factor = way / std::log(level_ / level_before_);
  const bool linear = model_.loss.quadratic() && model_.penalty.l1_ratio() == 1;
  level_before_ = std::exchange(level_, c);
  steps_ = 0;
  newton_.set_level(c);
  if (linear || !newton_.extrapolate(factor > 0 && factor <= kLongestPrediction ? factor : 0) ||
      newton_.residual() > kRoughPrediction * std::abs(way))
    newton_.step(false);
  review(c);
}

// Returns whether any violator enters; the worst do. Of equal columns one is enough, unless a ridge shares
// their part out.
bool Homotopy::admit() {
  std::vector<std::pair<double, Index>> ranked;
  for (const Index j : violators_) {
    const double threshold = model_.penalty.block(j, level_).l1;
    const double excess = std::abs(newton_.gradient()[j]) - threshold;
    if (excess > kLeastExcess * margin_ * gap_->tol() * threshold)
      ranked.emplace_back(-excess / std::sqrt(model_.lipschitz(j)), j);
  }
  std::ranges::sort(ranked);
  const double most = kFewestEntrants + kEntrantsPerMember * static_cast<double>(newton_.members().size());
  std::vector<Index> entrants;
  for (std::size_t k = 0; k < ranked.size() && static_cast<double>(entrants.size()) < most; ++k) {
    if (k > 0 && ranked[k].first == ranked[k - 1].first && !model_.penalty.curbed()) continue;
    entrants.push_back(ranked[k].second);
  }
  newton_.admit(entrants);
  return !entrants.empty();
}

bool Homotopy::affordable() const {
  const Response& response = model_.problem.response;
  double limit = model_.problem.plan.homotopy_work;
  if (!model_.loss.coupled()) {
    const bool banded = response.family->bending(response.function).rate == kInfinity;
    limit *= banded ? kBandedShare : run_->inexact ? kInexactShare : 1;
  }
  return newton_.work_to_solve() <= limit;
}

// One iteration, up to its review. A prediction that is good enough stands. False if the method should not go
// on.
bool Homotopy::correct(FunctionRef<bool()> enough) {
  const bool admitted = admit();
  const bool first = steps_++ == 0;
  if (!admitted && first && enough()) return true;
  if (!admitted && !first) margin_ *= kMarginFactor;
  for (bool extra = !admitted && !first; newton_.step(extra) && !enough(); extra = true) {
    if (++steps_ >= kMostLevelSteps || model_.runtime.out_of_time()) break;
  }
  review(level_);
  return steps_ < kMostLevelSteps && affordable();
}

bool Homotopy::go_by_stages() {
  const double goal = run_->c;
  const auto penalised = [&](Index j) { return model_.penalty.weight(j) > 0; };
  if (std::ranges::none_of(newton_.members(), penalised)) {
    level_ = model_.dual_norm(model_.origin_gradient()) / model_.penalty.l1_ratio();
    level_before_ = kNaN;
  }
  const double far = std::log(goal / level_) / std::log(kHomotopyStage);
  const int stages = far > 1 ? static_cast<int>(std::min(std::ceil(far), kMostHomotopyStages)) : 1;
  for (int left = stages; left > 1 && !model_.runtime.out_of_time(); --left) {
    predict(level_ * std::pow(goal / level_, 1.0 / left));
    if (!correct([&] { return newton_.residual() <= kHomotopyStageResidual; })) return false;
  }
  predict(goal);
  return true;
}

std::optional<Status> Homotopy::step(Progress& figures) {
  const auto enough = [&] {
    const double tol = gap_->tol() * margin_;
    return run_->inexact ? newton_.residual() <= tol * run_->slack : newton_.likely_gap() <= tol;
  };
  measured_ = false;
  if (!affordable() || (!std::exchange(begun_, true) && !go_by_stages()) || !correct(enough))
    return Status::stalled;
  measure();
  figures = figures_;
  return std::nullopt;
}

void Homotopy::finish(Result& result) {
  if (!measured_) {
    review(run_->c);
    measure();
  }
  if (run_->gives_x) result.x = point().x;
  result.intercept = point().intercept;
  result.objective = figures_.objective;
  result.gap = figures_.gap;
  result.stationarity = figures_.stationarity;
}

}  // namespace fpa
