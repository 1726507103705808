// See LinearSolver::stability and LinearSolver::intervals.
#pragma once

#include "fpa/inference.hpp"
#include "study/definition.hpp"

namespace fpa {

Stability find_stability(const Definition& definition, const StabilityOptions& options, Runtime& runtime);
Intervals find_intervals(const Definition& definition, const IntervalOptions& options, Runtime& runtime);

}  // namespace fpa
