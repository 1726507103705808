// Gradients by central differences.
#pragma once

#include <span>

#include "fpa/problem.hpp"

namespace fpa {

/// The problem's own gradient, or else differences of its value that keep within its bounds.
void gradient_of(const Problem& problem, std::span<const double> x, std::span<double> out);

/// Throws std::invalid_argument, with the name and the place, for NaN or infinity.
void require_finite_point(const char* name, std::span<const double> x);

}  // namespace fpa
