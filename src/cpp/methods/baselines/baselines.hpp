// The methods that the paper compares itself with, for the Lasso.
#pragma once

#include <memory>

#include "fpa/linear.hpp"
#include "gap/duality_gap.hpp"
#include "methods/driver.hpp"
#include "smooth/linear_model.hpp"

namespace fpa {

/// Rejects, by name, any option that the baseline in options.method does not support.
void validate_baseline(const LinearOptions& options);

/// The options must have passed validate_baseline. The model and the duality gap must outlive the result.
std::unique_ptr<Iteration> make_baseline(const LinearOptions& options, const LinearModel& model, double c,
                                         Point start, DualityGap& duality_gap);

}  // namespace fpa
