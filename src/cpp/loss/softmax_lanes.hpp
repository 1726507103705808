// The multinomial loss on a block of rows, for a few fits side by side.
//
// A row's lanes hold kSoftmaxFits fits of each of kSlabClasses classes. A *slab* has those for all rows, and
// further classes take further slabs. The classes that fill up the last one have the predictor kNoClass.
#pragma once

#include <array>

#include "loss/lanes.hpp"

namespace fpa {

inline constexpr Index kSoftmaxFits = 4;
inline constexpr Index kSlabClasses = kFitLanes / kSoftmaxFits;
inline constexpr Index kSlabRows = 64;
inline constexpr Index kSlabSize = kSlabRows * kFitLanes;
inline constexpr double kNoClass = -1e300;

constexpr Index slabs_for(Index classes) { return (classes + kSlabClasses - 1) / kSlabClasses; }

/// Where the first fit of class k lies for a row, in slabs of so many rows.
constexpr Index slab_place(Index k, Index row, Index rows = kSlabRows) {
  return (k / kSlabClasses * rows + row) * kFitLanes + k % kSlabClasses * kSoftmaxFits;
}

/// The fit that others are measured from, on the same rows.
struct SoftmaxAnchor {
  double* u;  ///< slabs, with that fit in the place of each
  std::array<double, kSlabRows> log_sums{};
  bool taken = false;  ///< If not, it is taken from the first fit of the next block.
};

struct SoftmaxBlock {
  Index rows;  ///< at most kSlabRows
  Index classes;
  double* u;        ///< slabs, which become the slopes
  const double* b;  ///< each row's class
  const double* w;  ///< by fit, with rows kFitLanes apart
  // By fit. The first two are added to.
  double* losses;
  double* slope_squares;  ///< sum slope^2 / w
  double* falls;          ///< Raised to the greatest log of a probability at the anchor over that here.
  SoftmaxAnchor* anchor;  ///< or null, and then there are no falls
};

void evaluate_softmax(const SoftmaxBlock& block);

/// The diagonal of the Hessian in u, for one slab of slopes. See SoftmaxBlock for w.
void softmax_curvatures(Index rows, const double* slopes, const double* w, double* out);

}  // namespace fpa
