// The arguments and the result of cross_validate.
#pragma once

#include "python/convert.hpp"
#include "study/cross_validation.hpp"

namespace fpa::python {

/// None is the loss.
Score to_score(py::handle score);

Folds to_folds(py::handle folds);

/// A Python CrossValidation.
py::object from_cross_validation(StudyResult cv, Score score);

}  // namespace fpa::python
