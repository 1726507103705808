#include "tall/quadratic_model.hpp"

#include "runtime/sum.hpp"

namespace fpa {
namespace {

// Few problems take ten steps. One that takes this many more than it has slots is defeated by rounding.
constexpr Index kSpareNewtonSteps = 60;
// So is one that takes the work of this many factors of all slots, and this much more.
constexpr double kMostFactors = 20;
constexpr double kSpareModelWork = 2e7;
// At most this many slots enter in one step, or as many as are free: from afar, most would have to leave
// again. Where some are refused at once, as near twins are, no more try the next time than got in.
constexpr Index kEnteringAtOnce = 16;
constexpr Index kFewestEntering = 4;
// A step ends where the slope along it is within these shares of that at its start.
constexpr double kShortSlope = 0.1;
constexpr double kLongSlope = 0.01;
constexpr int kMostLengths = 80;
// Times the way between the last two levels.
constexpr double kFurthestAhead = 1.5;

// What a group's norm adds to the slope along a step d from z, which has these products.
struct NormAlong {
  double norm;
  double zz = 0;
  double zd = 0;
  double dd = 0;

  [[nodiscard]] double slope(double t) const {
    return norm *
           ((zd + t * dd) / std::sqrt(std::max(zz + t * (2 * zd + t * dd), 1e-30 * zz)) - zd / std::sqrt(zz));
  }
};

}  // namespace

QuadraticModel::QuadraticModel(Arrow given, Runtime& runtime)
    : hessian(std::move(given)),
      runtime_(runtime),
      factor_(hessian, runtime),
      stiffness_(hessian.size() - hessian.coupled),
      direction_(hessian.size()),
      product_(hessian.size()) {}

void QuadraticModel::move_to(std::span<const double> point, std::span<const double> gradient) {
  z.assign(point.begin(), point.end());
  q.assign(gradient.begin(), gradient.end());
  travelled = 0;
}

// The gradient is linear in z, so it needs a product only with the slots that stop at a limit.
void QuadraticModel::extrapolate(const SlotPenalty& penalty, double from, double to) {
  const double share = (to - from) / (from - std::exchange(before_.level, from));
  if (!(share > 0 && share < kFurthestAhead)) {
    before_.z = z;
    before_.q = q;
    return;
  }
  std::swap(z, before_.z);
  std::swap(q, before_.q);
  for (const auto& [now, last] : {std::pair(z.data(), before_.z.data()), {q.data(), before_.q.data()}})
    for_entries({0, hessian.size()},
                [=, out = now, at = last](Index j) { out[j] = at[j] + share * (at[j] - out[j]); });
  std::ranges::fill(direction_, 0.0);
  for (const auto& [h, slots] : penalty.blocks) {
    for (Index k = 0; k < h.size; ++k) {
      const Index slot = slots[k];
      const double end = h.clip(k, z[slot] * before_.z[slot] > 0 || h.vanishes() ? z[slot] : 0);
      direction_[slot] = end - std::exchange(z[slot], end);
    }
  }
  runtime_.work += hessian.add_times(direction_, q);
}

double QuadraticModel::least_eigenvalue(std::span<const Index> slots) {
  if (slots.size() != eigenvalue_.first)
    eigenvalue_ = {slots.size(), hessian.least_eigenvalue(slots, runtime_)};
  return eigenvalue_.second;
}

// On one block of coupled slots. A group's metric is Gershgorin's bound on its Hessian.
void QuadraticModel::proximal_step(const SlotBlock& block) {
  const Index size = block.h.size;
  std::vector<double> scratch(4 * size);
  double* x = scratch.data();
  double* g = x + size;
  double* metric = g + size;
  double* next = metric + size;
  block.gather(z, x);
  block.gather(q, g);
  for (Index k = 0; k < size; ++k) {
    const double* row = hessian.row(block.slots[k]);
    for (Index l = 0; l < size; ++l)
      metric[k] += std::abs(row[block.slots[l]]) / hessian.roots[block.slots[l]];
    metric[k] *= hessian.roots[block.slots[k]];
  }
  block.h.prox(x, g, metric, next);
  for (Index k = 0; k < size; ++k) {
    const Index slot = block.slots[k];
    const double move = next[k] - x[k];
    if (move == 0) continue;
    z[slot] = next[k];
    kernels().f64.combine({hessian.row(slot), 0, 1, hessian.coupled}, &move, q.data());
    for (Index other = hessian.coupled; other < hessian.size(); ++other)
      q[other] += move * hessian.row(other)[slot];
    travelled += std::abs(move) * hessian.roots[slot];
    runtime_.work += static_cast<double>(hessian.size());
  }
}

void QuadraticModel::settle_disjoint(const SlotPenalty& penalty) {
  if (stiffness_.empty()) return;
  std::ranges::fill(direction_, 0.0);
  for (const auto& [h, slots] : penalty.disjoint_blocks()) {
    const Index slot = *slots;
    double next = 0;
    h.prox(&z[slot], &q[slot], &hessian.diagonal[slot], &next);
    direction_[slot] = next - std::exchange(z[slot], next);
    travelled += std::abs(direction_[slot]) * hessian.roots[slot];
    const bool free = (next != 0 || h.l1 == 0) && next > h.low(0) && next < h.high(0);
    stiffness_[slot - hessian.coupled] = free ? hessian.diagonal[slot] + 2 * h.l2 : 0;
  }
  runtime_.work += hessian.add_times(direction_, q);
}

// Returns the greatest violation, in the units of `allowed`.
double QuadraticModel::find_free(const SlotPenalty& penalty, double allowed) {
  free_.clear();
  std::vector<FreeSlot> entering;
  std::vector<double> part(penalty.largest);
  double worst = 0;
  for (const SlotBlock& block : penalty.coupled_blocks()) {
    const BlockPenalty& h = block.h;
    double length = 0;
    if (h.norm > 0) {
      for (Index k = 0; k < h.size; ++k) length += z[block.slots[k]] * z[block.slots[k]];
      length = std::sqrt(length);
      if (length == 0) {
        block.gather(q, part.data());
        double root = 0;
        for (Index k = 0; k < h.size; ++k) root = std::max(root, hessian.roots[block.slots[k]]);
        worst = std::max(worst, h.excess(part.data()) / root);
        continue;
      }
    }
    for (Index k = 0; k < h.size; ++k) {
      const Index slot = block.slots[k];
      const double x = z[slot];
      if (x == 0 && std::abs(q[slot]) < h.l1) continue;
      const double tangent = h.norm > 0 ? h.norm / length : 0;
      const double smooth = q[slot] + (2 * h.l2 + tangent) * x;
      const bool inside = x > h.low(k) && x < h.high(k) && (x != 0 || h.l1 == 0);
      double side = std::copysign(1.0, x);  // of zero, on which it lies or to which it would go
      if (!inside) {
        const bool rises = x < h.high(k) && smooth + (x >= 0 ? h.l1 : -h.l1) < 0;
        side = (rises ? x >= 0 : x > 0) ? 1 : -1;
        if (!rises && !(x > h.low(k) && smooth + side * h.l1 > 0)) continue;
      }
      const double residual = smooth + side * h.l1;
      const double violation = std::abs(residual) / hessian.roots[slot];
      worst = std::max(worst, violation);
      if (!inside && violation <= allowed) continue;
      const double beyond = h.l1 > 0 ? 0 : kInfinity;  // how far past zero it may go
      (inside ? free_ : entering)
          .push_back({slot, residual, std::max(h.low(k), std::min(side * kInfinity, 0 - beyond)),
                      std::min(h.high(k), std::max(side * kInfinity, beyond)), 2 * h.l2,
                      h.norm > 0 ? block.slots : nullptr, tangent, h.norm > 0 ? x / length : 0});
    }
  }
  const Index count =
      std::min(std::ssize(entering), std::min(most_entering_, std::max(kEnteringAtOnce, std::ssize(free_))));
  entered_ = count;
  std::ranges::partial_sort(entering, entering.begin() + count, {}, [&](const FreeSlot& one) {
    return -std::abs(one.residual) / hessian.roots[one.slot];
  });
  free_.insert(free_.end(), entering.begin(), entering.begin() + count);
  return worst;
}

// Newton's step, bent at each limit that it meets. A share t of a step leaves the share 1 - t of the
// residual, so that needs no product with the Hessian.
void QuadraticModel::find_direction() {
  const Index count = std::ssize(free_);
  blocked_.clear();
  ends_.resize(count);
  for (Index k = 0; k < count; ++k) ends_[k] = z[free_[k].slot];
  std::ranges::fill(direction_, 0.0);
  std::vector<double> step(count);
  for (double left = 1;;) {
    for (Index k = 0; k < count; ++k) step[k] = -left * free_[k].residual;
    factor_.solve(free_, step);
    const auto limit = [&](Index k) { return step[k] > 0 ? free_[k].high : free_[k].low; };
    const auto reach = [&](Index k) {
      const double room = std::abs(limit(k) - ends_[k]);
      return room < std::abs(step[k]) ? room / std::abs(step[k]) : 1;
    };
    double share = 1;
    for (Index k = 0; k < count; ++k) share = std::min(share, reach(k));
    for (Index k = 0; k < count; ++k) {
      const bool stops = share < 1 && reach(k) <= share;
      direction_[free_[k].slot] += share * step[k];
      ends_[k] = stops ? limit(k) : std::clamp(ends_[k] + share * step[k], free_[k].low, free_[k].high);
      if (!stops) continue;
      blocked_.push_back(k);
      factor_.remove(free_[k].slot);
    }
    if (share == 1) return;
    left *= 1 - share;
  }
}

// The objective along the direction, with the disjoint slots at their best, is convex. Where the factor is
// exact and none of those comes or goes, its least is at 1.
double QuadraticModel::step_length(const SlotPenalty& penalty) {
  double start = 0;
  double bend = 0;
  for (const FreeSlot& one : free_) {
    const double move = direction_[one.slot];
    start += one.residual * move;
    bend += move * (product_[one.slot] + one.ridge * move);
  }
  if (!(start < 0)) return 0;
  std::vector<NormAlong> norms;
  for (Index i = 0; i < penalty.coupled && penalty.largest > 1; ++i) {
    const auto& [h, slots] = penalty.blocks[i];
    NormAlong along{h.norm};
    for (Index k = 0; k < h.size; ++k) {
      along.zz += z[slots[k]] * z[slots[k]];
      along.zd += z[slots[k]] * direction_[slots[k]];
      along.dd += direction_[slots[k]] * direction_[slots[k]];
    }
    if (h.norm > 0 && along.zz > 0) norms.push_back(along);
  }
  const auto slope_at = [&](double t) {
    double slope = start + t * bend;
    for (const NormAlong& along : norms) slope += along.slope(t);
    for (const auto& [h, slots] : penalty.disjoint_blocks()) {
      const double g = q[*slots] + t * product_[*slots];
      double next = 0;
      h.prox(&z[*slots], &g, &hessian.diagonal[*slots], &next);
      slope += product_[*slots] * (next - z[*slots]);
    }
    return slope;
  };
  // Regula falsi, in the Illinois form.
  double low = 0;
  double high = 1;
  double low_slope = start;
  double high_slope = slope_at(1);
  if (high_slope <= -kLongSlope * start) return 1;
  for (int count = 0; count < kMostLengths; ++count) {
    const double t = low + (high - low) * low_slope / (low_slope - high_slope);
    const double slope = slope_at(t);
    if (slope >= kShortSlope * start && slope <= -kLongSlope * start) return t;
    (slope < 0 ? low : high) = t;
    (slope < 0 ? low_slope : high_slope) = slope;
    (slope < 0 ? high_slope : low_slope) /= 2;
  }
  return low;
}

void QuadraticModel::take_step(double share) {
  for (std::size_t k = 0; k < free_.size(); ++k) {
    const FreeSlot& one = free_[k];
    const double move = share * direction_[one.slot];
    z[one.slot] = share == 1 ? ends_[k] : std::clamp(z[one.slot] + move, one.low, one.high);
    travelled += std::abs(move) * hessian.roots[one.slot];
  }
  for_entries({0, hessian.size()},
              [=, out = q.data(), by = product_.data()](Index j) { out[j] += share * by[j]; });
}

void QuadraticModel::newton_step(const SlotPenalty& penalty, bool again) {
  factor_.cover(free_, stiffness_, again);
  find_direction();
  if (entered_ > 0) {
    const Index refused =
        std::ranges::count_if(blocked_, [&](Index k) { return k >= std::ssize(free_) - entered_; });
    most_entering_ =
        std::max(refused == 0 ? std::max(most_entering_, 2 * entered_) : entered_ - refused, kFewestEntering);
  }
  std::ranges::fill(product_, 0.0);
  runtime_.work += hessian.add_times(direction_, product_);
  const double share = step_length(penalty);
  take_step(share);
  if (share == 1 || blocked_.empty()) return;
  // Short steps would bring these ever nearer to their limits, and never onto them.
  std::vector<bool> blocked(hessian.coupled);
  for (const Index k : blocked_) blocked[free_[k].slot] = true;
  for (const SlotBlock& block : penalty.coupled_blocks()) {
    if (block.h.size == 1 && blocked[*block.slots]) proximal_step(block);
  }
}

bool QuadraticModel::minimise(const SlotPenalty& penalty, double allowed) {
  const double most_work =
      runtime_.work + kSpareModelWork +
      kMostFactors * (Cholesky::work_to_append(0, hessian.coupled) +
                      static_cast<double>(hessian.size() * hessian.coupled * hessian.coupled) / 16);
  for (Index steps = 0; steps < kSpareNewtonSteps + hessian.coupled && runtime_.work < most_work; ++steps) {
    // A Newton step can take a group neither to zero nor from it.
    for (Index i = 0; i < penalty.coupled && penalty.largest > 1; ++i) {
      if (penalty.blocks[i].h.size > 1) proximal_step(penalty.blocks[i]);
    }
    settle_disjoint(penalty);
    const double violation = find_free(penalty, allowed);
    // On nearly dependent columns a small violation can hide a long step, so the first is always taken.
    if (violation <= allowed && steps > 0) return true;
    if (!(violation < kInfinity)) return false;
    newton_step(penalty, steps > 0);
  }
  return false;
}

}  // namespace fpa
