// The values of c along a path.
#pragma once

#include <span>
#include <vector>

#include "runtime/function_ref.hpp"

namespace fpa {

/// `given`, checked; or if it is empty, the default of LinearSolver::path for a solver with this c.
std::vector<double> path_levels(std::span<const double> given, double c, FunctionRef<double()> c_max);

}  // namespace fpa
