// What Algorithm 1 asks of a problem min F + G, whether a linear model or the user's own.
#pragma once

#include <optional>
#include <span>

#include "fpa/run.hpp"
#include "methods/paper/tau.hpp"

namespace fpa {

/// Owns the current point x and the gradient of F there. Blocks are this rank's, and arrays over blocks are
/// indexed by block number. All is collective but respond() and gradient_steps().
class Decomposition {
 public:
  virtual ~Decomposition() = default;

  [[nodiscard]] virtual Index blocks() const = 0;

  /// F's typical curvature along one coordinate. Positive.
  [[nodiscard]] virtual double mean_curvature() = 0;

  /// Finds and keeps z_i, the best response to the accuracy that `gamma` sets, and writes |z_i - x_i|.
  virtual void respond(std::span<const Index> blocks, const Tau& tau, double gamma,
                       std::span<double> distances) = 0;

  /// Writes |prox(x_i - grad_i F) - x_i| for every block.
  virtual void gradient_steps(std::span<double> lengths) = 0;

  /// Sets the direction: z_i - x_i in these blocks, zero in the others.
  virtual void aim(std::span<const Index> blocks) = 0;

  /// The change in V from x to x + gamma direction, accurate even below the rounding of V itself. Infinity
  /// if V is not finite there. Nothing if that point is x.
  virtual std::optional<double> try_step(double gamma) = 0;

  /// Moves x to the point last tried.
  virtual void accept() = 0;

  /// Sets objective, gap and stationarity at x. `last` says that x may be returned.
  virtual void measure(bool last, Progress& figures) = 0;

  /// The status after an iteration, given the algorithm's own: the problem may know better, or know why.
  virtual std::optional<Status> diagnose(const Progress& figures, std::optional<Status> verdict) = 0;

  /// Keeps a copy of x, and goes back to it.
  virtual void remember() = 0;
  virtual void recall() = 0;

  /// Writes x and the intercept.
  virtual void write(Result& result) const = 0;
};

}  // namespace fpa
