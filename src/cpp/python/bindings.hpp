// The parts of the module fpa_ext, one file each.
#pragma once

#include "python/gil.hpp"

namespace fpa::python {

void bind_result(pybind11::module_& module);
void bind_framework(pybind11::module_& module);
void bind_models(pybind11::module_& module);
void bind_matrices(pybind11::module_& module);
void bind_cross_validation(pybind11::module_& module);
void bind_linear(pybind11::module_& module);
void bind_probes(pybind11::module_& module);

}  // namespace fpa::python
