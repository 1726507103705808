// What LinearSolver::stability and LinearSolver::intervals take and return. Both need a single process.
#pragma once

#include <cstdint>
#include <vector>

#include "fpa/cross_validation.hpp"

namespace fpa {

/// Each half-sample follows the path down to the solver's c, if it has one, and stops before it would select
/// more than q blocks. Of p penalised blocks, q is the root of 0.8 p, and at most a quarter of the rows.
struct StabilityOptions {
  Index halves = 100;  ///< They come in complementary pairs, so an odd number is rounded up.
  std::uint64_t seed = 0;
  std::vector<Index> clusters{};  ///< A label for each row, or empty. A cluster's rows stay together.
  Index least_size = 0;           ///< Raises q to this, where the rows allow it.
  FitCounter progress{};
};

/// Meinshausen and Buehlmann, J. R. Stat. Soc. B 72 (2010); Shah and Samworth, ibid. 75 (2013).
struct Stability {
  std::vector<double> shares;  ///< By column: of the half-samples that select it.
  Index halves = 0;
  Index candidates = 0;  ///< p
  double mean_size = 0;  ///< The blocks that a half-sample selects.
  double cutoff = kNaN;  ///< The least share from 0.6 to 0.9 whose bound is at most 1, or else 0.9.
  Index stable = 0;      ///< The penalised blocks that reach it.
  /// mean_size^2 / (p (2 cutoff - 1)). It bounds the expected number of those that are noise, if a
  /// half-sample is no likelier to select a block of noise than the average block.
  double bound = kNaN;
};

struct IntervalOptions {
  std::vector<Index> columns{};   ///< Empty: all.
  std::vector<Index> clusters{};  ///< A label for each row, or empty. Rows of one cluster may be dependent.
  FitCounter progress{};
};

/// For a column's coefficient in the unpenalised model of all columns, without bounds.
struct Interval {
  /// Why the figures are NaN.
  enum class Cause : std::uint8_t {
    none,
    excluded,     ///< The penalty or the bounds hold the column at zero.
    determined,   ///< It is constant, or other columns determine it.
    separates,    ///< The estimate is infinite.
    one_cluster,  ///< Nearly all that is known of it comes from one cluster.
    few_rows,     ///< Its controls leave too few rows or clusters to estimate the noise.
    unfinished,   ///< The time or the steps ran out.
  };

  Index column = 0;
  double estimate = kNaN;
  double low = kNaN;  ///< With `high`, the 95% interval.
  double high = kNaN;
  double p_value = kNaN;     ///< Two-sided, for a coefficient of zero.
  double p_adjusted = kNaN;  ///< By Holm's method, over the columns asked for that have a p-value.
  Cause cause = Cause::none;
};

struct Intervals {
  std::vector<Interval> columns;  ///< In the order asked for.
  /// Whether each column's controls, the columns that it is adjusted for, were selected: those that predict
  /// b, and those that predict the column. Else there were rows enough to take them all.
  bool selected = false;
};

}  // namespace fpa
