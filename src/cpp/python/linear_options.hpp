// The keywords of the linear solvers.
#pragma once

#include "fpa/linear.hpp"
#include "python/convert.hpp"

namespace fpa::python {

/// Their description, for the solvers' docstrings.
extern const char* const kKeywordsDoc;

/// None if it was not given.
py::handle keyword(const py::kwargs& keywords, const char* name);

/// All but `comm`, for an A of this shape.
LinearOptions to_options(const py::kwargs& keywords, Index rows, Index columns);

/// libfpa reads an empty vector as "not given", so one that was given must not be empty, unless it belongs
/// to a rank that has no columns.
template <class T>
std::vector<T> given(const char* name, std::vector<T> values, bool may_be_empty) {
  if (values.empty() && !may_be_empty) throw py::value_error(std::string(name) + " is empty");
  return values;
}

std::vector<double> optional_vector(const char* name, py::handle value, bool may_be_empty = false);

}  // namespace fpa::python
