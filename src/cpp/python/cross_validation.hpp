// The arguments and the result of cross_validate.
#pragma once

#include "fpa/cross_validation.hpp"
#include "python/convert.hpp"

namespace fpa::python {

/// None is the loss.
Score to_score(py::handle score);

Folds to_folds(py::handle folds);

/// A Python CrossValidation.
py::object from_cross_validation(CrossValidation cv, Score score);

}  // namespace fpa::python
