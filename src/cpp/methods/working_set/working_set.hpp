// The blocks that one iteration of "auto" solves jointly.
#pragma once

#include <span>
#include <vector>

#include "penalty/penalty.hpp"
#include "runtime/team.hpp"

namespace fpa {

/// Lists the coordinates of the blocks one after another. Vectors "on the set" are in that order.
struct WorkingSet {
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

  /// out = x + t (z - x), kept in the bounds against rounding.
  void interpolate(const double* x, const double* z, double t, double* out) const;

  std::vector<Index> numbers;  ///< of the blocks
  std::vector<Block> blocks;
  std::vector<Index> columns;

  // The same penalty, laid out for loops over coordinates.
  std::vector<double> l1;
  std::vector<double> lower;
  std::vector<double> upper;
  std::vector<double> l2;
  bool ridged = false;        ///< some l2 is not zero
  std::vector<Block> groups;  ///< the blocks that have a norm term
};

}  // namespace fpa
