// The curve of a cross-validation: its mean, its best level, and where the default levels end.
#pragma once

#include <span>

#include "fpa/cross_validation.hpp"

namespace fpa {

/// Sets mean, standard_error, best and one_se from the errors, given the folds' held-out weights.
void summarise(CrossValidation& cv, std::span<const double> weights);

/// The next default levels after those of `cv`, which fall from `first`. Empty once the curve has ended.
/// `losses` are those of the fits to all rows, without their penalty. The last is `filled` if it uses most of
/// the columns that it could.
std::vector<double> next_levels(const CrossValidation& cv, std::span<const double> weights,
                                std::span<const double> losses, double first, bool filled, bool wide);

}  // namespace fpa
