// G(x): how this rank's columns fall into blocks, and each block's penalty.
#pragma once

#include <span>
#include <utility>
#include <vector>

#include "fpa/linear.hpp"
#include "penalty/block_penalty.hpp"

namespace fpa {

/// Blocks are numbered in sorted label order. Listing their columns block after block gives each column a
/// position; without groups, block, position and column are the same number.
class Penalty {
 public:
  /// Checks and takes groups, penalty_weight, l1, l2, l1_ratio, penalty, lower and upper.
  Penalty(Index columns, std::span<const Index> groups, const LinearOptions& options);

  /// The penalty on K outputs, whose column j K + k is output k of column j. With `joint`, a block holds all
  /// outputs of ours. With `intercepts`, K free columns follow, each a block.
  [[nodiscard]] Penalty for_outputs(Index outputs, bool joint, bool intercepts) const;
  /// The same with another l1_ratio, which is in [0, 1].
  [[nodiscard]] Penalty with_ratio(double l1_ratio) const {
    Penalty other = *this;
    other.ratio_ = l1_ratio;
    return other;
  }
  /// The same with these columns held at zero, whatever their bounds.
  [[nodiscard]] Penalty without(std::span<const Index> columns) const;
  /// Moves the bounds to the variables scale_j x_j.
  void rescale(std::span<const double> scales);
  /// For rows that hold this share of the weight, and whose kappa times their weight is `stiffness`.
  void adapt(double share, double stiffness);

  [[nodiscard]] Index blocks() const { return grouped() ? std::ssize(starts_) - 1 : columns_; }
  [[nodiscard]] bool grouped() const { return !starts_.empty(); }
  [[nodiscard]] bool bounded() const { return !lower_.empty(); }
  /// Whether anything but the norms holds x back: then the penalty's conjugate is not just 0 or infinite.
  [[nodiscard]] bool curbed() const { return bounded() || l2_ > 0 || ratio_ < 1; }
  [[nodiscard]] bool weighted() const { return !weights_.empty(); }
  [[nodiscard]] bool concave() const { return concave_.has_value(); }
  [[nodiscard]] double l1_ratio() const { return ratio_; }
  /// Whether the block is an intercept. Those come last.
  [[nodiscard]] bool intercept(Index i) const { return i >= first_intercept_; }
  [[nodiscard]] Index largest_block() const { return largest_block_; }

  /// The first position of block i; start(blocks()) is the number of columns.
  [[nodiscard]] Index start(Index i) const { return grouped() ? starts_[i] : i; }
  [[nodiscard]] Index column(Index position) const { return grouped() ? order_[position] : position; }
  /// p_i. A block held at zero by an infinite weight has weight 1 and the bounds [0, 0].
  [[nodiscard]] double weight(Index i) const { return intercept(i) ? 0 : weights_.empty() ? 1 : weights_[i]; }

  /// The l1 weight of a coordinate of weight 1 that is zero, at the level c.
  [[nodiscard]] double threshold(double c) const { return c * ratio_ + l1_; }

  /// Whether every block but the intercepts is one coordinate that stays at zero up to that threshold.
  [[nodiscard]] bool uniform() const { return !grouped() && !bounded() && !weighted(); }
  /// The penalty of each of those blocks, if it is no more than that, and not zero.
  [[nodiscard]] std::optional<L1Term> lasso(double c) const {
    return uniform() && !curbed() && !concave() && threshold(c) > 0 ? std::optional(L1Term{threshold(c)})
                                                                    : std::nullopt;
  }
  /// The blocks with no penalty at this level, but for the intercepts.
  [[nodiscard]] std::vector<Index> unpenalised(double c) const;
  [[nodiscard]] std::vector<Index> columns_of(std::span<const Index> blocks) const;

  /// Block i's penalty at the level c. A concave one gives its tangent at the point of the last reweight().
  [[nodiscard]] BlockPenalty block(Index i, double c) const {
    const Index first = start(i);
    if (intercept(i)) return {};
    const double level = c * weight(i);
    BlockPenalty h{start(i + 1) - first, level * ratio_, l1_, l2_ + level * (1 - ratio_) / 2};
    if (!discounts_.empty()) h.norm *= discounts_[i];
    if (h.size == 1) h.l1 += std::exchange(h.norm, 0);
    if (bounded()) {
      h.lower = &lower_[first];
      h.upper = &upper_[first];
    }
    return h;
  }

  /// Copies block i's entries of a vector in column order to `out`.
  void gather(Index i, const double* by_column, double* out) const {
    for (Index p = start(i), end = start(i + 1); p < end; ++p) *out++ = by_column[column(p)];
  }

  /// Moves x into the bounds.
  void project(std::span<double> x) const;

  /// The same for x with K outputs, which has been scaled and scaled back: what is within that rounding of a
  /// bound moves onto it.
  void snap_to_bounds(std::span<double> x, Index outputs) const;

  /// This rank's part of G(x), for a feasible x.
  [[nodiscard]] double value(std::span<const double> x, double c) const;

  /// Takes the tangent of a concave penalty at x.
  void reweight(std::span<const double> x, double c);
  /// What block i's penalty at x is above block(i, c).value(x): the height of the tangent at zero.
  [[nodiscard]] double concave_rest(Index i, const double* x, double c) const;

 private:
  struct Tangent {
    double slope;
    double value;
  };

  [[nodiscard]] Tangent tangent(Index i, const double* x, double c) const;
  void form_groups(std::span<const Index> groups);
  void set_bounds(const LinearOptions& options);
  void set_weights(std::span<const double> weights);

  Index columns_;
  Index largest_block_ = 1;
  double l1_;
  double l2_;
  double ratio_;
  std::optional<ConcavePenalty> concave_;
  double stiffness_ = 1;
  Index first_intercept_ = std::numeric_limits<Index>::max();
  std::vector<double> discounts_;  // by block: the tangent's slope, as a share of that at zero
  std::vector<Index> starts_;
  std::vector<Index> order_;
  std::vector<double> weights_;
  std::vector<double> lower_;  // by position
  std::vector<double> upper_;
};

}  // namespace fpa
