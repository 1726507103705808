#include "gap/repair.hpp"

#include <algorithm>
#include <array>
#include <numeric>

namespace fpa {
namespace {

// A gradient under this share of its column's and the slope's norms may be rounding.
constexpr double kGradientRounding = 1e-13;
// A column is doubtful if that rounding is this share of its penalty. The true rounding is a thousandth of
// it.
constexpr double kDoubtfulShare = 1e-7;
// A basis holds a copy of its columns, and their Gram matrix and its factor. Of more than that, a face that
// only has to descend takes the longest few: it is those that are likely to be nearly dependent.
constexpr double kMostFaceColumns = 5000;
constexpr double kMostFaceEntries = 1e9;
constexpr Index kLongestFew = 200;
constexpr int kMostDescents = 50;
constexpr int kMostDescentHalvings = 10;
// A descent that a kink or a bound may cut short takes this many Newton steps before it looks.
constexpr int kStepsBeforeLook = 2;

}  // namespace

std::vector<Index> Repair::unpenalised(double c) const {
  const Penalty& penalty = model_.penalty;
  std::vector<Index> blocks;
  for (Index i = 0; i < penalty.blocks() && (penalty.weighted() || c == 0); ++i) {
    // A concave penalty's tangent may vanish too.
    if (!penalty.intercept(i) && c * penalty.weight(i) == 0 && penalty.block(i, c).vanishes())
      blocks.push_back(i);
  }
  return blocks;
}

Repair::Choice Repair::choose(const Point& point, double c, Scope scope) const {
  const Penalty& penalty = model_.penalty;
  std::vector<double> gradient(point.x.size());
  if (penalty.bounded() || scope == Scope::doubtful) model_.matrix().transpose_times(point.slope, gradient);
  const double noise = kGradientRounding * model_.slope_norm([&](Index i) { return point.slope[i]; });
  Choice choice;
  std::vector<double> x(penalty.largest_block());
  const auto consider = [&](Index i) {
    const BlockPenalty h = penalty.block(i, c);
    penalty.gather(i, point.x.data(), x.data());
    const double length = std::sqrt(std::inner_product(x.data(), x.data() + h.size, x.data(), 0.0));
    for (Index k = 0; k < h.size; ++k) {
      const Index j = penalty.column(penalty.start(i) + k);
      const double rounding = noise * model_.magnitude(j);
      const double g = gradient[j];
      const bool inside = x[k] > h.low(k) && x[k] < h.high(k);
      double pull = (length > 0 ? h.norm * x[k] / length : 0) + 2 * h.l2 * x[k];
      pull += x[k] == 0 ? std::clamp(-g, -h.l1, h.l1) : std::copysign(h.l1, x[k]);
      const bool pressed = x[k] <= h.low(k) ? g + pull > rounding : g + pull < -rounding;
      const bool doubtful = scope == Scope::doubtful && rounding > kDoubtfulShare * (h.l1 + h.norm);
      const bool wanted = h.vanishes() || doubtful || (inside && (x[k] != 0 || (h.l1 == 0 && length > 0)));
      if (!wanted || model_.square(j) == 0 || h.low(k) == h.high(k) || (!inside && pressed)) continue;
      choice.columns.push_back(j);
      choice.pulls.push_back(pull);
      choice.floors.push_back(std::max(h.low(k), h.l1 > 0 && x[k] > 0 ? 0 : -kInfinity));
      choice.ceilings.push_back(std::min(h.high(k), h.l1 > 0 && x[k] < 0 ? 0 : kInfinity));
    }
  };
  for (const Index i : unpenalised(c)) consider(i);
  for (Index i = 0; i < penalty.blocks() && scope != Scope::unpenalised; ++i) {
    if (!penalty.block(i, c).vanishes()) consider(i);
  }
  return choice;
}

bool Repair::affordable(std::span<const Index> columns) const {
  Ranks& ranks = model_.runtime.ranks;
  const double count = ranks.sum(static_cast<double>(columns.size()));
  const double entries =
      ranks.alone() ? model_.matrix().entries(columns) : count * static_cast<double>(model_.matrix().rows());
  return count <= kMostFaceColumns && entries <= kMostFaceEntries && !model_.problem.reduction;
}

bool Repair::can_prove(std::span<const Index> blocks) const {
  const Penalty& penalty = model_.penalty;
  std::vector<Index> columns;
  for (const Index i : blocks) {
    for (Index p = penalty.start(i); p < penalty.start(i + 1); ++p) columns.push_back(penalty.column(p));
  }
  return affordable(columns);
}

Face* Repair::face_of(const Choice& choice) {
  if (!affordable(choice.columns)) return nullptr;
  if (model_.runtime.ranks.any(!face_ || face_->columns() != choice.columns))
    face_.emplace(model_, choice.columns);
  return face_->whole() ? &*face_ : nullptr;
}

Repair::Dual Repair::dual_of(const Doubt& doubt) const {
  Dual dual{doubt, std::vector<bool>(model_.matrix().cols())};
  for (const Index j : face_->columns()) dual.exact[j] = true;
  return dual;
}

std::optional<Repair::Dual> Repair::project(const Point& point, double c) {
  Face* face = face_of(choose(point, c, Scope::unpenalised));
  return face ? std::optional(dual_of(face->project(point))) : std::nullopt;
}

std::optional<Repair::Dual> Repair::relax(Point& point, double c, Scope scope,
                                          std::vector<double>& gradient) {
  // A face knows no bounds, so it must be told which ones hold.
  if (model_.runtime.ranks.any(model_.penalty.bounded())) polish_(unpenalised(c), c, point);
  const double rounding = objective(point, c).rounding;
  Choice choice = choose(point, c, scope);
  // Zero lies under a penalty too. It loses nothing against a negligible one, and suits dependent columns.
  if (scope == Scope::doubtful &&
      model_.penalty.value(point.x, c) < model_.runtime.options.tol * point.loss / 2)
    std::ranges::fill(choice.pulls, 0.0);
  Face* face = face_of(choice);
  const std::optional<Doubt> doubt =
      face ? face->minimise(point, choice.pulls, Face::kMostSteps) : std::nullopt;
  if (!doubt) return std::nullopt;
  gradient.resize(point.x.size());
  model_.matrix().transpose_times(point.slope, gradient);
  for (std::size_t p = 0; p < choice.columns.size(); ++p) gradient[choice.columns[p]] = -choice.pulls[p];
  Dual dual = dual_of(*doubt);
  dual.doubt.cost += rounding;
  // Nor does the doubt matter to a block or a coordinate that is far from leaving zero.
  const Penalty& penalty = model_.penalty;
  const double noise =
      doubt->distance + kGradientRounding * model_.slope_norm([&](Index i) { return point.slope[i]; });
  std::vector<double> g(penalty.largest_block());
  for (Index i = 0; i < penalty.blocks() && scope != Scope::unpenalised; ++i) {
    const BlockPenalty h = penalty.block(i, c);
    const auto column = [&](Index k) { return penalty.column(penalty.start(i) + k); };
    double error = 0;
    for (Index k = 0; k < h.size; ++k)
      error += point.x[column(k)] == 0 ? noise * model_.magnitude(column(k)) : kInfinity;
    penalty.gather(i, gradient.data(), g.data());
    const bool far = h.excess(g.data()) + error < 0;
    for (Index k = 0; k < h.size && !h.vanishes(); ++k) {
      const Index j = column(k);
      const double force = std::max(h.high(k) > 0 ? -g[k] : -kInfinity, h.low(k) < 0 ? g[k] : -kInfinity);
      const bool rests = point.x[j] == 0 && h.clip(k, 0) == 0 && force + noise * model_.magnitude(j) < h.l1;
      if (far || rests) dual.exact[j] = true;
    }
  }
  return dual;
}

// Each entry of u errs by about the unit roundoff times its terms. The errors' signs are not those of the
// slope, so their effect falls with the root of the row count, but no more than tenfold is counted on.
double Repair::rounding_of_objective(double terms, double slopes) const {
  const auto rows = static_cast<double>(model_.matrix().rows());
  return 1.1e-16 * std::max(0.1, 2 / std::sqrt(rows)) * terms * slopes;
}

Repair::Objective Repair::objective(const Point& point, double c) const {
  std::array sums{model_.penalty.value(point.x, c), 0.0};
  for (Index j = 0; j < std::ssize(point.x); ++j) sums[1] += std::abs(point.x[j]) * model_.magnitude(j);
  model_.runtime.ranks.sum(sums);
  return {point.loss + sums[0],
          rounding_of_objective(sums[1], model_.slope_norm([&](Index i) { return point.slope[i]; }))};
}

bool Repair::descend(Point& point, double c, Scope scope) {
  Ranks& ranks = model_.runtime.ranks;
  Objective now = objective(point, c);
  bool fell = false;
  std::vector<bool> stopped(point.x.size());
  bool clear = model_.loss.quadratic();  // the last step met no kink or bound, or one step is all it takes
  for (int count = 0; count < kMostDescents && !model_.runtime.out_of_time(); ++count) {
    const Choice all = choose(point, c, scope);
    if (count == 0 && scope == Scope::unpenalised && !affordable(all.columns)) {
      std::vector<Index> by_length = all.columns;
      std::ranges::stable_sort(by_length, std::greater(),
                               [&](Index j) { return model_.matrix().entries(j); });
      for (Index p = kLongestFew; p < std::ssize(by_length); ++p) stopped[by_length[p]] = true;
    }
    Choice choice;
    for (std::size_t p = 0; p < all.columns.size(); ++p) {
      if (stopped[all.columns[p]]) continue;
      choice.columns.push_back(all.columns[p]);
      for (const auto field : {&Choice::pulls, &Choice::floors, &Choice::ceilings})
        (choice.*field).push_back((all.*field)[p]);
    }
    Face* face = face_of(choice);
    if (!face) break;
    Point target = point;
    face->minimise(target, choice.pulls, clear ? Face::kMostSteps : kStepsBeforeLook);
    // The step ends where the first coordinate meets a kink or a bound, which then stays there.
    const auto limit = [&](std::size_t p) {
      return std::clamp(target.x[choice.columns[p]], choice.floors[p], choice.ceilings[p]);
    };
    const auto reach = [&](std::size_t p) {
      const Index j = choice.columns[p];
      return limit(p) == target.x[j] ? 1 : (limit(p) - point.x[j]) / (target.x[j] - point.x[j]);
    };
    double longest = 1;
    for (std::size_t p = 0; p < choice.columns.size(); ++p) longest = std::min(longest, reach(p));
    longest = -ranks.max(-longest);
    bool accepted = false;
    double t = longest;
    for (int halvings = 0; halvings < kMostDescentHalvings && !accepted; ++halvings, t /= 2) {
      Point trial = point;
      for (std::size_t j = 0; j < trial.x.size(); ++j) trial.x[j] += t * (target.x[j] - point.x[j]);
      trial.intercept += t * (target.intercept - point.intercept);
      for (std::size_t p = 0; p < choice.columns.size() && t < 1; ++p) {
        if (reach(p) > t) continue;
        trial.x[choice.columns[p]] = limit(p);
        stopped[choice.columns[p]] = true;
      }
      model_.penalty.project(trial.x);
      model_.refresh(trial);
      const Objective then = objective(trial, c);
      accepted = !ranks.any(!(then.value + then.rounding <= now.value + now.rounding));
      if (!accepted) continue;
      fell |= ranks.any(then.value < now.value * (1 - 1e-13) - then.rounding);
      now = then;
      point = std::move(trial);
    }
    if (!accepted || (longest == 1 && clear)) break;
    clear = longest == 1 || model_.loss.quadratic();
  }
  return fell;
}

}  // namespace fpa
