// K outputs as one: a matrix of m rows and n features becomes one of K m rows and n K columns. Column j K + k
// holds feature j in the rows from k m on, and zeros elsewhere.
#pragma once

#include <memory>

#include "design/matrix.hpp"

namespace fpa {

/// The features must outlive the result.
std::unique_ptr<Matrix> make_outputs(Matrix& features, Index outputs);

/// A feature's column, moved to the rows of an output.
Column in_output(const Column& feature, Index first_row, ColumnBuffer& buffer);

/// Calls task(output, the features of its columns, their places in `columns`) for each output that has some.
void for_outputs(std::span<const Index> columns, Index outputs,
                 FunctionRef<void(Index, std::span<const Index>, std::span<const Index>)> task);

}  // namespace fpa
