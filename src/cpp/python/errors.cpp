// An InputError becomes a ValueError that keeps its parts, for fpa._errors.
#include "python/bindings.hpp"
#include "python/convert.hpp"

namespace fpa::python {
namespace {

template <class T>
py::object or_none(const std::optional<T>& value) {
  return value ? py::cast(*value) : py::none();
}

py::object to_value_error(const InputError& error) {
  using py::literals::operator""_a;
  const py::object record = py::module_::import("types").attr("SimpleNamespace");
  py::list parts;
  for (const InputError::Part& part : error.parts()) {
    parts.append(record("text"_a = part.text, "argument"_a = part.argument, "row"_a = or_none(part.row),
                        "column"_a = or_none(part.column), "value"_a = or_none(part.value)));
  }
  const InputError::Part culprit = error.culprit() ? *error.culprit() : InputError::Part();
  py::object made = py::handle(PyExc_ValueError)(error.what());
  made.attr("parts") = parts;
  made.attr("argument") = culprit.argument.empty() ? py::object(py::none()) : py::str(culprit.argument);
  made.attr("place") = py::make_tuple(or_none(culprit.row), or_none(culprit.column));
  made.attr("value") = or_none(culprit.value);
  return made;
}

}  // namespace

void bind_errors() {
  // NOLINTNEXTLINE(performance-unnecessary-value-param): pybind11 fixes the signature
  py::register_local_exception_translator([](std::exception_ptr thrown) {
    try {
      if (thrown) std::rethrow_exception(thrown);
    } catch (const InputError& error) {
      py::set_error(PyExc_ValueError, to_value_error(error));
    }
  });
}

}  // namespace fpa::python
