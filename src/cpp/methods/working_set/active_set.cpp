#include "methods/working_set/active_set.hpp"

#include <algorithm>

#include "design/storage.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

// The proximal term tau, for columns of norm 1: just above the rounding of the Gram matrix, so that a
// singular support (duplicates, more columns than rows) can be factored.
template <class Real>
constexpr double kRidge = std::is_same_v<Real, float> ? 1e-6 : 4e-15;
// Solves that a step is expected to need, beyond one for each unknown too many for the rows.
constexpr double kUsualSolves = 4;
// The work per unknown of the loops around a solve.
constexpr double kUnknownWork = 100;
// Where groups bend, one step does not end the solve, and its factor serves no other. So one that is too
// large for the cache is priced as this many.
constexpr Index kLargeFactor = 1000;
constexpr double kCurvedSteps = 6;
// The Gram matrix keeps columns that are not unknowns: about as many as are, but no more than this.
constexpr Index kMostIdle = 400;
constexpr double kShortestStep = 1e-3;
constexpr double kLongestStep = 1e3;

}  // namespace

template <class Real>
void ActiveSet<Real>::forget_pack() {
  gram_.clear();
  factor_.clear();
  factored_.clear();
  position_.clear();
}

template <class Real>
double ActiveSet<Real>::plan(const Quadratic<Real>& q) {
  unknowns_.clear();
  fresh_.clear();
  if (curved_) {
    factored_.clear();
    position_.clear();
    factor_.clear();
  }
  curved_ = false;
  Index kept = 0;
  double moves = 0;
  bool stiff = false;
  for (Index i = 0; i < std::ssize(q.set.blocks); ++i) {
    const auto& [h, first] = q.set.blocks[i];
    if (!h.separable() && std::all_of(&q.z[first], &q.z[first] + h.size, [](double z) { return z == 0; }))
      continue;
    curved_ |= !h.separable();
    stiff |= h.convexity() > 0;
    for (Index k = first; k < first + h.size; ++k) {
      if (q.z[k] <= q.floor_under(k, q.z[k]) || q.z[k] >= q.ceiling_over(k, q.z[k]) ||
          q.pack.facts(q.ids[k]).square == 0)
        continue;
      unknowns_.push_back({k, i});
      moves += q.work(k);
      const Index place = gram_.place(q.ids[k]);
      if (place < 0) fresh_.push_back(q.ids[k]);
      kept += place >= 0 && place < std::ssize(position_) && position_[place] >= 0;
    }
  }
  const Index count = std::ssize(unknowns_);
  if (count == 0 || count > largest_) return kInfinity;
  const Index size = factor_.size();
  const auto leaving = std::ranges::count_if(factored_, [](Index place) { return place >= 0; }) - kept;
  const auto area = static_cast<double>(count * count);
  const double updated_area = std::pow(size + count - kept, 2);
  const double anew = Cholesky::work_to_append(0, count) + 2 * area;
  const double updated = Cholesky::work_to_append(size, count - kept) +
                         static_cast<double>(leaving * size * size) / 3 + (count > kept ? updated_area : 0) +
                         4 * kUsualSolves * (updated_area - area);
  anew_ = curved_ || anew < updated;
  const auto surplus = static_cast<double>(stiff || curved_ ? 0 : std::max<Index>(count - q.pack.rank(), 0));
  return gram_.work_to_append(fresh_) +
         (anew_ ? anew : updated) * (curved_ && count > kLargeFactor ? kCurvedSteps : 1) +
         (kUsualSolves + 1.5 * surplus) * (area + kUnknownWork * static_cast<double>(count)) + 3 * moves;
}

// Brings the Gram matrix up to date, and describes the penalty around z.
template <class Real>
void ActiveSet<Real>::enter(const Quadratic<Real>& q) {
  if (gram_.size() + std::ssize(fresh_) >
      std::ssize(unknowns_) + std::min<Index>(std::ssize(unknowns_) + 64, kMostIdle)) {
    std::vector<Index> places;
    places.reserve(unknowns_.size());
    for (const Unknown& unknown : unknowns_) places.push_back(gram_.place(q.ids[unknown.k]));
    std::erase(places, -1);
    std::ranges::sort(places);
    gram_.keep(places);
    anew_ = true;
  }
  gram_.append(fresh_);
  residual_.assign(gram_.size(), 0.0);
  BlockPenalty::Expansion around{};
  Index block = -1;
  for (Unknown& u : unknowns_) {
    const auto& [h, first] = q.set.blocks[u.block];
    if (std::exchange(block, u.block) != u.block) around = h.expand(&q.z[first]);
    const double z = q.z[u.k];
    u.place = gram_.place(q.ids[u.k]);
    u.scale = gram_.inverse_norm(u.place);
    u.radial = around.radial(z) * u.scale;
    u.shift = kRidge<Real> + around.diagonal() * u.scale * u.scale;
    u.floor = q.floor_under(u.k, z);
    u.ceiling = q.ceiling_over(u.k, z);
    residual_[u.place] = (q.g[u.k] + around.slope(z)) * u.scale;
  }
}

