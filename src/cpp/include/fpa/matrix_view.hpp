// Borrowed matrices. The arrays must outlive the solver, which never writes to them.
#pragma once

#include <cstdint>
#include <span>
#include <variant>
#include <vector>

#include "fpa/run.hpp"

namespace fpa {

enum class Order : std::uint8_t { column_major, row_major };

/// rows * cols contiguous values, read in place in either order.
template <class Value>
struct DenseView {
  const Value* values = nullptr;
  Index rows = 0;
  Index cols = 0;
  Order order = Order::column_major;
};

/// CSC (column_major) or CSR (row_major). CSC with sorted, distinct indices is read in place. Anything else
/// is converted once per call, and repeated entries add up.
template <class Value, class Int>
struct SparseView {
  std::span<const Value> values;
  std::span<const Int> indices;
  std::span<const Int> starts;  ///< One offset per column (CSR: per row), and the end.
  Index rows = 0;
  Index cols = 0;
  Order order = Order::column_major;
};

using MatrixView = std::variant<DenseView<double>, DenseView<float>, SparseView<double, std::int32_t>,
                                SparseView<double, std::int64_t>, SparseView<float, std::int32_t>,
                                SparseView<float, std::int64_t>>;

/// The calls of a PLINK .bed file, after its three bytes of header: (rows + 3) / 4 bytes for each variant. An
/// entry is the copies of the first allele, and a missing call is its column's mean.
struct GenotypeView {
  const std::uint8_t* calls = nullptr;
  Index rows = 0;  ///< people
  Index cols = 0;  ///< variants
};

/// Columns of zeros and ones that follow from each row's bins, and are never stored: steps, dummies, and the
/// products of two such. A row costs one entry for each term.
struct BinnedView {
  /// It has a column for each bin, which is 1 in that bin and in those that descend from it. So a chain of
  /// bins gives steps, and bins without parents give dummies.
  struct Axis {
    const std::int16_t* bins = nullptr;     ///< One for each row, or -1 for none.
    std::span<const std::int32_t> parents;  ///< For each bin an earlier one, or -1.
  };
  /// The columns of one axis, or their products with those of a second, which varies fastest.
  struct Term {
    Index first = 0;
    Index second = -1;
  };

  std::span<const Axis> axes;
  std::span<const Term> terms;
  Index rows = 0;
  Index cols = 0;  ///< of all terms
};

/// One matrix of any storage, or several side by side.
struct MatrixStack {
  using Part = std::variant<DenseView<double>, DenseView<float>, SparseView<double, std::int32_t>,
                            SparseView<double, std::int64_t>, SparseView<float, std::int32_t>,
                            SparseView<float, std::int64_t>, DenseView<std::int8_t>, DenseView<std::uint8_t>,
                            GenotypeView, BinnedView>;

  MatrixStack() = default;
  template <class View>
    requires std::is_constructible_v<Part, View>
  MatrixStack(const View& view) : parts{Part(view)} {}  // NOLINT(google-explicit-constructor)
  MatrixStack(const MatrixView& view)                   // NOLINT(google-explicit-constructor)
      : parts{std::visit([](const auto& part) { return Part(part); }, view)} {}

  std::vector<Part> parts;
};

/// The matrices side by side. No entry is copied.
inline MatrixStack hstack(const std::vector<MatrixStack>& matrices) {
  MatrixStack all;
  for (const MatrixStack& matrix : matrices)
    all.parts.insert(all.parts.end(), matrix.parts.begin(), matrix.parts.end());
  return all;
}

}  // namespace fpa
