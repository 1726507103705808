// The range of Theorem 1. Both checks throw std::invalid_argument with the name of the field.
#pragma once

#include "fpa/method.hpp"

namespace fpa {

class Penalty;

/// All that does not depend on the problem.
void validate(const Method& method);

/// The same, and that tau and the metric fit these blocks.
void validate(const Method& method, const Penalty& blocks);

}  // namespace fpa
