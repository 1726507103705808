// Algorithm 1 on a linear model.
#pragma once

#include <memory>

#include "fpa/method.hpp"
#include "gap/duality_gap.hpp"
#include "methods/driver.hpp"
#include "methods/paper/validate.hpp"
#include "smooth/linear_model.hpp"

namespace fpa {

/// The model, the duality gap and the method, which must be valid, must outlive the iteration.
std::unique_ptr<Iteration> make_flexible_iteration(const LinearModel& model, double c, Point start,
                                                   DualityGap& duality_gap, const Method& method);

}  // namespace fpa
