// The Python values that describe a model: its loss, its response and its concave penalty.
#pragma once

#include "fpa/model.hpp"
#include "python/convert.hpp"

namespace fpa::python {

/// From a name, or an object such as a Tweedie or a Cox.
LossFunction to_loss(py::handle loss);
py::object from_loss(const LossFunction& loss);

/// The same, but a name will do for a loss that has parameters.
const LossFamily& to_family(py::handle loss);

Prediction to_prediction(py::handle kind);
/// None is the loss.
Score to_score(py::handle score);

/// From an MCP or a SCAD.
ConcavePenalty to_penalty(py::handle penalty);

/// Row by row, with labels as numbers in the same order.
Labelled to_response(py::handle b, const LossFunction& loss, Index rows);

/// An array with one or two dimensions and so many rows, row by row.
std::vector<double> to_rows(const std::string& name, py::handle value, Index rows, const char* of);

}  // namespace fpa::python
