// How a model's variables relate to the user's: z_j = scale_j x_j, on columns less their centres.
#pragma once

#include <span>
#include <vector>

#include "design/standardised.hpp"
#include "penalty/penalty.hpp"

namespace fpa {

/// By feature. All is empty where the variables are the user's own.
struct Units : Standardisation {
  std::vector<double> scales;  ///< 0 for a column that is held at zero

  /// Makes them the user's own, spelled out for so many features, if they are empty.
  void spell_out(Index count);
  /// From the columns' weighted sums of squares about their means. Sets the scales and the factors.
  void set_scales(std::span<const double> spreads, double total_weight, bool standardize, bool intercept,
                  const Penalty& penalty);
};

/// Finds the units of the columns from their scan, and makes the scan that of the standardised columns.
/// `magnitudes` gets the norms that the rounding of their products grows with. With `intercept`, dense
/// columns are centred if `always`; else that happens only if some mean is large.
Units find_units(Matrix& matrix, std::span<const double> w, std::span<const double> slope,
                 double total_weight, bool standardize, bool intercept, bool always, const Penalty& penalty,
                 ColumnScan& scan, std::vector<double>& magnitudes);

/// For a loss that is blind to a constant in each stratum, after find_units: centres by stratum the columns
/// that vary far more between the strata than within them. `labels` has each row's stratum.
void centre_strata(Matrix& matrix, std::span<const Index> labels, std::span<const double> w,
                   std::span<const double> slope, Units& units, ColumnScan& scan,
                   std::vector<double>& magnitudes);

}  // namespace fpa
