// The convex sets X_i of a general problem, other than boxes.
#pragma once

#include <span>

#include "fpa/problem.hpp"

namespace fpa {

/// Throws std::invalid_argument if the set is empty, or does not fit a block of this size.
void validate(const Set& set, Index block, Index size);

/// Replaces v by the nearest point of the set.
void project(const Set& set, std::span<double> v);

}  // namespace fpa
