#include "methods/lockstep/set.hpp"

#include <numeric>

#include "linalg/shuffle.hpp"
#include "runtime/widest.hpp"

namespace fpa {

void LockstepSet::add(Index j, const FloatLanes& strengths, double level) {
  const BlockPenalty h = penalty_.block(columns_.originals[j], level);
  const auto narrow = [](double value) { return static_cast<float>(std::clamp(value, -1e30, 1e30)); };
  set_.push_back({columns_[j].data(),
                  static_cast<std::int32_t>(columns_[j].size()),
                  static_cast<std::int32_t>(j),
                  narrow(h.l1),
                  narrow(h.l2),
                  narrow(h.low(0)),
                  narrow(h.high(0)),
                  {},
                  strengths,
                  {},
                  {}});
  earlier_.emplace_back();
}

std::vector<std::int32_t> LockstepSet::keep_supports(double level) {
  std::vector<std::int32_t> dropped;
  for (std::size_t k = 0; k < set_.size();) {
    const std::int32_t j = set_[k].number;
    if (all_zero(set_[k].x)) {
      dropped.push_back(j);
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
  return dropped;
}

void LockstepSet::close(int lane) {
  for (LockstepColumn& column : set_) column.x.of[lane] = column.strength.of[lane] = 0;
  for (Earlier& earlier : earlier_) earlier.level.of[lane] = earlier.step.of[lane] = 0;
}

void LockstepSet::weigh(const LockstepModel& model, Index first) {
  kernels().lockstep->weigh(set_.data() + first, size() - first, model);
}

void LockstepSet::begin_step() {
  for (std::size_t k = 0; k < set_.size(); ++k) earlier_[k].step = set_[k].x;
}

void LockstepSet::extrapolate(double factor) {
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
}

void LockstepSet::retreat(const FloatLanes& share) {
  for (std::size_t k = 0; k < set_.size(); ++k) {
    float* x = set_[k].x.of;
    each_lane([&](int l) { x[l] += share.of[l] * (earlier_[k].step.of[l] - x[l]); });
  }
}

LaneValues LockstepSet::penalty_change(const LockstepModel& model) const {
  return with_widest_vectors([&]() FPA_INLINE {
    FloatLanes change{};
    for (std::size_t k = 0; k < set_.size(); ++k) {
      const LockstepColumn& column = set_[k];
      const float* before = earlier_[k].step.of;
      each_lane([&](int l) {
        const float x = std::abs(column.x.of[l]);
        const float old = std::abs(before[l]);
        const float strength = column.strength.of[l];
        change.of[l] +=
            (x - old) * strength * (column.l1 + column.l2 * strength * model.inverse_share.of[l] * (x + old));
      });
    }
    LaneValues wide{};
    std::ranges::copy(change.of, wide.begin());
    return wide;
  });
}

LockstepSums LockstepSet::visit(bool moves, LockstepModel& model, LockstepSums sums) {
  const LockstepKernels& loops = *kernels().lockstep;
  sums.entries = 0;
  (moves ? loops.sweep : loops.measure)(set_.data(), order_.data(), std::ssize(order_), model, sums);
  runtime_.work += kLockstepEntryWork * static_cast<double>(sums.entries) +
                   kLockstepColumnWork * static_cast<double>(order_.size());
  return sums;
}

LockstepSums LockstepSet::sweep(LockstepModel& model) {
  order_.resize(set_.size());
  std::iota(order_.begin(), order_.end(), 0);
  shuffle_in_place(order_, random_);
  return visit(true, model, {});
}

LockstepSums LockstepSet::measure(LockstepModel& model, Index first, const LockstepSums& before) {
  order_.resize(set_.size() - first);
  std::iota(order_.begin(), order_.end(), static_cast<std::int32_t>(first));
  return visit(false, model, before);
}

void LockstepSet::add_momentum(const FloatLanes& momentum, LockstepModel& model, Index rows) {
  swept_slopes_.resize(rows);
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
    for (Index i = 0; i < rows; ++i) push(model.slope[i], swept_slopes_[i]);
    push(model.total_slope, swept_total_);
  });
}

}  // namespace fpa
