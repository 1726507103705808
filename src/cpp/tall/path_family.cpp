#include "tall/path_family.hpp"

#include <algorithm>

namespace fpa {
namespace {

// Without a guide, no member goes more than this many levels beyond the slowest. With one, the followers wait
// until it must stop, so that they share their passes and take long strides.
constexpr Index kFamilyDepth = 16;
// The Hessians on a guide's way are kept, one for every few levels. It goes only so far ahead that they fit
// in this.
constexpr double kKeptHessianBytes = 2e7;
constexpr double kLevelsPerHessian = 4;

}  // namespace

bool PathFamily::admit(std::span<const double> start, Index& room) {
  std::erase_if(members, [](const LanePath* path) { return path->given_up; });
  if (members.empty()) return false;
  LanePath& first = *members.front();
  const bool guides =
      !first.request.inexact && first.request.rows == Weighting{} &&
      std::ranges::any_of(members, [](const LanePath* path) { return path->request.inexact; });
  guide_ = guides ? &first : nullptr;
  first.leaves_trail = guides;
  std::erase_if(members, [&](LanePath* path) {
    const bool waits = path != &first && !path->started() && first.open() && first.first_fit.empty();
    if (!path->open() || waits || room == 0) return true;
    if (!path->started()) path->start_at(first.first_fit.empty() ? start : first.first_fit);
    --room;
    return false;
  });
  return !members.empty();
}

// As long as their levels are the same.
bool PathFamily::follows(const LanePath& path) const {
  if (!guide_ || !path.request.inexact || path.own_hessian || hessians_.empty()) return false;
  const Index ahead = path.solved - guide_->solved;
  const auto point = guide_->trail.find(path.solved);
  if (ahead < 0 ? point == guide_->trail.end() : ahead >= std::ssize(guide_->levels)) return false;
  return (ahead < 0 ? point->second.c : guide_->levels[ahead]) * path.request.share == path.levels.front();
}

PathFamily::Shared& PathFamily::nearest_to(Index level) {
  Shared* nearest = &hessians_.back();
  for (Shared& each : hessians_) {
    if (std::abs(each.sums->level - level) <= std::abs(nearest->sums->level - level)) nearest = &each;
  }
  return *nearest;
}

void PathFamily::find_misses(Shared& hessian, Range levels, const Layout& layout, Runtime& runtime) const {
  for (Index level = levels.begin; level < levels.end; ++level) {
    const auto point = guide_->trail.find(level);
    if (point == guide_->trail.end() || hessian.misses.contains(level)) continue;
    if (!hessian.on_all_rows) {
      hessian.on_all_rows =
          std::make_unique<Arrow>(TriangleView(layout, hessian.sums->triangles, Weighting::kNone), 1,
                                  std::vector(layout.size(), 1.0), std::span<const double>());
    }
    std::vector<double> negated = point->second.x;
    for (double& value : negated) value = -value;
    Miss& miss = hessian.misses[level] = {point->second.gradient};
    runtime.work += hessian.on_all_rows->add_times(negated, miss.gradient);
  }
  for (Index level = levels.begin + 1; level < levels.end; ++level) {
    if (!hessian.misses.contains(level - 1) || !hessian.misses.contains(level) ||
        !guide_->trail.contains(level - 1))
      continue;
    const TrailPoint& from = guide_->trail.at(level - 1);
    const TrailPoint& to = guide_->trail.at(level);
    const std::vector<double>& before = hessian.misses.at(level - 1).gradient;
    Miss& miss = hessian.misses.at(level);
    double missed = 0;
    double curvature = 0;
    double change = 0;
    for (Index slot = 0; slot < layout.size(); ++slot) {
      const double move = to.x[slot] - from.x[slot];
      missed += move * (miss.gradient[slot] - before[slot]);
      curvature += move * (to.gradient[slot] - from.gradient[slot]);
      change += move * to.gradient[slot];
    }
    miss.share = curvature > 0 ? std::abs(missed) / std::min(curvature, curvature - missed) : 0;
    miss.loss_change = std::abs(change);
  }
}

void PathFamily::forget_before(Index level) {
  if (guide_) guide_->trail.erase(guide_->trail.begin(), guide_->trail.lower_bound(level - 1));
  if (hessians_.empty()) return;
  const Index first = nearest_to(level).sums->level;
  hessians_.remove_if([&](const Shared& each) { return each.sums->level < first; });
  // Of two at one level, the later is the better.
  hessians_.remove_if([&](const Shared& each) { return &nearest_to(each.sums->level) != &each; });
}

std::vector<PathFamily::Turn> PathFamily::plan_turns(const Layout& layout, Runtime& runtime) {
  const Index slowest = std::ranges::min(members, {}, &LanePath::solved)->solved;
  forget_before(members.size() == 1 && !guide_ ? std::numeric_limits<std::int32_t>::max() : slowest);
  const double bytes =
      8.0 *
      static_cast<double>(layout.area() * (hessians_.empty() ? 1 : hessians_.back().sums->triangles.sets));
  const Index lead =
      std::max(static_cast<Index>(kLevelsPerHessian * kKeptHessianBytes / bytes), 2 * kFamilyDepth);
  const Index sharing_lanes = std::ranges::count_if(
      members, [](const LanePath* path) { return !path->request.inexact && !path->own_hessian; });
  const bool guide_is_ahead = guide_ && (!guide_->open() || guide_->solved >= slowest + lead - kFamilyDepth);
  const bool any_follows = std::ranges::any_of(members, [&](const LanePath* path) { return follows(*path); });
  std::vector<Turn> turns;
  for (LanePath* path : members) {
    Turn turn{
        nullptr,
        std::max<Index>((kFitLanes - 1) / (path->own_hessian ? 1 : std::max<Index>(sharing_lanes, 1)), 1),
        slowest + (members.size() == 1 || (path == guide_ && any_follows) ? lead : kFamilyDepth) -
            path->solved};
    const bool guided = follows(*path);
    if (guided) turn.depth = guide_is_ahead ? guide_->solved - path->solved : 0;
    path->misses = nullptr;
    if (path->request.inexact && !path->own_hessian && !hessians_.empty()) {
      Shared& hessian = nearest_to(path->next_level());
      if (hessian.sums->anchor != path->anchor && turn.depth > 0) turn.hessian = hessian.sums.get();
      if (guided) path->misses = &hessian.misses;
      if (guided && turn.depth > 0)
        find_misses(hessian, {path->solved - 1, path->solved + std::min(turn.depth, kFamilyDepth)}, layout,
                    runtime);
    }
    turns.push_back(turn);
  }
  return turns;
}

}  // namespace fpa
