#include "loss/softmax_lanes.hpp"

#include <algorithm>

#include "loss/form.hpp"

namespace fpa {
namespace {

// A product of two such probabilities is still a normal number, and one alone is far under rounding.
constexpr double kLeastLogOdds = -300;

// `by_fit` has kSoftmaxFits values for each row, and `by_lane` kFitLanes.
template <class Operation>
FPA_INLINE inline void fold_classes(Index rows, const double* by_lane, double* by_fit, Operation operation) {
  static_assert(kSlabClasses == 4);
  for (Index i = 0; i < rows; ++i, by_lane += kFitLanes, by_fit += kSoftmaxFits) {
    FPA_ONE_VECTOR
    for (Index f = 0; f < kSoftmaxFits; ++f) {
      by_fit[f] = operation(operation(by_lane[f], by_lane[kSoftmaxFits + f]),
                            operation(by_lane[2 * kSoftmaxFits + f], by_lane[3 * kSoftmaxFits + f]));
    }
  }
}

FPA_INLINE inline void spread_over_classes(Index rows, const double* by_fit, double* by_lane) {
  for (Index at = 0; at < rows * kSlabClasses; ++at)
    std::copy_n(by_fit + at / kSlabClasses * kSoftmaxFits, kSoftmaxFits, by_lane + at * kSoftmaxFits);
}

// The greatest term(place in the slabs) over the classes, by row and fit.
template <class Value>
FPA_INLINE inline void find_peaks(const SoftmaxBlock& block, double* by_lane, double* by_fit, Value term) {
  const Index count = block.rows * kFitLanes;
  std::fill_n(by_lane, count, -kInfinity);
  for (Index first = 0; first < slabs_for(block.classes) * kSlabSize; first += kSlabSize) {
    FPA_INDEPENDENT
    for (Index p = 0; p < count; ++p) by_lane[p] = at_least(term(first + p), by_lane[p]);
  }
  fold_classes(block.rows, by_lane, by_fit, [](double a, double b) FPA_INLINE { return at_least(a, b); });
}

FPA_INLINE inline void take_anchor(const SoftmaxBlock& block) {
  for (Index k = 0; k < slabs_for(block.classes) * kSlabClasses; ++k) {
    for (Index i = 0, at = slab_place(k, 0); i < block.rows; ++i, at += kFitLanes)
      std::fill_n(block.anchor->u + at, kSoftmaxFits, k < block.classes ? block.u[at] : -kInfinity);
  }
}

}  // namespace

// A row's own class is kept out of the sum of the exponentials, so that 1 - p keeps its digits.
void evaluate_softmax(const SoftmaxBlock& given) {
  with_widest_vectors([&given]() FPA_INLINE {
    const SoftmaxBlock block = given;
    const Index rows = block.rows;
    const Index slabs = slabs_for(block.classes);
    const auto own_of = [&](Index i)
                            FPA_INLINE { return block.u + slab_place(static_cast<Index>(block.b[i]), i); };
    alignas(64) double by_lane[kSlabSize];
    alignas(64) double sums[kSlabSize];
    alignas(64) double sums_of_squares[kSlabSize];
    constexpr Index kByFit = kSlabRows * kSoftmaxFits;
    alignas(64) double falls[kByFit];
    alignas(64) double peaks[kByFit];
    alignas(64) double owns[kByFit];
    alignas(64) double others[kByFit];
    alignas(64) double squares[kByFit];
    alignas(64) double scales[kByFit];

    if (block.anchor && !block.anchor->taken) take_anchor(block);
    if (const double* before = block.anchor ? block.anchor->u : nullptr)
      find_peaks(block, by_lane, falls, [=](Index p) FPA_INLINE { return before[p] - block.u[p]; });
    find_peaks(block, by_lane, peaks, [=](Index p) FPA_INLINE { return block.u[p]; });
    spread_over_classes(rows, peaks, by_lane);
    for (Index i = 0; i < rows; ++i) {
      std::copy_n(own_of(i), kSoftmaxFits, owns + i * kSoftmaxFits);
      std::fill_n(own_of(i), kSoftmaxFits, kNoClass);
      std::copy_n(block.w + i * kFitLanes, kSoftmaxFits, scales + i * kSoftmaxFits);
    }

    std::fill_n(sums, rows * kFitLanes, 0.0);
    std::fill_n(sums_of_squares, rows * kFitLanes, 0.0);
    for (double* slab = block.u; slab < block.u + slabs * kSlabSize; slab += kSlabSize) {
      FPA_INDEPENDENT
      for (Index p = 0; p < rows * kFitLanes; ++p) {
        const double e = finite_exponential(at_least(slab[p] - by_lane[p], kLeastLogOdds));
        slab[p] = e;
        sums[p] += e;
        sums_of_squares[p] += e * e;
      }
    }
    const auto plus = [](double a, double b) FPA_INLINE { return a + b; };
    fold_classes(rows, sums, others, plus);
    fold_classes(rows, sums_of_squares, squares, plus);

    FPA_INDEPENDENT
    for (Index p = 0; p < rows * kSoftmaxFits; ++p) {
      const double own = finite_exponential(owns[p] - peaks[p]);
      const double inverse = 1 / (others[p] + own);
      const double log_sum = logarithm(others[p] + own, others[p] + (own - 1));
      // The logarithm hides a NaN, which the inverse does not.
      owns[p] = weighted(scales[p], peaks[p] - owns[p] + log_sum + 0 * inverse);
      peaks[p] += log_sum;
      scales[p] = weighted(scales[p], inverse);
      squares[p] = weighted(scales[p], inverse * (squares[p] + others[p] * others[p]));
    }
    alignas(64) double loss[kSoftmaxFits] = {};
    alignas(64) double square[kSoftmaxFits] = {};
    for (Index i = 0; i < rows; ++i) {
      double* own = own_of(i);
      FPA_ONE_VECTOR
      for (Index f = 0; f < kSoftmaxFits; ++f) {
        loss[f] += owns[i * kSoftmaxFits + f];
        square[f] += squares[i * kSoftmaxFits + f];
        own[f] = -others[i * kSoftmaxFits + f];
      }
    }
    for (Index f = 0; f < kSoftmaxFits; ++f) {
      block.losses[f] += loss[f];
      block.slope_squares[f] += square[f];
    }
    spread_over_classes(rows, scales, by_lane);
    for (double* slab = block.u; slab < block.u + slabs * kSlabSize; slab += kSlabSize) {
      FPA_INDEPENDENT
      for (Index p = 0; p < rows * kFitLanes; ++p) slab[p] *= by_lane[p];
    }

    if (!block.anchor) return;
    for (Index i = 0; i < rows; ++i) {
      if (!block.anchor->taken) block.anchor->log_sums[i] = peaks[i * kSoftmaxFits];
      const double before = block.anchor->log_sums[i];
      FPA_ONE_VECTOR
      for (Index f = 0; f < kSoftmaxFits; ++f) {
        const Index p = i * kSoftmaxFits + f;
        block.falls[f] = at_least(block.falls[f], scales[p] > 0 ? falls[p] + peaks[p] - before : 0);
      }
    }
    block.anchor->taken = true;
  });
}

// A slope's size is w p or w (1 - p).
void softmax_curvatures(Index rows, const double* slopes, const double* w, double* out) {
  with_widest_vectors([=]() FPA_INLINE {
    for (Index row = 0; row < rows * kFitLanes; row += kFitLanes) {
      FPA_ONE_VECTOR
      for (Index f = 0; f < kSoftmaxFits; ++f) {
        const double inverse = 1 / at_least(w[row + f], 1e-300);
#pragma GCC unroll 4
        for (Index k = 0; k < kSlabClasses; ++k) {
          const double size = std::abs(slopes[row + k * kSoftmaxFits + f]);
          out[row + k * kSoftmaxFits + f] = size * at_least(1 - size * inverse, 0);
        }
      }
    }
  });
}

}  // namespace fpa
