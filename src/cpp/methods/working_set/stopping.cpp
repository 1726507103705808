#include "methods/working_set/stopping.hpp"

#include "methods/driver.hpp"

namespace fpa {
namespace {

// A Newton-corrected dual point proves a point whose next step would promise less than the gap that is
// allowed. The steps aim at this share of that, and its model is solved to what a plain proof would need at
// this share.
constexpr double kCorrectionMargin = 0.5;
constexpr double kPlainShare = 0.1;
constexpr int kMostCorrections = 3;

}  // namespace

bool StoppingRule::passes(const Progress& figures) const {
  return fpa::passes(figures.objective, figures.gap, figures.stationarity, tol());
}

double StoppingRule::needed_reduction(const Progress& figures, double gap, double quadratic_share) const {
  if (std::isnan(figures.gap)) return tol() / figures.stationarity;
  // The gap falls with the violation once it is small. Near V it has stopped growing with it.
  const double relative = std::min(gap / figures.objective, 1.0);
  const double wanted = tol() * (1.01 - relative) / (relative + 1e-300);
  const double linear_share = 1 - quadratic_share;
  return 2 * wanted / (linear_share + std::sqrt(linear_share * linear_share + 4 * quadratic_share * wanted));
}

GapRule::GapRule(const LinearModel& model, double c, double tol, FreeSubspace& free)
    : StoppingRule(model, c, tol, free),
      corrections_left_(
          model.problem.plan.corrected_dual && c > 0 && gap_.takes_corrections() ? kMostCorrections : 0) {}

void GapRule::guess_by_kkt(Iterate& iterate, Progress& figures) {
  const Point& point = iterate.point;
  const KktSummary kkt = gap_.summarise(point, iterate.screen.gradient(), iterate.screen.examined(), figures);
  const double shortfall = 1 - kkt.scales[1];
  const double quadratic = shortfall * shortfall * point.loss;
  guess_ = weighted_residual(iterate.model, point, kkt) + shortfall * kkt.penalty + quadratic;
  quadratic_share_ = quadratic < guess_ ? std::max(quadratic / guess_, 0.0) : 0;
}

// Returns whether that settles it: the point has passed, or is not worth a plain proof.
bool GapRule::measure_by_correction(Iterate& iterate, Progress& figures) {
  guess_by_kkt(iterate, figures);
  const double allowed = tol() * figures.objective;
  const double reduction = kPlainShare * allowed / guess_;
  if (!(reduction < 1)) return false;
  if (iterate.screen.any_newcomer()) return true;
  const auto corrected = iterate.newton.corrected_slope(iterate.set, iterate.point, iterate.screen.gradient(),
                                                        std::clamp(reduction, 1e-9, 1e-2), allowed);
  if (!corrected) return true;
  --corrections_left_;
  gap_.measure_by(iterate.point, *corrected, figures);
  proved_ = passes(figures);
  return true;
}

// A proof reads every block that screening leaves open, so it waits until the point may pass.
void GapRule::measure(Iterate& iterate, Rigour rigour, Progress& figures) {
  Screen& screen = iterate.screen;
  const Point& point = iterate.point;
  const bool last = rigour == Rigour::last;
  bool complete = !iterate.model.runtime.ranks.any(!screen.review(point, iterate.set, iterate.c, false));
  proved_ = false;
  if (rigour == Rigour::estimate) {
    guess_by_kkt(iterate, figures);
    if (figures.stationarity > kSettledStationarity) return;
  } else if (!last && corrections_left_ > 0 && iterate.newton.holds_matrix()) {
    if (!std::exchange(complete, true)) screen.complete(point, iterate.set);
    if (measure_by_correction(iterate, figures)) return;
  }
  if (complete || last || gap_.estimate(point, screen.gradient(), screen.examined(), figures)) {
    if (!complete) screen.complete(point, iterate.set);
    gap_.measure(point, screen.gradient(), screen.examined(), last, figures);
    proved_ = true;
  }
  guess_ = gap_.guess();
  quadratic_share_ = 0;
}

Demand GapRule::demand(const Progress& figures) const {
  return {needed_reduction(figures, guess_, quadratic_share_),
          corrections_left_ > 0 ? kCorrectionMargin * tol() * figures.objective : 0};
}

void ResidualRule::measure(Iterate& iterate, Rigour rigour, Progress& figures) {
  Screen& screen = iterate.screen;
  screen.review(iterate.point, iterate.set, iterate.c, true);
  const auto summarise = [&] {
    const KktSummary kkt = gap_.summarise(iterate.point, screen.gradient(), screen.examined(), figures);
    if (!iterate.model.penalty.concave())
      figures.gap = weighted_residual(iterate.model, iterate.point, kkt) / slack_;
  };
  summarise();
  // One block does not stand for many, least of all if a sketch that cannot tell them apart has picked it.
  if (rigour == Rigour::estimate || !passes(figures) || !iterate.model.runtime.ranks.any(screen.crowded()))
    return;
  screen.complete(iterate.point, iterate.set);
  summarise();
}

}  // namespace fpa
