#include "methods/working_set/recovery.hpp"

namespace fpa {
namespace {

// Iterations in a row that improve no figure, before the run has stalled.
constexpr int kPatience = 3;
// A run this long is creeping along one direction, so it doubles its last stretch up to this many times.
constexpr int kLongPatience = 40;
constexpr int kMostDoublings = 20;
// Few runs take this many iterations. One that does looks for a direction that unpenalised columns hide.
constexpr int kHiddenInterval = 8;
constexpr int kMostRescues = 4;

}  // namespace

void Recovery::begin(const Progress& figures) { level_ = {figures, figures}; }

bool Recovery::double_last_stretch(Iterate& iterate) {
  int count = 0;
  while (count < kMostDoublings && iterate.extrapolate(earlier_, 1)) ++count;
  return count > 0;
}

// The model's ridge hides the way between nearly dependent columns, and the free subspace sees only the
// unpenalised ones. So the two take turns, and each turn first goes on along the last, as in the method of
// parallel tangents.
bool Recovery::descend_unpenalised(Iterate& iterate) {
  const LinearModel& model = iterate.model;
  Waypoint here;
  iterate.mark(here);
  if (level_.hidden && earlier_.c == iterate.c) double_last_stretch(iterate);
  earlier_ = std::move(here);
  std::optional<Point> lower;
  if (model.runtime.ranks.any(!model.penalty.unpenalised(iterate.c).empty()))
    lower = free_.lower_point(iterate.point, iterate.c, FreeSubspace::Scope::unpenalised);
  level_.hidden |= lower.has_value();
  if (level_.hidden) iterate.move_to(std::move(lower ? *lower : iterate.point));
  return level_.hidden;
}

bool Recovery::help(Iterate& iterate, StoppingRule& rule) {
  const int count = level_.since_milestone;
  if (rule.proof() && (level_.hidden || (count + 1) % kHiddenInterval == 0))
    return descend_unpenalised(iterate);
  if (count == kLongPatience / 2) iterate.mark(earlier_);
  return count == kLongPatience - 2 && double_last_stretch(iterate);
}

bool Recovery::correct(Iterate& iterate, StoppingRule& rule) {
  const DualityGap* proof = rule.proof();
  if (!proof || !proof->misled() || (level_.rescues > 0 && !proof->gapless()) || !rescue(iterate, rule))
    return false;
  return level_.hidden = true;
}

bool Recovery::stalls(const Progress& figures, double tol) {
  Progress& best = level_.best;
  const bool better = figures.objective < best.objective * (1 - 1e-14) || figures.gap < 0.9 * best.gap ||
                      figures.stationarity < 0.9 * best.stationarity;
  if (better) {
    best.objective = std::min(best.objective, figures.objective);
    best.gap = std::fmin(best.gap, figures.gap);
    best.stationarity = std::min(best.stationarity, figures.stationarity);
  }
  level_.fruitless = better ? 0 : level_.fruitless + 1;
  if (++level_.since_milestone == kLongPatience) {
    // Rounding can also let the objective creep for ever, as on columns that are dependent to within it.
    const Progress before = std::exchange(level_.milestone, best);
    level_.since_milestone = 0;
    if (best.objective >= before.objective * (1 - tol / 10) && !(best.gap < before.gap / 2) &&
        best.stationarity >= before.stationarity / 2)
      level_.fruitless = kPatience;
  }
  if (level_.fruitless < kPatience) return false;
  level_.fruitless = 0;
  return true;
}

bool Recovery::rescue(Iterate& iterate, StoppingRule& rule) {
  using Scope = FreeSubspace::Scope;
  const LinearModel& model = iterate.model;
  const double c = iterate.c;
  DualityGap* proof = rule.proof();
  if (!proof || ++level_.rescues > kMostRescues || model.problem.reduction) return false;
  const bool on_support = model.runtime.ranks.alone() && !proof->gapless();
  const bool on_unpenalised = model.runtime.ranks.any(!model.penalty.unpenalised(c).empty());
  if (!on_support && !on_unpenalised) return false;
  const auto gap = [&] { return model.objective(iterate.point, c).value - proof->lower_bound(); };
  const double before = gap();
  std::optional<Point> lower;
  if (on_support) lower = free_.lower_point(iterate.point, c, Scope::support);
  if (!lower && on_unpenalised) lower = free_.lower_point(iterate.point, c, Scope::unpenalised);
  if (lower) iterate.move_to(std::move(*lower));
  proof->tighten(iterate.point);
  return lower || gap() < before / 2;
}

}  // namespace fpa
