#pragma once

#include "study/definition.hpp"

namespace fpa {

/// See LinearSolver::cross_validate.
CrossValidation cross_validate(const Definition& definition, const CrossValidationOptions& options,
                               Runtime& runtime);

}  // namespace fpa
