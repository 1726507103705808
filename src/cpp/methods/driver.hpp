// The one loop that stops, records and reports for every method: steps S.1 and S.5 of Algorithm 1.
#pragma once

#include <optional>

#include "fpa/run.hpp"
#include "runtime/runtime.hpp"

namespace fpa {

/// A method at work on a problem. Each call fills in what it knows of objective, gap, stationarity, tau,
/// gamma and selected, with the same values on every rank. The driver fills in the rest.
class Iteration {
 public:
  virtual ~Iteration() = default;

  /// Measures the starting point. Returns a status if the method cannot go on from it.
  virtual std::optional<Status> start(Progress& figures) = 0;

  /// Takes one iteration and measures the new point. Returns a status if the method cannot go on.
  virtual std::optional<Status> step(Progress& figures) = 0;

  /// Whether to take a step even if the point passes.
  [[nodiscard]] virtual bool owes_a_step() const { return false; }

  /// Writes the point to return into x and intercept, and its objective, gap and stationarity. If the last
  /// figures passed the test, these must pass too.
  virtual void finish(Result& result) = 0;
};

/// The test of Options::tol.
bool passes(double objective, double gap, double stationarity, double tol);

/// Times are counted from `since` on the runtime's clock: the points of a path share one.
Result drive(Iteration& iteration, Runtime& runtime, const Callback& callback, double since = 0);

}  // namespace fpa
