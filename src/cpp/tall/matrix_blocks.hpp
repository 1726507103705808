// The blocks of a matrix in memory.
#pragma once

#include <memory>

#include "design/products.hpp"
#include "fpa/matrix_view.hpp"
#include "loss/family.hpp"
#include "tall/layout.hpp"

namespace fpa {

/// All that it refers to must outlive the blocks.
struct BlockRequest {
  const MatrixStack& matrix;
  const Response& response;
  std::span<const double> weights;
  RowSets sets;
  bool quadratic;  ///< Then b gets a slot.
  bool grouped;    ///< The penalty or the loss couples all slots, so none are disjoint.
};

/// Null if an index of A is out of range. Its values are not checked: a pass finds those that are not finite.
std::unique_ptr<BlockSource> make_matrix_blocks(const BlockRequest& request, Runtime& runtime);

}  // namespace fpa
