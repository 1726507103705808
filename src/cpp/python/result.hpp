// The Python class Result.
#pragma once

#include "python/convert.hpp"

namespace fpa::python {

/// `labels` are as Labelled has them.
py::object from_result(Result result, const py::object& labels = py::none());
py::list from_results(std::vector<Result> results, const py::object& labels = py::none());

}  // namespace fpa::python
