#include "methods/working_set/iterate.hpp"

namespace fpa {

Iterate::Iterate(const LinearModel& model, Point start)
    : model(model), screen(model), newton(model, model.problem.plan.exact && !model.problem.plan.gram) {
  move_to(std::move(start));
}

void Iterate::set_level(double level) {
  c = level;
  reweight();
}

void Iterate::reweight() {
  model.reweight(point.x, c);
  set = WorkingSet(model.penalty, std::move(set.numbers), c);
}

Point Iterate::extrapolated(const Waypoint& earlier, double factor) const {
  Point ahead;
  ahead.x = point.x;
  set.scatter(earlier.beyond(point, set, factor), ahead.x);
  ahead.intercept = point.intercept + factor * (point.intercept - earlier.intercept);
  model.refresh(ahead);
  return ahead;
}

void Iterate::move_to(Point other) {
  point = std::move(other);
  const Penalty& penalty = model.penalty;
  std::vector<Index> blocks;
  for (Index i = 0; i < penalty.blocks(); ++i) {
    bool zero = true;
    for (Index p = penalty.start(i); p < penalty.start(i + 1); ++p) zero &= point.x[penalty.column(p)] == 0;
    if (!zero || penalty.weight(i) == 0) blocks.push_back(i);
  }
  set = WorkingSet(penalty, std::move(blocks), std::isnan(c) ? 0 : c);
  model.matrix().hold(set.columns);
  newton.differentiate(set, point, screen.gradient());
  screen.forget_set();
}

}  // namespace fpa
