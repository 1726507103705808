// The arguments and the result of cross_validate.
#pragma once

#include "fpa/cross_validation.hpp"
#include "python/convert.hpp"

namespace fpa::python {

CrossValidationOptions to_validation(py::handle cs, py::handle folds, py::handle seed, py::handle score,
                                     py::handle fold_tol, py::handle l1_ratios);

/// One ConvergenceWarning for all the fits that fell short.
void warn_of_misses(const CrossValidation& cv, double tol);

/// A Python CrossValidation.
py::object from_cross_validation(CrossValidation cv, Score score, const py::object& labels);

}  // namespace fpa::python
