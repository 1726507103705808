#pragma once

#include "study/definition.hpp"

namespace fpa {

/// See LinearSolver::cross_validate_each. With `winner_only`, just the one that reaches the least mean.
std::vector<CrossValidation> cross_validate(const Definition& definition,
                                            const CrossValidationOptions& options, bool winner_only);

}  // namespace fpa
