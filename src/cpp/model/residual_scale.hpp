// The parameters of a loss that follow the scale of the residuals.
#pragma once

#include "fpa/linear.hpp"
#include "loss/family.hpp"
#include "runtime/ranks.hpp"

namespace fpa {

/// Fills in those that the user left open, from pilot fits to A and b, which have been checked. The choice
/// does not depend on the penalty or its level. Collective.
void choose_open_parameters(Response& response, const MatrixStack& A, std::span<const double> b,
                            const LinearOptions& options, Ranks& ranks);

}  // namespace fpa
