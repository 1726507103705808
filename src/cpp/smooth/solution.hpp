// From a model's variables to the user's x and intercept, which float64 must hold.
#pragma once

#include <vector>

#include "smooth/linear_model.hpp"

namespace fpa {

/// The classes of a multinomial model that have no weight in its rows, or those that have. Else empty.
std::vector<Index> classes_of(const LinearModel& model, bool absent);
/// Sets the absent classes' coefficients to zero.
void clear_absent_classes(const LinearModel& model, std::span<double> x);

/// Turns the x and the intercept of a result into the user's. What a multinomial model leaves open is centred
/// across the classes, and absent ones are put far under the others.
///
/// Beside a column with a large mean the intercept is large, and its rounding moves every prediction. If the
/// result is `proved`, its objective, gap and status become those of the rounded point. Only then may `point`
/// be called, for the unrounded one. Collective.
void to_user(const LinearModel& model, Result& result, bool proved, FunctionRef<const Point&()> point);

}  // namespace fpa
