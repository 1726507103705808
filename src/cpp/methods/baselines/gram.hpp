// The two Gram matrices of B = A diag(scale), formed without a copy of A.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "design/matrix.hpp"

namespace fpa {

/// The upper triangle of a square row-major matrix, or nothing if time ran out.
using GramMatrix = std::optional<std::vector<double>>;

/// B B'.
GramMatrix gram_of_rows(Matrix& matrix, std::span<const double> scale, Runtime& runtime);

/// B' diag(weights) B. Empty weights are all ones.
GramMatrix gram_of_columns(Matrix& matrix, std::span<const double> scale, std::span<const double> weights,
                           Runtime& runtime);

}  // namespace fpa
