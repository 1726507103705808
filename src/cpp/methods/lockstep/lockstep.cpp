#include "methods/lockstep/lockstep.hpp"

#include <numeric>

#include "gap/kkt.hpp"
#include "linalg/shuffle.hpp"
#include "runtime/widest.hpp"

namespace fpa {
namespace {

// A column whose variance is under this share of its mean square loses too many of float's digits to its
// mean.
constexpr double kLeastFloatVariance = 3e-3;
// A level under this share of the last one is approached by stages, each solved to this residual.
constexpr double kLockstepStage = 0.7;
constexpr double kLockstepStageTol = 2e-2;
constexpr int kMostLockstepStages = 30;
// A column joins the set if its gradient would pass its threshold, were it to grow by this multiple of that
// threshold's fall. It is read again once the second multiple would do so.
constexpr double kLikelyGrowth = 0.3;
constexpr double kPossibleGrowth = 3;
// And in any case, if it was within this share of its threshold.
constexpr float kNearShare = 0.95F;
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
// Against an entry of a pass over A: an entry in all lanes, a column of the set, and a row's loss.
constexpr double kLockstepEntryWork = 2;
constexpr double kLockstepColumnWork = 30;
constexpr double kLockstepRowWork = 60;

bool all_zero(const FloatLanes& lanes) {
  float size = 0;
#pragma omp simd reduction(+ : size)
  for (int l = 0; l < kLockstepLanes; ++l) size += std::abs(lanes.of[l]);  // NOLINT(modernize-loop-convert)
  return size == 0;
}

// Whether the column has one value on all of a lane's `rows` rows with weight.
bool constant_in_lane(std::span<const SparseEntry> column, std::span<const FloatLanes> weights, int lane,
                      Index rows) {
  float first = 0;
  for (const auto [i, value] : column) {
    if (weights[i].of[lane] == 0) continue;
    if (first != 0 && value != first) return false;
    first = value;
    --rows;
  }
  return rows == 0;
}

}  // namespace

Lockstep::Lockstep(const FloatColumns& columns, const Response& response, const Penalty& penalty,
                   bool standardize, Runtime& runtime)
    : columns_(columns),
      response_(response),
      penalty_(penalty),
      standardize_(standardize),
      runtime_(runtime),
      rows_(response),
      swept_slopes_(response.rows),
      weakness_(columns.size()),
      unit_thresholds_(columns.size()),
      peaks_(columns.size()),
      read_at_(columns.size()),
      in_set_(columns.size()) {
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

// A column's strength is the lane's share, times its standard deviation on the lane's rows if that is wanted.
bool Lockstep::find_strengths() {
  const auto weights = rows_.weights();
  LaneValues total{};
  std::array<Index, kLockstepLanes> counts{};
  for (const FloatLanes& w : weights) {
    each_lane([&](int l) {
      total[l] += w.of[l];
      counts[l] += w.of[l] > 0 ? 1 : 0;
    });
  }
  for (double& value : total) value = value > 0 ? 1 / value : 0;
  const double least = standardize_ || response_.intercept ? kLeastFloatVariance : -1;
  runtime_.work += 2 * kLockstepEntryWork * static_cast<double>(columns_.entries.size());
  return with_widest_vectors([&]() FPA_INLINE {
    for (Index j = 0; j < columns_.size(); ++j) {
      const Index original = columns_.originals[j];
      unit_thresholds_[j] = static_cast<float>(penalty_.weight(original) * penalty_.l1_ratio());
      if (penalty_.bounded() && penalty_.block(original, 0).low(0) == penalty_.block(original, 0).high(0))
        continue;
      LaneValues sums{};
      LaneValues squares{};
      for (const SparseEntry entry : columns_[j]) {
        const float* w = weights[entry.row].of;
        const double value = entry.value;
        each_lane([&](int l) {
          sums[l] += value * w[l];
          squares[l] += value * value * w[l];
        });
      }
      FloatLanes remote;  // NOLINT(cppcoreguidelines-pro-type-member-init)
      float* weakness = weakness_[j].of;
      const float scaled = standardize_ ? 1 : 0;
      each_lane([&](int l) {
        const auto square = static_cast<float>(squares[l] * total[l]);
        const auto variance = static_cast<float>((squares[l] - sums[l] * sums[l] * total[l]) * total[l]);
        const float inverse = 1 / (shares_.of[l] * std::sqrt(scaled * variance + (1 - scaled)));
        weakness[l] = square > 0 ? inverse : 0;
        remote.of[l] = variance < static_cast<float>(least) * square ? 1 : 0;
      });
      for (int l = 0; l < kLockstepLanes && !all_zero(remote); ++l) {
        if (remote.of[l] == 0) continue;
        if (!constant_in_lane(columns_[j], weights, l, counts[l])) return false;
        weakness[l] = 0;
      }
    }
    return true;
  });
}

bool Lockstep::start(std::span<const Result> fits, double level) {
  if (!find_strengths()) return false;
  std::vector<Index> numbers(fits.empty() ? 0 : penalty_.blocks());
  for (Index j = 0; j < columns_.size() && !fits.empty(); ++j) numbers[columns_.originals[j]] = j;
  std::vector<Index> places(fits.empty() ? 0 : columns_.size());
  for (int lane = 0; lane < std::ssize(fits); ++lane) {
    const Result& fit = fits[lane];
    if (!open_[lane]) continue;
    rows_.intercept[lane] = fit.intercept - response_.centre[0];
    for (std::size_t k = 0; k < fit.x.size(); ++k) {
      const Index j = numbers[fit.support->places[k]];
      if (!in_set_[j]) {
        places[j] = std::ssize(set_);
        add_column(j);
      }
      set_[places[j]].x.of[lane] = static_cast<float>(fit.x[k]);
    }
  }
  rows_.evaluate(set_);
  renew_model();
  loops_.weigh(set_.data(), std::ssize(set_), model_);
  level_ = level;
  screen(true);
  for (Index j = 0; j < columns_.size() && fits.empty(); ++j) {
    if (unit_thresholds_[j] > 0)
      level_ = std::max<double>(level_, (peaks_[j] - threshold(j, 0)) / unit_thresholds_[j]);
  }
  std::ranges::fill(read_at_, static_cast<float>(level_));
  return true;
}

void Lockstep::close(int lane) {
  open_[lane] = false;
  for (LockstepColumn& column : set_) column.x.of[lane] = column.strength.of[lane] = 0;
  for (Earlier& earlier : earlier_) earlier.level.of[lane] = earlier.step.of[lane] = 0;
  for (FloatLanes& weakness : weakness_) weakness.of[lane] = 0;
  rows_.close(lane);
}

void Lockstep::add_column(Index j) {
  const BlockPenalty h = penalty_.block(columns_.originals[j], level_ >= 0 ? level_ : 0);
  const auto narrow = [](double value) { return static_cast<float>(std::clamp(value, -1e30, 1e30)); };
  LockstepColumn column{columns_[j].data(),
                        static_cast<std::int32_t>(columns_[j].size()),
                        static_cast<std::int32_t>(j),
                        narrow(h.l1),
                        narrow(h.l2),
                        narrow(h.low(0)),
                        narrow(h.high(0)),
                        {},
                        {},
                        {},
                        {}};
  each_lane([&](int l) { column.strength.of[l] = weakness_[j].of[l] > 0 ? 1 / weakness_[j].of[l] : 0; });
  set_.push_back(column);
  earlier_.emplace_back();
  in_set_[j] = 1;
}

// The set becomes the union of the supports, and the columns that are likely to join one at this level.
void Lockstep::choose(double level) {
  const double likely = level - kLikelyGrowth * std::max(level_ - level, 0.0);
  screened_.clear();
  for (std::size_t k = 0; k < set_.size();) {
    const std::int32_t j = set_[k].number;
    if (all_zero(set_[k].x)) {
      screened_.push_back(j);
      in_set_[j] = 0;
      set_[k] = set_.back();
      earlier_[k] = earlier_.back();
      set_.pop_back();
      earlier_.pop_back();
      continue;
    }
    const BlockPenalty h = penalty_.block(columns_.originals[j], level);
    set_[k].l1 = static_cast<float>(std::min(h.l1, 1e30));
    set_[k++].l2 = static_cast<float>(std::min(h.l2, 1e30));
  }
  read_peaks();
  level_before_ = std::exchange(level_, level);
  const Index kept = std::ssize(set_);
  for (Index j = 0; j < columns_.size(); ++j) {
    if (peaks_[j] > threshold(j, likely) && !in_set_[j]) add_column(j);
  }
  loops_.weigh(set_.data() + kept, std::ssize(set_) - kept, model_);
}

// Reads the gradient of the columns outside the set: of all, or of those that may have come near moving.
void Lockstep::screen(bool all) {
  screened_.resize(columns_.size());
  Index count = 0;
  const auto level = static_cast<float>(level_);
  const auto growth = static_cast<float>(kPossibleGrowth);
  const auto base = static_cast<float>(penalty_.threshold(0));
  for (Index j = 0; j < columns_.size(); ++j) {
    screened_[count] = static_cast<std::int32_t>(j);
    const bool near = peaks_[j] >= base + unit_thresholds_[j] *
                                              (kNearShare * level - growth * std::abs(read_at_[j] - level));
    count += (all | near) & !in_set_[j];
  }
  screened_.resize(count);
  read_peaks();
}

void Lockstep::read_peaks() {
  const Index count = std::ssize(screened_);
  double entries = 0;
  for (const Index j : screened_) {
    read_at_[j] = static_cast<float>(level_);
    entries += static_cast<double>(columns_[j].size());
  }
  const double work = kLockstepEntryWork * entries + kLockstepColumnWork / 4 * static_cast<double>(count);
  runtime_.team.for_ranges(count, work, [&](Range range) {
    loops_.peaks(columns_.entries.data(), columns_.starts.data(), screened_.data() + range.begin,
                 range.size(), rows_.slopes().data(), weakness_.data(), peaks_.data());
  });
  runtime_.work += work;
}

// Returns where they begin in the set.
Index Lockstep::admit_violators() {
  screen(!(level_ < level_before_));
  const Index first = std::ssize(set_);
  for (const Index j : screened_) {
    if (peaks_[j] > threshold(j, level_)) add_column(j);
  }
  loops_.weigh(set_.data() + first, std::ssize(set_) - first, model_);
  return first;
}

void Lockstep::renew_model() {
  model_ = rows_.model(damping_);
  each_lane([&](int l) { model_.inverse_share.of[l] = 1 / shares_.of[l]; });
}

// Extrapolates from the last two levels. No coefficient changes its sign, or leaves zero.
void Lockstep::predict(double factor) {
  with_widest_vectors([&]() FPA_INLINE {
    const auto by = static_cast<float>(factor);
    for (std::size_t k = 0; k < set_.size(); ++k) {
      float* x = set_[k].x.of;
      float* before = earlier_[k].level.of;
      float* step = earlier_[k].step.of;
      const float lower = set_[k].lower;
      const float upper = set_[k].upper;
      each_lane([&](int l) {
        const float z = x[l] + by * (x[l] - before[l]);
        const float kept = z * x[l] > 0 ? z : 0;
        before[l] = step[l] = x[l];
        x[l] = kept < lower ? lower : kept > upper ? upper : kept;
      });
    }
  });
  step_intercept_ = rows_.intercept;
  each_lane([&](int l) { rows_.intercept[l] += factor * (step_intercept_[l] - level_intercept_[l]); });
  level_intercept_ = step_intercept_;
  if (factor > 0) search_line();
}

// Since the step began.
LaneValues Lockstep::penalty_change() const {
  return with_widest_vectors([&]() FPA_INLINE {
    FloatLanes change{};
    for (std::size_t k = 0; k < set_.size(); ++k) {
      const LockstepColumn& column = set_[k];
      const float* before = earlier_[k].step.of;
      each_lane([&](int l) {
        const float x = std::abs(column.x.of[l]);
        const float old = std::abs(before[l]);
        const float strength = column.strength.of[l];
        change.of[l] += (x - old) * strength *
                        (column.l1 + column.l2 * strength * model_.inverse_share.of[l] * (x + old));
      });
    }
    LaneValues wide{};
    std::ranges::copy(change.of, wide.begin());
    return wide;
  });
}

// Halves the step in each lane whose objective it has raised.
void Lockstep::search_line() {
  const LaneValues before = rows_.loss;
  for (int count = 0;; ++count) {
    rows_.evaluate(set_);
    runtime_.work += kLockstepRowWork * static_cast<double>(response_.rows);
    const LaneValues change = penalty_change();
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
    for (std::size_t k = 0; k < set_.size(); ++k) {
      float* x = set_[k].x.of;
      each_lane([&](int l) { x[l] += back.of[l] * (earlier_[k].step.of[l] - x[l]); });
    }
    for (int l = 0; l < kLockstepLanes; ++l) {
      if (open_[l]) rows_.intercept[l] += back.of[l] * (step_intercept_[l] - rows_.intercept[l]);
    }
  }
  renew_model();
}

// Over the set from `first` on, in a new random order if it moves. Goes on with the sums `before`.
LockstepSums Lockstep::sweep(bool moves, Index first, const LockstepSums& before) {
  LockstepSums sums = before;
  order_.resize(set_.size() - first);
  std::iota(order_.begin(), order_.end(), static_cast<std::int32_t>(first));
  if (moves) shuffle_in_place(order_, random_);
  sums.entries = 0;
  (moves ? loops_.sweep : loops_.measure)(set_.data(), order_.data(), std::ssize(order_), model_, sums);
  runtime_.work += kLockstepEntryWork * static_cast<double>(sums.entries) +
                   kLockstepColumnWork * static_cast<double>(order_.size());
  std::ranges::copy(sums.penalty.of, penalties_.begin());
  return sums;
}

// Each lane's weighted residual over its objective.
LaneValues Lockstep::residuals(const LockstepSums& sums) const {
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

// Goes on from the last sweep's point, along the line from the one before. The next sweep restores the
// bounds.
void Lockstep::add_momentum(const FloatLanes& momentum) {
  with_widest_vectors([&]() FPA_INLINE {
    const FloatLanes by = momentum;
    const auto push = [&](FloatLanes& now, FloatLanes& before) FPA_INLINE {
      each_lane([&](int l) {
        const float value = now.of[l];
        now.of[l] = value + (by.of[l] > 0 ? by.of[l] * (value - before.of[l]) : 0);
        before.of[l] = value;
      });
    };
    for (std::size_t k = 0; k < set_.size(); ++k) push(set_[k].x, earlier_[k].sweep);
    const auto slopes = rows_.slopes();
    for (std::size_t i = 0; i < slopes.size(); ++i) push(slopes[i], swept_slopes_[i]);
    push(model_.total_slope, swept_total_);
  });
}

// Minimises the model by sweeps, with Nesterov's momentum. A lane loses that when its moves grow.
void Lockstep::descend(const LaneValues& tols) {
  for (std::size_t k = 0; k < set_.size(); ++k) earlier_[k].step = set_[k].x;
  step_intercept_ = rows_.intercept;
  if (!rows_.quadratic()) loops_.weigh(set_.data(), std::ssize(set_), model_);
  LaneValues goals{};
  FloatLanes last_step{};
  LaneValues run{};
  for (int count = 0;; ++count) {
    LockstepSums sums = sweep(true);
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
    add_momentum(momentum);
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
    LockstepSums sums = sweep(false);
    const bool last = steps == kMostLockstepSteps || sweeps_ >= kMostLockstepSweeps;
    if (last || unfinished(sums).none()) sums = sweep(false, admit_violators(), sums);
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
  for (std::size_t k = 0; k < set_.size() && with_x; ++k) {
    if (set_[k].x.of[lane] != 0) entries.emplace_back(columns_.originals[set_[k].number], set_[k].x.of[lane]);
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
