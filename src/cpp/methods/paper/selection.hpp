// Step S.3: which blocks move.
#pragma once

#include <span>
#include <vector>

#include "fpa/method.hpp"
#include "runtime/ranks.hpp"

namespace fpa {

/// Fills `selected` with this rank's chosen blocks, ascending, given their error bounds E_i. Over all ranks
/// they include one with E_i >= rho max E. Collective.
void select_blocks(const Method& method, Index iteration, std::span<const double> errors, Ranks& ranks,
                   std::vector<Index>& selected);

}  // namespace fpa
