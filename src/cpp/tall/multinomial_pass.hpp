// The pass for the multinomial loss. Its probes have a slot for each class of each of the source's.
#pragma once

#include "tall/pass.hpp"

namespace fpa {

/// No slot is disjoint. The moments of rows that lack a class are NaN, since its intercept would fall for
/// ever. The arguments must outlive the pass.
std::unique_ptr<Pass> make_multinomial_pass(const BlockSource& source, const Response& response,
                                            Runtime& runtime);

}  // namespace fpa
