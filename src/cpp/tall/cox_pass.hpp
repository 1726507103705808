// The pass for Cox's loss, which couples the rows. It reads them twice: for the predictors, and once the loss
// has made slopes of those, for the gradients. So it needs a few values for each row and lane.
#pragma once

#include "design/products.hpp"
#include "tall/pass.hpp"

namespace fpa {

/// The response has no start times, and no slot is disjoint. `weights` and `sets` are those of the source.
/// The arguments must outlive the pass.
std::unique_ptr<Pass> make_cox_pass(const BlockSource& source, const Response& response,
                                    std::span<const double> weights, RowSets sets, Runtime& runtime);

}  // namespace fpa
