// The subproblem on several ranks.
//
// Each rank sweeps its own blocks, as a thread does. But Newton steps and a coupled Hessian need the whole
// working set in one place, and on a small set a sweep's reductions cost more than sharing it saves. So
// there rank 0 gets a copy of the set's columns, and solves as one process would.
#pragma once

#include "methods/working_set/subproblem.hpp"

namespace fpa {

/// Collective.
std::unique_ptr<Subproblem> make_gathering(const LinearModel& model, bool precise);

}  // namespace fpa
