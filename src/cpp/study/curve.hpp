// The curve of a cross-validation: its mean over the folds, and its best level.
#pragma once

#include <span>

#include "fpa/cross_validation.hpp"
#include "runtime/function_ref.hpp"

namespace fpa {

struct Estimate {
  double mean;
  double standard_error;
};

/// Over the folds whose value is a number, which count by their weights.
Estimate estimate_of(std::span<const double> weights, FunctionRef<double(std::size_t)> value);

/// Sets mean, standard_error, best and one_se from the errors, given the folds' held-out weights.
void summarise(CrossValidation& cv, std::span<const double> weights);

}  // namespace fpa
