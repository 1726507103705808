#include "methods/working_set/stopping.hpp"

#include "methods/driver.hpp"

namespace fpa {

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

void GapRule::guess_by_kkt(Iterate& iterate, Progress& figures) {
  const Point& point = iterate.point;
  const KktSummary kkt = gap_.summarise(point, iterate.screen.gradient(), iterate.screen.examined(), figures);
  const double shortfall = 1 - kkt.scales[1];
  const double quadratic = shortfall * shortfall * point.loss;
  guess_ = weighted_residual(iterate.model, point, kkt) + shortfall * kkt.penalty + quadratic;
  quadratic_share_ = quadratic < guess_ ? std::max(quadratic / guess_, 0.0) : 0;
}

// A proof reads every block that screening leaves open, so it waits until the point may pass.
void GapRule::measure(Iterate& iterate, Rigour rigour, Progress& figures) {
  Screen& screen = iterate.screen;
  const Point& point = iterate.point;
  const bool last = rigour == Rigour::last;
  const bool complete =
      !iterate.model.runtime.ranks.any(!screen.review(point, iterate.set, iterate.c, false));
  proved_ = false;
  if (rigour == Rigour::estimate) {
    guess_by_kkt(iterate, figures);
    if (figures.stationarity > kSettledStationarity) return;
  }
  if (complete || last || gap_.estimate(point, screen.gradient(), screen.examined(), figures)) {
    if (!complete) screen.complete(point, iterate.set);
    gap_.measure(point, screen.gradient(), screen.examined(), last, figures);
    proved_ = true;
  }
  guess_ = gap_.guess();
  quadratic_share_ = 0;
}

double GapRule::demand(const Progress& figures) const {
  return needed_reduction(figures, guess_, quadratic_share_);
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
