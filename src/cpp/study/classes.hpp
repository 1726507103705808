// A class is absent from a multinomial model if it has no weight in the model's rows.
#pragma once

#include <span>

#include "smooth/linear_model.hpp"

namespace fpa {

/// Gives the absent classes a small probability in the predictor of some held-out rows.
void floor_absent_classes(const LinearModel& model, std::span<double> u);

}  // namespace fpa