// Makes the factor that of the unknowns which are not held.
template <class Real>
void ActiveSet<Real>::refactor() {
  if (anew_) {
    factor_.clear();
    factored_.clear();
    position_.clear();
  }
  position_.resize(gram_.size(), -1);
  std::vector<const Unknown*> members(factor_.size());
  for (const Unknown& u : unknowns_) {
    if (u.held) continue;
    if (position_[u.place] >= 0) {
      members[position_[u.place]] = &u;
    } else {
      members.push_back(&u);
    }
  }
  const Index old = factor_.size();
  for (Index i = old - 1; i >= 0; --i) {
    if (members[i] || factored_[i] < 0) continue;
    factor_.remove(i);
    position_[std::exchange(factored_[i], -1)] = -1;
  }
  // Removing costs least near the end, so those nearest a kink come last. Groups stay together.
  if (!curved_)
    std::sort(members.begin() + old, members.end(), [&](const Unknown* a, const Unknown* b) {
      return std::abs(target_[a->k]) * b->scale > std::abs(target_[b->k]) * a->scale;
    });
  for (Index i = old; i < std::ssize(members); ++i) factored_.push_back(members[i]->place);
  factor_.append(std::ssize(members) - old, kRidge<Real> / 4, [&](Index i, Range columns, double* out) {
    if (!members[i]) return static_cast<void>(std::fill_n(out, columns.size(), 0.0));
    const Unknown& u = *members[i];
    const Real* row = gram_.row(u.place);
    for (Index j = columns.begin; j < columns.end; ++j) out[j - columns.begin] = row[factored_[j]];
    for (Index j = columns.begin; j < columns.end && u.radial != 0 && members[j]->block == u.block; ++j) {
      out[j - columns.begin] -= u.radial * members[j]->radial;
    }
    if (columns.begin == i) out[0] += u.shift;
  });
  for (Index i = old; i < factor_.size(); ++i) {
    if (factor_.removed(i)) {
      factored_[i] = -1;
    } else {
      position_[factored_[i]] = i;
    }
  }
  for (Unknown& u : unknowns_) u.held = position_[u.place] < 0;
}

// out += factor times the unknown's column of the Hessian.
template <class Real>
void ActiveSet<Real>::add_column(const Unknown& unknown, double factor, std::vector<double>& out) const {
  dense_kernels<Real>().combine({gram_.row(unknown.place), 0, 1, gram_.size()}, &factor, out.data());
  out[unknown.place] += factor * unknown.shift;
  if (unknown.radial == 0) return;
  auto other = std::ranges::lower_bound(unknowns_, unknown.block, {}, &Unknown::block);
  for (; other != unknowns_.end() && other->block == unknown.block; ++other) {
    out[other->place] -= factor * unknown.radial * other->radial;
  }
}

// An unknown stops at a kink or a bound, and a whole group where it would pass by zero. The latest first.
template <class Real>
void ActiveSet<Real>::find_stops(const Quadratic<Real>& q) {
  stops_.clear();
  const Index count = std::ssize(unknowns_);
  for (Index begin = 0, end = 0; begin < count; begin = end) {
    double along = 0;
    double speed = 0;
    for (; end < count && unknowns_[end].block == unknowns_[begin].block; ++end) {
      const Unknown& u = unknowns_[end];
      along += u.radial == 0 ? 0 : u.radial * target_[u.k] / u.scale;
      speed += u.radial * direction_[u.place];
    }
    // Coordinates that rest on a bound away from zero keep their group away from it.
    const bool may_vanish = speed < 0 && (!q.set.blocks[unknowns_[begin].block].h.lower ||
                                          end - begin == q.set.blocks[unknowns_[begin].block].h.size);
    const double group_stop = may_vanish ? std::max(along, 0.0) / -speed : kInfinity;
    for (Index i = begin; i < end; ++i) {
      const Unknown& u = unknowns_[i];
      const double rate = direction_[u.place] * u.scale;
      const double end_point = target_[u.k] + rate;
      if (((end_point >= u.floor) & (end_point <= u.ceiling) & (group_stop >= 1)) | (rate == 0)) continue;
      stops_.emplace_back(std::min(((rate > 0 ? u.ceiling : u.floor) - target_[u.k]) / rate, group_stop), i);
    }
  }
  std::ranges::sort(stops_, std::greater());
}

