// The subproblem where the Hessian and its Cholesky factor are both sparse, as in a network or along a chain.
//
// Such problems are often ill-conditioned, so that sweeps are slow, while an exact Newton step on the support
// costs only a few of them. Whether the factor stays sparse is not known beforehand. So it is found out only
// once sweeps have proved slow, at a small share of what they have cost.
#pragma once

#include "methods/working_set/subproblem.hpp"

namespace fpa {

/// `packed` solves until then. For one process, one output, and a loss and a penalty that are separable.
std::unique_ptr<Subproblem> make_sparse_subproblem(const LinearModel& model,
                                                   std::unique_ptr<Subproblem> packed);

}  // namespace fpa
