// Cox's loss for kFitLanes fits side by side, on data with no start times. See loss/cox.cpp for the formula.
//
// Its rows are in the order of the last time at which they are at risk, so each sum over the rows at risk is
// a running one. A row's number in that order is its *position*.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "loss/family.hpp"
#include "loss/ties.hpp"
#include "runtime/buffer.hpp"

namespace fpa {

class CoxLanes {
 public:
  using Lanes = std::array<double, kFitLanes>;

  /// The row at position p counts with its own weight times shares[kinds[p]].
  struct Shares {
    std::vector<std::int32_t> kinds;
    std::vector<Lanes> shares;
  };

  struct Sums {
    Lanes loss{};         ///< NaN where the risks leave the range of a double
    Lanes range{};        ///< of the predictors that count
    Lanes range_apart{};  ///< of their differences from the first lane's, in the stratum where it is greatest
    Lanes deaths{};       ///< their weight
  };

  /// What one evaluation keeps. Both have kFitLanes values in turn.
  struct State {
    Buffer<double> rows;     ///< by position: the predictors, then their exponentials, then the slopes
    Buffer<double> hazards;  ///< by time: the hazard, and the part of it that the tied rows are spared
  };

  /// The Hessian in u of one lane is diag(diagonal) - P P'. See project().
  struct Curvature {
    std::vector<double> diagonal;  ///< by position
    std::vector<double> risks;     ///< likewise
    std::vector<TieSquares<double>> squares;
  };

  /// Empty w is all ones.
  CoxLanes(const Response& response, std::span<const double> w);

  [[nodiscard]] State make_state() const;
  /// Reads the predictors. With `goes_on` it takes them to their exponentials, for the two methods below.
  Sums evaluate(const State& state, const Shares& shares, bool goes_on) const;
  [[nodiscard]] Curvature curvature(const State& state, const Shares& shares, Index lane) const;
  /// Returns each lane's sum of slope^2 / w.
  Lanes find_slopes(const State& state, const Shares& shares) const;

  /// P has so many columns. Each has a *bucket*, and so has each row that is ever at risk.
  [[nodiscard]] Index rank() const { return first_buckets_.back(); }
  /// Takes each bucket's sum of risk times a, for `width` vectors a side by side, to P'a.
  void project(const Curvature& curvature, double* buckets, Index width) const;

  std::vector<std::int32_t> positions;  ///< by row
  std::vector<std::int32_t> buckets;    ///< by position, for the rows that are ever at risk

 private:
  [[nodiscard]] Range dying_at(Index t) const { return {starts_[2 * t], starts_[2 * t + 1]}; }
  [[nodiscard]] Range censored_after(Index t) const { return {starts_[2 * t + 1], starts_[2 * t + 2]}; }
  [[nodiscard]] bool has_ties(Index t) const { return efron_ && dying_at(t).size() > 1; }

  bool efron_;
  std::vector<Range> strata_;         // their times
  std::vector<Index> starts_;         // see dying_at and censored_after
  std::vector<Index> first_buckets_;  // by time; with ties, the dying have the next one
  std::vector<double> w_;             // by position
};

}  // namespace fpa
