#include "methods/lockstep/lockstep.hpp"

#include "gap/kkt.hpp"

namespace fpa {
namespace {

// A level under this share of the last one is approached by stages, each solved to this residual.
constexpr double kLockstepStage = 0.7;
constexpr double kLockstepStageTol = 2e-2;
constexpr int kMostLockstepStages = 30;
// A column joins the set if its gradient would pass its threshold, were it to grow by this multiple of that
// threshold's fall.
constexpr double kLikelyGrowth = 0.3;
// Beyond these at one level, the working-set method is quicker, since it has Newton steps.
constexpr int kMostLockstepSteps = 25;
constexpr int kMostLockstepSweeps = 300;
// A model of a loss that is not quadratic is solved to no less than this share of its first residual.
constexpr double kModelReduction = 0.05;
// After k sweeps whose moves have shrunk, the momentum is k / (k + the delay), up to the first.
constexpr double kMostMomentum = 0.7;
constexpr double kMomentumDelay = 3;
// See LockstepRows::model. It rises by the factor after a step that fails, and falls after one that does not.
constexpr float kLeastDamping = 1e-4F;
constexpr float kDampingFactor = 4;
constexpr int kMostLockstepHalvings = 12;
// The share of the objective that is rounding.
constexpr double kFloatRounding = 1e-6;
// A row's loss in all lanes, against an entry of a pass over A.
constexpr double kLockstepRowWork = 60;

}  // namespace

Lockstep::Lockstep(const FloatColumns& columns, const Response& response, const Penalty& penalty,
                   bool standardize, Runtime& runtime)
    : columns_(columns),
      response_(response),
      penalty_(penalty),
      standardize_(standardize),
      runtime_(runtime),
      rows_(response),
      screen_(columns, rows_, penalty, runtime),
      set_(columns, penalty, runtime) {
  std::ranges::fill(shares_.of, 1.0F);
  std::ranges::fill(damping_.of, kLeastDamping);
}

bool Lockstep::can_solve(const Response& response, const Penalty& penalty) {
  if (response.outputs > 1 || !response.family->evaluate_lanes || penalty.grouped() || penalty.concave())
    return false;
  for (Index j = 0; j < penalty.blocks() && penalty.bounded(); ++j) {
    if (penalty.block(j, 0).clip(0, 0) != 0) return false;
  }
  return true;
}

bool Lockstep::open(int lane, std::span<const double> weights, double share) {
  if (!suits_float(share) || !rows_.open(lane, weights)) return false;
  shares_.of[lane] = static_cast<float>(share);
  open_[lane] = true;
  return true;
}

bool Lockstep::start(std::span<const Result> fits, double level) {
  if (!screen_.find_strengths(shares_, standardize_, response_.intercept)) return false;
  std::vector<Index> numbers(fits.empty() ? 0 : penalty_.blocks());
  for (Index j = 0; j < columns_.size() && !fits.empty(); ++j) numbers[columns_.originals[j]] = j;
  std::vector<Index> places(fits.empty() ? 0 : columns_.size(), -1);
  for (int lane = 0; lane < std::ssize(fits); ++lane) {
    const Result& fit = fits[lane];
    if (!open_[lane]) continue;
    rows_.intercept[lane] = fit.intercept - response_.centre[0];
    for (std::size_t k = 0; k < fit.x.size(); ++k) {
      const Index j = numbers[fit.support->places[k]];
      if (places[j] < 0) {
        places[j] = set_.size();
        add_column(j, level);
      }
      set_.columns()[places[j]].x.of[lane] = static_cast<float>(fit.x[k]);
    }
  }
  rows_.evaluate(set_.columns());
  renew_model();
  set_.weigh(model_);
  level_ = screen_.start(level, fits.empty());
  return true;
}

void Lockstep::close(int lane) {
  open_[lane] = false;
  set_.close(lane);
  screen_.close(lane);
  rows_.close(lane);
}

// The set becomes the union of the supports, and the columns that are likely to join one at this level.
void Lockstep::choose(double level) {
  const double likely = level - kLikelyGrowth * std::max(level_ - level, 0.0);
  screen_.leave(set_.keep_supports(level), level_);
  level_before_ = std::exchange(level_, level);
  admit(screen_.beyond(likely));
}

// Returns where they begin in the set.
Index Lockstep::admit(std::span<const Index> columns) {
  const Index first = set_.size();
  for (const Index j : columns) add_column(j, level_);
  set_.weigh(model_, first);
  return first;
}

void Lockstep::add_column(Index j, double level) {
  set_.add(j, screen_.strengths(j), level);
  screen_.enter(j);
}

void Lockstep::renew_model() {
  model_ = rows_.model(damping_);
  each_lane([&](int l) { model_.inverse_share.of[l] = 1 / shares_.of[l]; });
}

void Lockstep::predict(double factor) {
  set_.extrapolate(factor);
  step_intercept_ = rows_.intercept;
  each_lane([&](int l) { rows_.intercept[l] += factor * (step_intercept_[l] - level_intercept_[l]); });
  level_intercept_ = step_intercept_;
  if (factor > 0) search_line();
}

// Halves the step in each lane whose objective it has raised.
void Lockstep::search_line() {
  const LaneValues before = rows_.loss;
  for (int count = 0;; ++count) {
    rows_.evaluate(set_.columns());
    runtime_.work += kLockstepRowWork * static_cast<double>(response_.rows);
    const LaneValues change = set_.penalty_change(model_);
    FloatLanes back{};
    for (int l = 0; l < kLockstepLanes; ++l) {
      const bool fell = rows_.loss[l] + change[l] <= before[l] + kFloatRounding * (before[l] + penalties_[l]);
      if (!open_[l]) continue;
      if (count == 0)
        damping_.of[l] = std::clamp(damping_.of[l] * (fell ? 0.5F : kDampingFactor), kLeastDamping, 1.0F);
      back.of[l] = fell ? 0 : 0.5;
      if (!fell && count == kMostLockstepHalvings) close(l);
    }
    if (all_zero(back)) break;
    set_.retreat(back);
    for (int l = 0; l < kLockstepLanes; ++l) {
      if (open_[l]) rows_.intercept[l] += back.of[l] * (step_intercept_[l] - rows_.intercept[l]);
    }
  }
  renew_model();
}

// Each lane's weighted residual over its objective. Notes the penalties too.
LaneValues Lockstep::residuals(const LockstepSums& sums) {
  std::ranges::copy(sums.penalty.of, penalties_.begin());
  LaneValues relative{};
  for (int l = 0; l < kLockstepLanes; ++l) {
    if (!open_[l]) continue;
    const double slope = model_.total_slope.of[l];
    const double intercept = response_.intercept ? slope * slope / model_.total_curvature.of[l] : 0;
    relative[l] = weighted_residual(response_, {.residual = sums.residual.of[l] + intercept,
                                                .shortfall = sums.shortfall.of[l],
                                                .apart = sums.apart.of[l],
                                                .loss = rows_.loss[l],
                                                .origin_loss = rows_.origin_loss[l],
                                                .quadratic = rows_.quadratic()}) /
                  (rows_.loss[l] + sums.penalty.of[l]);
  }
  return relative;
}

// Minimises the model by sweeps, with Nesterov's momentum. A lane loses that when its moves grow.
void Lockstep::descend(const LaneValues& tols) {
  set_.begin_step();
  step_intercept_ = rows_.intercept;
  if (!rows_.quadratic()) set_.weigh(model_);
  LaneValues goals{};
  FloatLanes last_step{};
  LaneValues run{};
  for (int count = 0;; ++count) {
    const LockstepSums sums = set_.sweep(model_);
    const FloatLanes slope = std::exchange(model_.total_slope, {});  // the intercept is at its best
    const LaneValues now = residuals(sums);
    model_.total_slope = slope;
    FloatLanes momentum{};
    bool done = true;
    for (int l = 0; l < kLockstepLanes; ++l) {
      if (count == 0) goals[l] = std::max(tols[l], rows_.quadratic() ? 0 : kModelReduction * now[l]);
      done &= !(now[l] > goals[l]);
      run[l] = count > 0 && sums.step.of[l] < last_step.of[l] ? run[l] + 1 : 0;
      momentum.of[l] = static_cast<float>(std::min(run[l] / (run[l] + kMomentumDelay), kMostMomentum));
    }
    if (++sweeps_ >= kMostLockstepSweeps || done || runtime_.out_of_time()) break;
    last_step = sums.step;
    set_.add_momentum(momentum, model_, response_.rows);
  }
  for (int l = 0; l < kLockstepLanes && response_.intercept; ++l) {
    if (open_[l])
      rows_.intercept[l] -= static_cast<double>(model_.total_slope.of[l]) / model_.total_curvature.of[l];
  }
}

// Returns the lanes that do not get there.
Lockstep::Lanes Lockstep::approach(double level, const LaneValues& tols) {
  const double factor = (level - level_) / (level_ - level_before_);
  choose(level);
  predict(factor > 0 && factor <= 2 ? factor : 0);
  sweeps_ = 0;
  const auto unfinished = [&](const LockstepSums& sums) {
    const LaneValues now = residuals(sums);
    Lanes lanes;
    for (int l = 0; l < kLockstepLanes; ++l) lanes[l] = open_[l] && !(now[l] <= tols[l]);
    return lanes;
  };
  for (int steps = 1;; ++steps) {
    descend(tols);
    search_line();
    LockstepSums sums = set_.measure(model_);
    const bool last = steps == kMostLockstepSteps || sweeps_ >= kMostLockstepSweeps;
    if (last || unfinished(sums).none())
      sums = set_.measure(model_, admit(screen_.violators(level_, !(level_ < level_before_))), sums);
    if (runtime_.out_of_time()) return open_;
    if (const Lanes left = unfinished(sums); last || left.none()) return left;
  }
}

void Lockstep::solve(double level, const LaneValues& tols) {
  LaneValues loose{};
  for (int l = 0; l < kLockstepLanes; ++l) loose[l] = std::max(tols[l], kLockstepStageTol);
  const double far = std::log(level / level_) / std::log(kLockstepStage);
  const int stages = far > 1 ? static_cast<int>(std::min<double>(std::ceil(far), kMostLockstepStages)) : 1;
  for (int left = stages; left > 0 && open_.any(); --left) {
    const Lanes failed =
        left > 1 ? approach(level_ * std::pow(level / level_, 1.0 / left), loose) : approach(level, tols);
    for (int l = 0; l < kLockstepLanes; ++l) {
      if (failed[l]) close(l);
    }
  }
}

Result Lockstep::fit(int lane, bool with_x) const {
  std::vector<std::pair<Index, double>> entries;
  for (const LockstepColumn& column : set_.columns().first(with_x ? set_.size() : 0)) {
    if (column.x.of[lane] != 0) entries.emplace_back(columns_.originals[column.number], column.x.of[lane]);
  }
  std::ranges::sort(entries);
  Result result;
  result.support = Support{{}, penalty_.blocks()};
  for (const auto& [j, value] : entries) {
    result.support->places.push_back(j);
    result.x.push_back(penalty_.block(j, 0).clip(0, value));
  }
  result.intercept = response_.intercept ? rows_.intercept[lane] + response_.centre[0] : 0;
  result.objective = rows_.loss[lane] + penalties_[lane];
  return result;
}

}  // namespace fpa
