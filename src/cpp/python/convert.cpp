#include "python/convert.hpp"

#include <cmath>
#include <limits>

namespace fpa::python {
namespace {

py::module_ numpy() { return py::module_::import("numpy"); }

bool is_numeric(const py::array& array) {
  return std::string_view("biuf").find(array.dtype().kind()) != std::string::npos;
}

// "A[2, 3]", for the entry `flat` in C order.
std::string place(const std::string& name, const py::array& array, Index flat) {
  if (array.ndim() == 0) return name;
  std::string text = "]";
  for (auto axis = array.ndim() - 1; axis >= 0; flat /= array.shape(axis--)) {
    text.insert(0, (axis > 0 ? ", " : "[") + std::to_string(flat % array.shape(axis)));
  }
  return name + text;
}

void reject_masked(const std::string& name, const py::array& array, py::handle value) {
  if (!py::isinstance<py::array>(value) || !py::hasattr(value, "mask")) return;
  const py::array masked = numpy().attr("flatnonzero")(value.attr("mask"));
  if (masked.size() == 0) return;
  throw py::value_error(place(name, array, masked[py::int_(0)].cast<Index>()) +
                        " is masked; it needs a value");
}

// Asked for no type, pandas gives a frame of sparse booleans a boolean one, and one of mixed columns objects.
py::object plain_numbers(py::handle value) {
  auto same = py::reinterpret_borrow<py::object>(value);
  if (py::isinstance<py::array>(value) || !py::hasattr(value, "iloc") || !py::hasattr(value, "columns"))
    return same;
  bool plain = true;
  for (const py::handle type : value.attr("dtypes")) {
    const auto kind = py::getattr(type, "kind", py::str("O")).cast<std::string>();
    if (std::string_view("biuf").find(kind) == std::string::npos) return same;
    plain &= py::isinstance<py::dtype>(type) && kind == "f";
  }
  // A missing value is best named as what it is.
  if (plain || py::bool_(value.attr("isna")().attr("to_numpy")().attr("any")())) return same;
  return value.attr("astype")("float64").attr("to_numpy")();
}

py::array as_array(const std::string& name, py::handle given) {
  const py::object value = plain_numbers(given);
  py::array array = py::array::ensure(value);
  if (!array) throw py::value_error(name + " is not a rectangular array");
  reject_masked(name, array, value);
  // NumPy turns every entry of a mixed list into text, which would hide the entry at fault.
  if (!is_numeric(array) && !py::isinstance<py::array>(value))
    return numpy().attr("asarray")(value, "object");
  return array;
}

py::array as_column(const std::string& name, py::handle value) {
  py::array array = as_array(name, value);
  if (array.ndim() > 2 || (array.ndim() == 2 && array.shape(1) != 1)) {
    throw py::value_error(format("{} has shape {}; it must have one dimension", name, array.attr("shape")));
  }
  return array.ndim() == 1 ? array : array.reshape({array.size()});
}

// Unlike float(), this does not parse text, nor drop an imaginary part.
bool read_real(py::handle value, double& number) {
  if (PyUnicode_Check(value.ptr()) || PyBytes_Check(value.ptr())) return false;
  const bool plain = PyFloat_Check(value.ptr()) || PyLong_Check(value.ptr());
  if (!plain && numpy().attr("iscomplexobj")(value).cast<bool>()) return false;
  number = PyFloat_AsDouble(value.ptr());
  if (number != -1 || !PyErr_Occurred()) return true;
  PyErr_Clear();
  return false;
}

[[noreturn]] void reject_unreal(const std::string& name, py::handle value) {
  throw py::type_error(format("{} is {!r:.60}; it must be a real number", name, value));
}

py::array read_each(const std::string& name, const py::array& array) {
  const char kind = array.dtype().kind();
  if (array.size() > 0 && kind != 'O') {
    const Index first =
        kind == 'c' ? array.attr("imag").attr("astype")("bool").attr("argmax")().cast<Index>() : 0;
    reject_unreal(place(name, array, first), array.attr("flat")[py::int_(first)]);
  }
  py::array_t<double> numbers(std::vector<py::ssize_t>(array.shape(), array.shape() + array.ndim()));
  double* out = numbers.mutable_data();
  Index flat = 0;
  for (const py::handle entry : array.attr("flat")) {
    if (!read_real(entry, out[flat])) reject_unreal(place(name, array, flat), entry);
    ++flat;
  }
  return numbers;
}

template <class T>
std::vector<T> copy_of(const py::object& array) {
  const py::array_t<T, py::array::c_style | py::array::forcecast | kAligned> values(array);
  return {values.data(), values.data() + values.size()};
}

// The sorted distinct labels, and each entry's place among them.
py::tuple rank_labels(const std::string& name, const py::array& labels) {
  Index i = 0;
  for (const py::handle label : labels.attr("tolist")()) {
    double number = 0;
    const bool text = PyUnicode_Check(label.ptr()) || PyBytes_Check(label.ptr());
    if (!text && !(read_real(label, number) && std::isfinite(number))) {
      throw py::value_error(
          format("{}[{}] is {!r:.60}; a label is a finite number or a string", name, i, label));
    }
    ++i;
  }
  try {
    return numpy().attr("unique")(labels, py::arg("return_inverse") = true);
  } catch (const py::error_already_set& error) {
    if (!error.matches(PyExc_TypeError)) throw;
    throw py::type_error(name + " mixes strings and numbers; labels must be of one kind");
  }
}

}  // namespace

double to_number(const std::string& name, py::handle value) {
  double number = 0;
  if (!read_real(value, number)) reject_unreal(name, value);
  return number;
}

Index to_integer(const std::string& name, py::handle value) {
  constexpr double kLarge = 0x1p63;
  const double number = to_number(name, value);
  if (number != std::floor(number) || number < -kLarge) {
    throw py::value_error(format("{} is {}; it must be a whole number", name, value));
  }
  return number >= kLarge ? std::numeric_limits<Index>::max() : static_cast<Index>(number);
}

bool to_flag(const std::string& name, py::handle value) {
  double number = 0;
  if (!read_real(value, number))
    throw py::type_error(format("{} is {!r:.60}; it must be True or False", name, value));
  return number != 0;
}

py::array to_real_array(const std::string& name, py::handle value) {
  py::array array = as_array(name, value);
  if (!is_numeric(array)) return read_each(name, array);
  const bool single = array.dtype().kind() == 'f' && array.itemsize() <= 4;
  const py::dtype type = single ? py::dtype::of<float>() : py::dtype::of<double>();
  const bool contiguous = (array.flags() & (py::array::c_style | py::array::f_style)) != 0;
  const bool aligned = (array.flags() & kAligned) != 0;
  if (contiguous && aligned && array.dtype().equal(type)) return array;
  return array.attr("astype")(type);
}

std::vector<double> to_vector(const std::string& name, py::handle value) {
  return copy_of<double>(to_real_array(name, as_column(name, value)));
}

std::vector<Index> to_labels(const std::string& name, py::handle value) {
  const py::array labels = as_column(name, value);
  if (labels.dtype().kind() == 'i') return copy_of<Index>(labels);
  return copy_of<Index>(rank_labels(name, labels)[1]);
}

Labelled to_classes(const std::string& name, py::handle value, bool many) {
  const py::array labels = as_column(name, value);
  if (is_numeric(labels)) return {copy_of<double>(labels), labels.dtype()};
  const py::tuple ranked = rank_labels(name, labels);
  const py::list classes = ranked[0].attr("tolist")();
  if (classes.size() == 1)
    throw py::value_error(format("{} has only one class, {!r}; it needs two", name, classes[0]));
  if (classes.size() > 2 && !many) {
    throw py::value_error(format("{} has {} classes, among them {!r}, {!r} and {!r}; it needs two", name,
                                 classes.size(), classes[0], classes[1], classes[2]));
  }
  return {copy_of<double>(ranked[1]), ranked[0]};
}

py::array_t<double> to_array(std::span<const double> values) {
  return py::array_t<double>(std::ssize(values), values.data());
}

py::array to_table(std::span<const double> values, Index rows) {
  if (std::ssize(values) == rows) return to_array(values);
  return py::array_t<double>({rows, std::ssize(values) / rows}, values.data());
}

std::shared_ptr<py::object> keep(py::object object) {
  return {new py::object(std::move(object)), [](const py::object* kept) {
            const WithGil gil;
            delete kept;
          }};
}

}  // namespace fpa::python
