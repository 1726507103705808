// Step S.4: how far to move.
#pragma once

#include <optional>

#include "fpa/method.hpp"
#include "methods/paper/decomposition.hpp"
#include "runtime/ranks.hpp"

namespace fpa {

/// gamma for this iteration, given the one before. Collective.
double next_gamma(const Method& method, Index iteration, double previous, Ranks& ranks);

/// A step that has been tried, and that Decomposition::accept() would take.
struct Trial {
  double gamma;
  double change;       ///< In V. Infinity if there is no step to take.
  double full_change;  ///< The same before any line search: what tells whether tau is large enough.
};

/// Tries the step along the problem's direction d, with a line search if the method has one. `promise` is
/// sum_i tau_i q_i |d_i|^2, the least rate at which V falls along d. Nothing if the step is lost in rounding.
std::optional<Trial> try_step(const Method& method, Decomposition& problem, double gamma, double promise);

}  // namespace fpa
