// The blocks that one iteration of "auto" solves jointly, with their penalty laid out for loops over
// coordinates.
#pragma once

#include <span>
#include <vector>

#include "penalty/penalty.hpp"
#include "runtime/team.hpp"

namespace fpa {

/// Lists the coordinates of the blocks one after another. Vectors "on the set" are in that order.
class WorkingSet {
 public:
  struct Block {
    BlockPenalty h;
    Index first;  ///< its first coordinate
  };

  WorkingSet() = default;
  /// `chosen` must ascend.
  WorkingSet(const Penalty& penalty, std::vector<Index> chosen, double c);
  /// The blocks of `whole` at these ascending places.
  WorkingSet(const WorkingSet& whole, std::span<const Index> places);

  /// Appends a block. The caller then appends its number and its columns.
  void add(const BlockPenalty& h);

  [[nodiscard]] Index size() const { return std::ssize(columns); }
  [[nodiscard]] std::vector<double> gather(std::span<const double> by_column) const;
  void scatter(std::span<const double> values, std::span<double> by_column) const;

  /// g'(z - x) + G(z) - G(x), accurate even when z is close to x.
  [[nodiscard]] double linear_change(const double* g, const double* x, const double* z) const {
    return linear_change(g, x, z, {0, size()});
  }
  /// The same over a range of whole blocks.
  [[nodiscard]] double linear_change(const double* g, const double* x, const double* z, Range range) const;
  [[nodiscard]] std::span<const Block> groups_in(Range range) const;

  /// BlockPenalty::prox on every block.
  void prox(const double* x, const double* g, const double* d, double* z) const;

  // These are of coordinate k's own term, which is all of its penalty unless it is in one of the groups.
  /// Whether it has a kink at zero.
  [[nodiscard]] bool kinked(Index k) const { return l1_[k] > 0; }
  /// Away from that.
  [[nodiscard]] double slope(Index k, double z) const { return std::copysign(l1_[k], z) + 2 * l2_[k] * z; }
  [[nodiscard]] double curvature(Index k) const { return 2 * l2_[k]; }
  /// With no bounds, d z^2 / 2 - force z plus the term is least at this over d + curvature(k).
  [[nodiscard]] double shrink(Index k, double force) const { return soft_threshold(force, l1_[k]); }
  /// Whether any curvature() is not zero.
  [[nodiscard]] bool curved() const { return curved_; }

  /// out = x + t (z - x), kept in the bounds against rounding.
  void interpolate(const double* x, const double* z, double t, double* out) const;

  std::vector<Index> numbers;  ///< of the blocks
  std::vector<Block> blocks;
  std::vector<Index> columns;
  std::vector<double> lower;
  std::vector<double> upper;
  std::vector<Block> groups;  ///< the blocks that are not separable

 private:
  void resize(Index count);
  void enter(const Block& block);

  std::vector<double> l1_;
  std::vector<double> l2_;
  bool curved_ = false;
};

}  // namespace fpa
