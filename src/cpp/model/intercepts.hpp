// The intercepts that minimise a loss beside a given predictor.
#pragma once

#include "loss/loss.hpp"

namespace fpa {

/// Rows that share an intercept in each output.
struct InterceptGroups {
  Index rows = 0;
  std::span<const Index> labels{};  ///< By row, from 0. Empty: all rows are one group.
  Index count = 1;
};

/// `intercepts` has those of each output in turn. The `free` outputs' move from there, until the slopes of
/// each group cancel to the share `accuracy` of a mean group's sizes. Returns the loss at the offset plus the
/// intercepts.
Evaluation fit_intercepts(const Loss& loss, std::span<const double> offset, const InterceptGroups& groups,
                          std::span<const Index> free, double accuracy, std::span<double> intercepts);

}  // namespace fpa
