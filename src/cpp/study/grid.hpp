// The default levels of a cross-validation. They are solved in rounds, and end once no lower level can be
// clearly better than the best so far.
#pragma once

#include <optional>
#include <span>

#include "fpa/cross_validation.hpp"
#include "runtime/function_ref.hpp"

namespace fpa {

/// What the levels so far have shown.
struct GridState {
  const CrossValidation& cv;
  std::span<const double> held_weights;  ///< by fold
  std::span<const double> losses;        ///< of the fits to all rows, per unit of weight
  double first;                          ///< level
  bool wide;                             ///< A has more columns than rows.
  bool filled;                           ///< The last fit uses most of the columns that it could.
  bool scores_loss;
  bool classes;
  bool brisk;  ///< See CrossValidationOptions.
  /// The same loss of the fit with c = 0, or nothing if that costs too much to find.
  FunctionRef<std::optional<double>()> least_loss;
};

/// The next round's levels. Empty once the grid has ended.
std::vector<double> next_levels(const GridState& state);

}  // namespace fpa
