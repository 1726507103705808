#include "python/bindings.hpp"

PYBIND11_MODULE(fpa_ext, module) {
  pybind11::module_::import("atexit").attr("register")(
      pybind11::cpp_function([] { fpa::python::exiting_thread = std::this_thread::get_id(); }));
  module.doc() = "The compiled solvers. The package fpa exports the same names.";
  fpa::python::bind_errors();
  fpa::python::bind_result(module);
  fpa::python::bind_framework(module);
  fpa::python::bind_models(module);
  fpa::python::bind_scores(module);
  fpa::python::bind_matrices(module);
  fpa::python::bind_cross_validation(module);
  fpa::python::bind_linear(module);
  fpa::python::bind_probes(module);
}
