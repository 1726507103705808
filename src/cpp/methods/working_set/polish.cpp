#include "methods/working_set/polish.hpp"

namespace fpa {
namespace {

// Violations, as shares of the root of the loss: one that is rounding, and one that shows that the free
// subspace has left nothing to do.
constexpr double kRoundedViolation = 1e-15;
constexpr double kSolvedViolation = 1e-11;
// And one that will do while a Kink is widened.
constexpr double kStageViolation = 1e-6;

void polish_until(const LinearModel& model, std::span<const Index> blocks, double c, double share,
                  Point& point) {
  model.settle_intercept(point);
  const WorkingSet set(model.penalty, {blocks.begin(), blocks.end()}, c);
  if (!model.runtime.ranks.any(set.size() > 0)) return;
  model.matrix().hold(set.columns);
  ProximalNewton newton(model, true);
  std::vector<double> gradient(point.x.size());
  newton.differentiate(set, point, gradient);
  newton.exhaust(set, point, gradient, share * std::sqrt(point.loss));
}

}  // namespace

void polish(const LinearModel& model, std::span<const Index> blocks, double c, Point& point) {
  polish_until(model, blocks, c, kRoundedViolation, point);
}

void solve_unweighted(const LinearModel& model, FreeSubspace& free, Point& point) {
  std::vector<Index> blocks;
  for (Index i = 0; i < model.penalty.blocks(); ++i) {
    if (model.penalty.weight(i) == 0) blocks.push_back(i);
  }
  const bool factor = free.holds_factor(1);
  const auto solve = [&] {
    if (auto lower = factor ? free.lower_point(point, 1, FreeSubspace::Scope::unpenalised) : std::nullopt)
      point = std::move(*lower);
    polish_until(model, blocks, 0,
                 model.widened() ? kStageViolation
                 : factor        ? kSolvedViolation
                                 : kRoundedViolation,
                 point);
  };
  // NOLINTNEXTLINE(bugprone-float-loop-counter): the factors end at exactly 1
  for (double s = model.kink() ? model.kink()->first_widening(false) : 1; s > 1; s = Kink::next_widening(s)) {
    model.widen_kink(s, point);
    solve();
  }
  if (model.widened()) model.widen_kink(1, point);
  solve();
}

void polish_set(Iterate& iterate) {
  const LinearModel& model = iterate.model;
  const double unit = std::sqrt(model.origin().loss);
  std::vector<double>& x = iterate.point.x;
  iterate.newton.exhaust(iterate.set, iterate.point, iterate.screen.gradient(), kPolished * unit);
  // A step that takes a group to zero leaves rounding there.
  for (const auto& [h, first] : iterate.set.groups) {
    const auto columns = std::span(iterate.set.columns).subspan(first, h.size);
    double size = 0;
    for (const Index j : columns) size += std::abs(x[j]) * model.magnitude(j);
    if (size > kRoundedViolation * unit) continue;
    for (Index k = 0; k < h.size; ++k) x[columns[k]] = h.clip(k, 0);
  }
}

}  // namespace fpa
