// The results of LinearSolver::stability and LinearSolver::intervals, as dicts for `fpa.fit`.
#pragma once

#include "fpa/inference.hpp"
#include "python/convert.hpp"

namespace fpa::python {

py::dict from_stability(const Stability& stability);
py::dict from_intervals(const Intervals& intervals);

}  // namespace fpa::python
