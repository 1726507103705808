// What the multinomial loss is blind to: a constant across the classes, and all of a class that is absent,
// which is one with no weight in the model's rows. Each function does nothing for other losses.
#pragma once

#include <span>

#include "smooth/linear_model.hpp"

namespace fpa {

/// Sets the absent classes' coefficients to zero.
void clear_absent_classes(const LinearModel& model, std::span<double> x);

/// Centres what has no penalty across the classes, and puts the absent ones far under the others. The result
/// is in the user's units.
void centre_classes(const LinearModel& model, Result& result);

/// Gives the absent classes a small probability in the predictor of some held-out rows.
void floor_absent_classes(const LinearModel& model, std::span<double> u);

}  // namespace fpa