// Solves, and moves the target to the first minimum along the bent direction. True if any unknown stopped.
template <class Real>
bool ActiveSet<Real>::follow(const Quadratic<Real>& q) {
  const Range places{0, gram_.size()};
  std::vector<double> solution(factor_.size());
  for (Index i = 0; i < factor_.size(); ++i) solution[i] = factored_[i] < 0 ? 0 : -residual_[factored_[i]];
  factor_.solve(solution);
  direction_.assign(places.end, 0.0);
  bent_.assign(places.end, 0.0);
  for (Index i = 0; i < factor_.size(); ++i) {
    if (factored_[i] < 0) continue;
    direction_[factored_[i]] = solution[i];
    bent_[factored_[i]] = -residual_[factored_[i]];
  }
  find_stops(q);
  const auto move = [&](Unknown& u, double t) {
    target_[u.k] = std::clamp(target_[u.k] + t * direction_[u.place] * u.scale, u.floor, u.ceiling);
  };
  double t = 0;
  Index stopped = 0;
  for (;; ++stopped) {
    const double slope = sum_over(places, [&](Index p) { return residual_[p] * direction_[p]; });
    const double curvature = sum_over(places, [&](Index p) { return bent_[p] * direction_[p]; });
    const double best = slope < 0 && curvature > 0 ? std::min(t - slope / curvature, 1.0) : t;
    const bool stops = !stops_.empty() && stops_.back().first <= best;
    const double until = stops ? stops_.back().first : best;
    for (Index p = 0; p < places.end; ++p) residual_[p] += (until - t) * bent_[p];
    t = until;
    if (!stops) break;
    Unknown& u = unknowns_[stops_.back().second];
    stops_.pop_back();
    const double rate = direction_[u.place] * u.scale;
    const double limit = rate > 0 ? u.ceiling : u.floor;
    if ((limit - target_[u.k]) / rate <= t) {
      target_[u.k] = limit;
    } else {
      move(u, t);
    }
    add_column(u, -std::exchange(direction_[u.place], 0), bent_);
    u.held = true;
  }
  for (Unknown& u : unknowns_) move(u, t);
  q.runtime.work +=
      static_cast<double>(4 * stopped * places.end) + kUnknownWork * static_cast<double>(unknowns_.size());
  if (stopped == 0) return false;
  const Index left = std::ranges::count(unknowns_, false, &Unknown::held);
  anew_ = Cholesky::work_to_append(0, left) + static_cast<double>(2 * left * left) <
          static_cast<double>(stopped * factor_.size() * factor_.size()) / 6;
  return true;
}

// The model above is not the subproblem where groups bend or the Gram matrix is rounded, so search towards
// the target on the subproblem itself.
template <class Real>
void ActiveSet<Real>::settle(Quadratic<Real>& q) {
  const Buffer<Real> image(q.pack.length());
  q.clear(image.data());
  q.add_move(q.z.data(), target_.data(), image.data());
  const double curvature = q.inner(image.data(), image.data());
  std::vector<double> trial(target_.size());
  const auto change_at = [&](double t) {
    if (t != 1) q.set.interpolate(q.z.data(), target_.data(), t, trial.data());
    return q.set.linear_change(q.g.data(), q.z.data(), (t == 1 ? target_ : trial).data()) +
           t * t * curvature / 2;
  };
  double t = 1;
  double change = change_at(t);
  while (!(change < 0)) {
    t /= 2;
    if (t < kShortestStep) return;
    change = change_at(t);
  }
  // Where columns are dependent to within the ridge, it has held the step far short of the minimum.
  double longest = t < 1 ? t : kLongestStep;
  for (const Unknown& u : unknowns_) {
    const double move = target_[u.k] - q.z[u.k];
    if (move != 0) longest = std::min(longest, ((move > 0 ? u.ceiling : u.floor) - q.z[u.k]) / move);
  }
  while (4 * t < longest && change_at(4 * t) < change) {
    t *= 4;
    change = change_at(t);
  }
  change_at(t);
  q.z = t == 1 ? target_ : trial;
  q.pack.add_image(image.data(), t, q.image);
}

template <class Real>
void ActiveSet<Real>::step(Quadratic<Real>& q) {
  q.rebase();
  target_ = q.z;
  enter(q);
  for (bool bent = true; bent; bent = follow(q) && !q.runtime.out_of_time()) refactor();
  settle(q);
}

template class ActiveSet<float>;
template class ActiveSet<double>;

}  // namespace fpa
