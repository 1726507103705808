// What must hold between the ranks that share a linear model. Both checks are collective, do nothing on one
// rank, and throw the same std::invalid_argument on all.
#pragma once

#include <span>
#include <string_view>

#include "fpa/linear.hpp"
#include "runtime/ranks.hpp"

namespace fpa {

/// Requires the same values on every rank. `name` is the argument's, for the error.
void require_same(Ranks& ranks, std::string_view name, std::span<const double> values);

/// Requires that every rank has the same b, c and options, but for those that are per column, per block or
/// its own affair (time_limit, n_threads, log), and that no group label is on two ranks.
void check_distribution(Ranks& ranks, std::span<const double> b, double c, std::span<const Index> groups,
                        const LinearOptions& options);

}  // namespace fpa
