// Where the working-set method stands: its point, its working set, the gradient on that set, and its model of
// the loss.
#pragma once

#include "methods/working_set/proximal_newton.hpp"
#include "methods/working_set/screen.hpp"

namespace fpa {

/// The set always holds the support, and the gradient on it is exact. Every method is collective.
struct Iterate {
  Iterate(const LinearModel& model, Point start);

  /// Goes to another penalty level, with the same point and set.
  void set_level(double level);
  /// Takes a concave penalty's tangent at the point.
  void reweight();
  /// Goes to any point. The set becomes its support and the unpenalised blocks.
  void move_to(Point other);

  /// See ProximalNewton.
  double improve(Effort effort) { return newton.improve(set, point, screen.gradient(), effort); }
  std::optional<double> extrapolate(const Waypoint& earlier, double factor) {
    return newton.extrapolate(set, point, screen.gradient(), earlier, factor);
  }
  /// The end of that line, with no search.
  [[nodiscard]] Point extrapolated(const Waypoint& earlier, double factor) const;
  void mark(Waypoint& here) const { here.take(c, point, set); }

  const LinearModel& model;
  double c = kNaN;
  Point point;
  WorkingSet set;
  Screen screen;
  ProximalNewton newton;
};

}  // namespace fpa
