// The part of a general problem that splits over blocks: the penalties g_i and the sets X_i.
#pragma once

#include <span>

#include "fpa/problem.hpp"
#include "penalty/penalty.hpp"

namespace fpa {

/// Checks the problem, and returns its blocks and bounds.
Penalty checked_blocks(const Problem& problem);

/// Borrows its arguments. Points are in the user's order, and blocks are contiguous.
class SeparablePart {
 public:
  SeparablePart(const Problem& problem, const Penalty& blocks, double c)
      : problem_(problem), blocks_(blocks), c_(c) {}

  /// G(x).
  [[nodiscard]] double value(std::span<const double> x) const;

  /// Moves x into X.
  void project(std::span<double> x) const;

  /// z = the proximal-gradient step from x: argmin g'(z - x) + curvature |z - x|^2 / 2 + G(z) over X.
  void prox(std::span<const double> x, std::span<const double> g, double curvature,
            std::span<double> z) const;

  /// The same in one block.
  void prox(Index block, std::span<const double> x, std::span<const double> g, double curvature,
            std::span<double> z) const;

  /// Whether X_i may be less than the whole space.
  [[nodiscard]] bool constrained(Index block) const { return blocks_.bounded() || set_of(block); }

  void scatter(Index block, std::span<const double> part, std::span<double> whole) const;

 private:
  [[nodiscard]] const Set* set_of(Index block) const;
  void project(Index block, std::span<double> v) const;
  void shrink(Index block, std::span<double> v, double step) const;
  void alternate(Index block, std::span<double> v, double step) const;

  const Problem& problem_;
  const Penalty& blocks_;
  double c_;
  mutable std::vector<double> diagonal_;
};

}  // namespace fpa
