// The largest singular value of A, by the Lanczos process.
#pragma once

#include <span>

#include "design/matrix.hpp"

namespace fpa {

/// The largest eigenvalue of A D^-1 A', for D = diag(metric), from below and to about 1%. Collective.
double squared_spectral_norm(Matrix& matrix, std::span<const double> metric, Runtime& runtime);

}  // namespace fpa
