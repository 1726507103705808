// The coefficient of an unpenalised column is infinite where the column separates the training rows. One
// other row's loss would then be as large as the method happened to make it, and would decide a score. So, as
// in glmnet, no outcome is held to be less likely than 1e-5.
#pragma once

#include "loss/family.hpp"

namespace fpa {

inline constexpr double kLogLeastLikely = 11.5;  ///< minus the logarithm of that

/// `u` is the response's predictor, output after output, and includes `offset`, which may be empty.
void floor_probabilities(const Response& response, std::span<const double> offset, std::span<double> u);

}  // namespace fpa
