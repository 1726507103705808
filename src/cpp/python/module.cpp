#include "python/bindings.hpp"

PYBIND11_MODULE(fpa_ext, module) {
  module.doc() = "The compiled solvers. The package fpa exports the same names.";
  fpa::python::bind_result(module);
  fpa::python::bind_framework(module);
  fpa::python::bind_models(module);
  fpa::python::bind_matrices(module);
  fpa::python::bind_cross_validation(module);
  fpa::python::bind_linear(module);
  fpa::python::bind_probes(module);
}
