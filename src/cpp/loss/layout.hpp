// Users give tables row by row, and the losses read them output by output.
#pragma once

#include <span>
#include <vector>

#include "fpa/run.hpp"

namespace fpa {

std::vector<double> by_column(std::span<const double> by_row, Index rows);

/// Checks an offset that has a value for each row, or for each row and output. Empty stays empty.
std::vector<double> offset_by_output(std::span<const double> given, Index rows, Index outputs);

/// For one row, whose outputs are `stride` apart. With one output the classes are two. A tie goes to the
/// lesser.
inline Index likeliest_class(const double* u, Index outputs, Index stride) {
  if (outputs == 1) return u[0] > 0 ? 1 : 0;
  Index best = 0;
  for (Index k = 1; k < outputs; ++k) {
    if (u[k * stride] > u[best * stride]) best = k;
  }
  return best;
}

}  // namespace fpa
