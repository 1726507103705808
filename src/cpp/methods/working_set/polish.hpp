// Solves to rounding, where that is needed or costs next to nothing. Every function is collective.
#pragma once

#include "gap/free_subspace.hpp"
#include "methods/working_set/iterate.hpp"

namespace fpa {

/// Minimises V over the blocks and the intercept: a Polisher.
void polish(const LinearModel& model, std::span<const Index> blocks, double c, Point& point);

/// Minimises V over the blocks of weight 0, whatever the level.
void solve_unweighted(const LinearModel& model, FreeSubspace& free, Point& point);

/// Minimises V over the working set.
void polish_set(Iterate& iterate);

/// The stationarity at which that ends.
inline constexpr double kPolished = 1e-13;

}  // namespace fpa
