// What the loops of a pass work on. Only the passes include it.
#pragma once

#include <algorithm>
#include <array>

#include "tall/binned_slots.hpp"
#include "tall/pass.hpp"

namespace fpa {

/// A tile's predictors, weights and slopes stay in the first-level cache.
inline constexpr Index kTileRows = 64;

inline Buffer<double> zeros(Index size) {
  Buffer<double> values(size);
  std::fill_n(values.data(), size, 0.0);
  return values;
}

inline std::vector<double> lane_of(const double* table, Index size, Index lane) {
  std::vector<double> values(size);
  for (Index slot = 0; slot < size; ++slot) values[slot] = table[slot * kFitLanes + lane];
  return values;
}

inline double share_of(const Weighting& rows, std::int32_t set) {
  return set == Weighting::kNone ||
                 (set != rows.without && (rows.only == Weighting::kNone || set == rows.only))
             ? 1
             : 0;
}

// Some rows of a block. Where sets are sorted, they are of one set.
struct Pass::Tile : RowBlock {
  const Layout& layout;
  bool one_set;

  [[nodiscard]] std::int32_t set(Index i) const { return sets ? sets[i] : Weighting::kNone; }
  // How often a row counts, and with what weight.
  [[nodiscard]] double count(const Weighting& of, Index i) const {
    return share_of(of, set(i)) * (of.counts ? of.counts[first + places[i]] : 1);
  }
  [[nodiscard]] double weight(const Weighting& of, Index i) const { return count(of, i) * (w ? w[i] : 1); }

  // Returns whether any weight may be positive.
  bool weigh(std::span<const Weighting> lanes, double* out) const {
    const Index count = std::ssize(lanes);
    bool any = false;
    for (Index begin = 0, end = 0; begin < rows(); begin = end) {
      for (end = one_set ? rows() : begin; end < rows() && set(end) == set(begin);) ++end;
      std::array<double, kFitLanes> shares{};
      for (Index lane = 0; lane < count; ++lane)
        any |= (shares[lane] = share_of(lanes[lane], set(begin))) > 0;
      if (any || end < rows())
        lane_kernels(count).spread(w ? w + begin : nullptr, end - begin, shares.data(),
                                   out + begin * kFitLanes);
    }
    for (Index lane = 0; lane < count && any; ++lane) {
      const float* counts = lanes[lane].counts;
      for (Index i = 0; i < rows() && counts; ++i) out[i * kFitLanes + lane] *= counts[first + places[i]];
    }
    return any;
  }

  void times(const LaneKernels& loops, const double* x, double* u) const {
    loops.times(sparse, offset, x, u);
    loops.product(dense, layout.dense, 1, rows(), layout.dense, x, u);
  }

  // With `second`, see LaneKernels::transpose_times_and_squares.
  void transpose_times(const LaneKernels& loops, const double* v, double* out, const double* second = nullptr,
                       double* squares = nullptr) const {
    loops.product(dense, 1, layout.dense, layout.dense, rows(), v, out);
    if (second) {
      loops.transpose_times_and_squares(sparse, v, second, out, squares);
    } else if (layout.dense < layout.size()) {
      loops.transpose_times(sparse, v, out);
    }
  }

  // The same `squares` for these dense slots.
  void add_squares(std::span<const Index> slots, const double* second, double* squares) const {
    for (const Index slot : slots) {
      for (Index i = 0; i < rows(); ++i) {
        const double a = dense[i * layout.dense + slot];
        for (Index k = 0; k < kFitLanes && a != 0; ++k)
          squares[slot * kFitLanes + k] += a * a * second[i * kFitLanes + k];
      }
    }
  }
};

// What each tile needs to know of a LaneGroup.
struct Pass::Group : LaneGroup {
  Group(const LaneGroup& given, const Layout& layout)
      : LaneGroup(given), x(zeros(layout.size() * kFitLanes)) {
    for (Index lane = 0; lane < std::ssize(probes); ++lane) {
      const Probe& probe = *probes[lane];
      for (Index slot = 0; slot < layout.size(); ++slot) x[slot * kFitLanes + lane] = probe.x[slot];
      rows.push_back(probe.rows);
      losses |= probe.wants_loss;
      gradients |= probe.wants_gradient;
      if (probe.hessian_sets > 0) hessians.push_back(lane);
    }
    coefficients_to_cells(layout, x.data(), kFitLanes);
  }

  Buffer<double> x;
  std::vector<Weighting> rows;
  bool losses = false;
  bool gradients = false;
  std::vector<Index> hessians;  // their lanes
  const LaneKernels& loops = lane_kernels(std::ssize(probes));
};

struct Pass::Scratch {
  alignas(64) double u[kTileRows * kFitLanes];  // and then the slopes
  alignas(64) double w[kTileRows * kFitLanes];
  alignas(64) double curvature[kTileRows * kFitLanes];
  alignas(64) double row_weights[kTileRows];  // of a Hessian
  Buffer<double> block;
  Buffer<double> copies;
  Buffer<double> outputs;  // for a loss that has several
};

}  // namespace fpa
