// The values of c along a path.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "runtime/function_ref.hpp"

namespace fpa {

/// Where the default levels begin: c_max, with an l1_ratio of at least glmnet's 0.001.
inline double first_level(double dual_norm, double l1_ratio) { return dual_norm / std::max(l1_ratio, 1e-3); }

/// `given`, checked; or if it is empty, the default of LinearSolver::path for a solver with this c.
std::vector<double> path_levels(std::span<const double> given, double c, FunctionRef<double()> c_max);

}  // namespace fpa
