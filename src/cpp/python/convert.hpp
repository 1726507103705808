// Python values in and arrays out. Errors are TypeError or ValueError, and begin with the argument's name.
// Ranges and finiteness are for libfpa to check.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "fpa/run.hpp"
#include "python/gil.hpp"

namespace fpa::python {

namespace py = pybind11;

/// NumPy's flag NPY_ARRAY_ALIGNED, which pybind11 does not name in public.
inline constexpr int kAligned = 0x100;

/// Python's str.format.
template <class... Values>
std::string format(const char* pattern, const Values&... values) {
  return py::str(pattern).format(values...);
}

double to_number(const std::string& name, py::handle value);
/// Takes 1e4 too, and infinity for the largest Index.
Index to_integer(const std::string& name, py::handle value);
bool to_flag(const std::string& name, py::handle value);

/// A contiguous, aligned array of float64 or float32, of any shape: `value` itself if it is one.
py::array to_real_array(const std::string& name, py::handle value);

/// From a scalar, a sequence or a single column.
std::vector<double> to_vector(const std::string& name, py::handle value);

/// Integers in the same order as the labels, which are numbers or strings.
std::vector<Index> to_labels(const std::string& name, py::handle value);

/// A response, and the way back from its classes to the user's labels: their type if they are numbers, else
/// the labels in sorted order. None if it has no classes.
struct Labelled {
  std::vector<double> values;
  py::object labels = py::none();
};

/// Numbers as they are; strings become 0, 1 ... Unless there may be `many`, they must be two.
Labelled to_classes(const std::string& name, py::handle value, bool many);

/// A copy.
py::array_t<double> to_array(std::span<const double> values);

/// A copy of a table that is given row by row. It has one dimension if a row has one value.
py::array to_table(std::span<const double> values, Index rows);

/// A reference that may be copied and dropped without the GIL.
std::shared_ptr<py::object> keep(py::object object);

}  // namespace fpa::python
