// A call that solves many times reads A many times, so it pays to keep A in the form that suits it.
#pragma once

#include <memory>

#include "design/matrix.hpp"

namespace fpa {

/// A storage, and the copy that it may read.
struct Design {
  std::shared_ptr<void> copy;
  std::unique_ptr<Storage> storage;
};

/// An exact copy where one is quicker to read, and takes at most about half of A's memory or little of the
/// machine's: sparse if `may_be_sparse` and most entries are zero; else by columns, in the narrowest type.
Design make_compact(const MatrixStack& stack, Runtime& runtime, bool may_be_sparse);

}  // namespace fpa
