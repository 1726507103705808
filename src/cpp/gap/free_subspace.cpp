#include "gap/free_subspace.hpp"

#include <algorithm>

namespace fpa {
namespace {

// A gradient under this share of its column's and the slope's norms may be rounding.
constexpr double kGradientRounding = 1e-13;
// A column is in the scope `rounded` if that is this share of its penalty. The true rounding is a thousandth
// of it.
constexpr double kRoundedShare = 1e-7;
// A basis holds a copy of its columns' non-zeros. More columns than its border can hold are tried only if a
// row has at most the second many of them.
constexpr double kMostSubspaceEntries = 1e9;
constexpr double kMostEntriesPerRow = 200;
// Columns with at most this share of non-zeros may well be a factor.
constexpr double kDensestFactor = 0.25;
// Of more than it can hold, a descent takes the longest few: it is those that are likely to be nearly
// dependent.
constexpr Index kLongestFew = 200;
constexpr int kMostDescents = 50;
constexpr int kMostDescentHalvings = 10;
// A descent that a kink or a bound may cut short takes this many Newton steps before it looks.
constexpr int kStepsBeforeLook = 2;

bool any_bounded(const LinearModel& model, std::span<const Index> blocks) {
  const auto bounded = [&](Index i) {
    const BlockPenalty h = model.penalty.block(i, 0);
    for (Index k = 0; k < h.size; ++k) {
      if (h.bounded(k)) return true;
    }
    return false;
  };
  return model.runtime.ranks.any(model.penalty.bounded() && std::ranges::any_of(blocks, bounded));
}

}  // namespace

std::vector<double> FreeSubspace::Choice::slopes() const {
  std::vector<double> values(pieces.size());
  std::ranges::transform(pieces, values.begin(), &BlockPenalty::Piece::slope);
  return values;
}

FreeSubspace::Choice FreeSubspace::Choice::without(const std::vector<bool>& stopped) const {
  Choice rest;
  for (Index p = 0; p < std::ssize(columns); ++p) {
    if (stopped[columns[p]]) continue;
    rest.columns.push_back(columns[p]);
    rest.pieces.push_back(pieces[p]);
    rest.unpenalised += p < unpenalised ? 1 : 0;
  }
  return rest;
}

const FreeSubspace::Census& FreeSubspace::census(double c) {
  std::optional<Census>& known = censuses_[c > 0 ? 1 : 0];
  if (known) return *known;
  Ranks& ranks = model_.runtime.ranks;
  std::vector<Index> columns = model_.penalty.columns_of(model_.penalty.unpenalised(c));
  std::erase_if(columns, [&](Index j) { return model_.square(j) == 0; });
  Census found{.count = ranks.sum(static_cast<double>(columns.size()))};
  const auto rows = static_cast<double>(model_.matrix().rows());
  const bool many = found.count > Basis::kLargestBorder;
  found.provable = found.count <= rows + Basis::kLargestBorder;
  if (!found.provable || found.count < static_cast<double>(model_.problem.plan.fewest_levels))
    return known.emplace(found);
  const double entries = ranks.sum(model_.nonzeros(columns));
  found.sparse = entries <= kDensestFactor * found.count * static_cast<double>(model_.storage.rows());
  found.provable = entries <= kMostSubspaceEntries && (!many || entries <= kMostEntriesPerRow * rows);
  if (found.provable && many) {
    const Index count = std::ssize(columns);
    found.provable = subspace_.emplace(model_, std::move(columns), count).state() != Basis::State::too_large;
  }
  return known.emplace(found);
}

bool FreeSubspace::can_prove(double c) { return census(c).provable; }

bool FreeSubspace::holds_factor(double c) {
  if (!census(c).provable || !census(c).sparse || any_bounded(model_, model_.penalty.unpenalised(c)))
    return false;
  const Subspace* subspace = subspace_of(choose(model_.origin(), c, Scope::unpenalised), c);
  return subspace && subspace->has_disjoint();
}

FreeSubspace::Choice FreeSubspace::choose(const Point& point, double c, Scope scope) const {
  const Penalty& penalty = model_.penalty;
  const std::vector<Index> unpenalised = penalty.unpenalised(c);
  const bool differentiates = scope == Scope::unpenalised ? any_bounded(model_, unpenalised)
                                                          : penalty.bounded() || scope == Scope::rounded;
  const std::vector<double> gradient =
      differentiates ? model_.gradient(point.slope) : std::vector<double>(point.x.size());
  const double noise = differentiates ? kGradientRounding * model_.slope_norm(point.slope) : 0;
  Choice choice;
  std::vector<double> x(penalty.largest_block());
  const auto consider = [&](Index i) {
    const BlockPenalty h = penalty.block(i, c);
    penalty.gather(i, point.x.data(), x.data());
    const BlockPenalty::Expansion around = h.expand(x.data());
    for (Index k = 0; k < h.size; ++k) {
      const Index j = penalty.column(penalty.start(i) + k);
      const double rounding = noise * model_.magnitude(j);
      const BlockPenalty::Piece piece = h.piece(around, k, x[k], gradient[j]);
      const double force = gradient[j] + piece.slope;
      const bool inside = x[k] > h.low(k) && x[k] < h.high(k);
      const bool pressed = x[k] <= h.low(k) ? force > rounding : force < -rounding;
      const bool rounded = scope == Scope::rounded && rounding > kRoundedShare * h.strength();
      const bool wanted = h.vanishes() || rounded || (inside && piece.in_support);
      if (!wanted || model_.square(j) == 0 || h.low(k) == h.high(k) || (!inside && pressed)) continue;
      choice.columns.push_back(j);
      choice.pieces.push_back(piece);
    }
  };
  for (const Index i : unpenalised) consider(i);
  choice.unpenalised = std::ssize(choice.columns);
  for (Index i = 0; i < penalty.blocks() && scope != Scope::unpenalised; ++i) {
    if (!penalty.block(i, c).vanishes()) consider(i);
  }
  return choice;
}

Subspace* FreeSubspace::subspace_of(const Choice& choice, double c) {
  // A Gram matrix's error is bounded only along the unpenalised columns.
  if (model_.problem.reduction && std::ssize(choice.columns) > choice.unpenalised) return nullptr;
  Ranks& ranks = model_.runtime.ranks;
  // The census vouches for the unpenalised columns, or else they count as the others do.
  const auto others = std::span(choice.columns).subspan(can_prove(c) ? choice.unpenalised : 0);
  auto count = static_cast<double>(others.size());
  double entries = model_.matrix().entries(others);
  ranks.sum_each(count, entries);
  if (count > Basis::kLargestBorder || entries > kMostSubspaceEntries) return nullptr;
  if (ranks.any(!subspace_ || subspace_->columns() != choice.columns ||
                subspace_->unpenalised() != choice.unpenalised))
    subspace_.emplace(model_, choice.columns, choice.unpenalised);
  return subspace_->state() == Basis::State::whole ? &*subspace_ : nullptr;
}

DualPoint FreeSubspace::dual_of(const DualError& error) const {
  DualPoint dual{error, std::vector<bool>(model_.matrix().cols())};
  for (const Index j : subspace_->columns()) dual.exact[j] = true;
  return dual;
}

std::optional<DualPoint> FreeSubspace::project(const Point& point, double c) {
  Subspace* subspace = subspace_of(choose(point, c, Scope::unpenalised), c);
  return subspace ? std::optional(dual_of(subspace->project(point))) : std::nullopt;
}

std::optional<FreeSubspace::Minimum> FreeSubspace::minimum(const Point& from, double c, Scope scope) {
  Minimum minimum{from};
  Point& point = minimum.point;
  // A subspace knows no bounds, so it must be told which ones hold.
  if (const auto blocks = model_.penalty.unpenalised(c); any_bounded(model_, blocks))
    polish_(blocks, c, point);
  const double rounding = model_.objective(point, c).rounding;
  const Choice choice = choose(point, c, scope);
  std::vector<double> slopes = choice.slopes();
  // Zero lies under a penalty too. It loses nothing against a negligible one, and suits dependent columns.
  if (scope == Scope::rounded &&
      model_.penalty.value(point.x, c) < model_.runtime.options.tol * point.loss / 2)
    std::ranges::fill(slopes, 0.0);
  Subspace* subspace = subspace_of(choice, c);
  const auto error = subspace ? subspace->minimise(point, slopes, Subspace::kMostSteps) : std::nullopt;
  if (!error) return std::nullopt;
  minimum.gradient = model_.gradient(point.slope);
  minimum.dual = dual_of(*error);
  // A dependent column's product is derived from the others'. Where those are nearly dependent too, that has
  // fewer digits than the product itself.
  const double noise = error->distance + kGradientRounding * model_.slope_norm(point.slope);
  for (Index p = 0; p < std::ssize(slopes); ++p) {
    const Index j = choice.columns[p];
    const bool agrees = std::abs(minimum.gradient[j] + slopes[p]) <= 2 * noise * model_.magnitude(j);
    minimum.dual.exact[j] = p < choice.unpenalised || agrees;
    if (minimum.dual.exact[j]) minimum.gradient[j] = -slopes[p];
  }
  minimum.dual.error.cost += rounding;
  if (scope != Scope::unpenalised) exempt_resting(minimum, c);
  return minimum;
}

// The error does not matter to a block or a coordinate that is far from leaving zero.
void FreeSubspace::exempt_resting(Minimum& minimum, double c) const {
  const Penalty& penalty = model_.penalty;
  const std::vector<double>& x = minimum.point.x;
  const double noise =
      minimum.dual.error.distance + kGradientRounding * model_.slope_norm(minimum.point.slope);
  std::vector<double> g(penalty.largest_block());
  for (Index i = 0; i < penalty.blocks(); ++i) {
    const BlockPenalty h = penalty.block(i, c);
    const auto column = [&](Index k) { return penalty.column(penalty.start(i) + k); };
    double error = 0;
    for (Index k = 0; k < h.size; ++k)
      error += x[column(k)] == 0 ? noise * model_.magnitude(column(k)) : kInfinity;
    penalty.gather(i, minimum.gradient.data(), g.data());
    const bool far = h.excess(g.data()) + error < 0;
    for (Index k = 0; k < h.size && !h.vanishes(); ++k) {
      const Index j = column(k);
      const bool rests =
          x[j] == 0 && h.clip(k, 0) == 0 && h.own_excess(k, g[k]) + noise * model_.magnitude(j) < 0;
      if (far || rests) minimum.dual.exact[j] = true;
    }
  }
}

// The step ends where the first coordinate meets a kink or a bound, which is then `stopped` there. Returns
// the share of the way to that place, or -1 if no step keeps V from rising.
double FreeSubspace::step_towards(const Point& target, const Choice& choice, double c, Point& point,
                                  std::vector<bool>& stopped) {
  Ranks& ranks = model_.runtime.ranks;
  const auto limit = [&](std::size_t p) {
    return std::clamp(target.x[choice.columns[p]], choice.pieces[p].floor, choice.pieces[p].ceiling);
  };
  const auto share = [&](std::size_t p) {
    const Index j = choice.columns[p];
    return limit(p) == target.x[j] ? 1 : (limit(p) - point.x[j]) / (target.x[j] - point.x[j]);
  };
  double longest = 1;
  for (std::size_t p = 0; p < choice.columns.size(); ++p) longest = std::min(longest, share(p));
  longest = -ranks.max(-longest);
  const LinearModel::Objective now = model_.objective(point, c);
  double t = longest;
  for (int halvings = 0; halvings < kMostDescentHalvings; ++halvings, t /= 2) {
    Point trial;
    trial.x = point.x;
    for (std::size_t j = 0; j < trial.x.size(); ++j) trial.x[j] += t * (target.x[j] - point.x[j]);
    trial.intercept = point.intercept + t * (target.intercept - point.intercept);
    for (std::size_t p = 0; p < choice.columns.size() && t < 1; ++p) {
      if (share(p) > t) continue;
      trial.x[choice.columns[p]] = limit(p);
      stopped[choice.columns[p]] = true;
    }
    model_.penalty.project(trial.x);
    model_.refresh(trial);
    const LinearModel::Objective then = model_.objective(trial, c);
    if (ranks.any(!(then.value + then.rounding <= now.value + now.rounding))) continue;
    point = std::move(trial);
    return longest;
  }
  return -1;
}

std::optional<Point> FreeSubspace::lower_point(const Point& from, double c, Scope scope) {
  Point point = from;
  std::vector<bool> stopped(point.x.size());
  if (scope == Scope::unpenalised && !can_prove(c)) {
    std::vector<Index> by_length = choose(point, c, scope).columns;
    std::ranges::stable_sort(by_length, std::greater(), [&](Index j) { return model_.matrix().entries(j); });
    for (Index p = kLongestFew; p < std::ssize(by_length); ++p) stopped[by_length[p]] = true;
  }
  // The last step met no kink or bound, or none can be met, or one step is all it takes.
  bool clear = model_.loss.quadratic() || (scope == Scope::unpenalised && holds_factor(c));
  for (int count = 0; count < kMostDescents && !model_.runtime.out_of_time(); ++count) {
    const Choice choice = choose(point, c, scope).without(stopped);
    Subspace* subspace = subspace_of(choice, c);
    if (!subspace) break;
    Point target = point;
    std::vector<double> slopes = choice.slopes();
    subspace->minimise(target, slopes, clear ? Subspace::kMostSteps : kStepsBeforeLook);
    const double way = step_towards(target, choice, c, point, stopped);
    if (way < 0 || (way == 1 && clear)) break;
    clear = way == 1 || model_.loss.quadratic();
  }
  const LinearModel::Objective then = model_.objective(point, c);
  const double before = model_.objective(from, c).value;
  if (!model_.runtime.ranks.any(then.value < before * (1 - 1e-13) - then.rounding)) return std::nullopt;
  return point;
}

}  // namespace fpa
