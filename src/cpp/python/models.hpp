// The Python values that describe a model: its loss, its response and its concave penalty.
#pragma once

#include "fpa/loss.hpp"
#include "python/convert.hpp"

namespace fpa::python {

/// From a name, or a Tweedie, a Huber or a Cox.
LossFunction to_loss(py::handle loss);

/// From an MCP or a SCAD.
ConcavePenalty to_penalty(py::handle penalty);

/// Row by row, with labels as numbers in the same order.
std::vector<double> to_response(py::handle b, const LossFunction& loss, Index rows);

/// An array with one or two dimensions and so many rows, row by row.
std::vector<double> to_rows(const std::string& name, py::handle value, Index rows, const char* of);

}  // namespace fpa::python
