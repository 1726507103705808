// The parts of the module fpa_ext, one file each.
#pragma once

#include "fpa/linear.hpp"
#include "python/gil.hpp"

namespace fpa::python {

void bind_errors();
void bind_result(pybind11::module_& module);
void bind_framework(pybind11::module_& module);
void bind_models(pybind11::module_& module);
void bind_scores(pybind11::module_& module);
void bind_matrices(pybind11::module_& module);
void bind_cross_validation(pybind11::module_& module);
void bind_linear(pybind11::module_& module);
void bind_probes(pybind11::module_& module);

/// A probe: the same solver, held to the route of this name wherever that can solve its problem.
LinearSolver forcing(const LinearSolver& solver, const std::string& route);

}  // namespace fpa::python
