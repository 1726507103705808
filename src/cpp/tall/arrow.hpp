// The Hessian of one task. Its disjoint part is diagonal, so it has the shape of an arrow.
#pragma once

#include <span>

#include "runtime/runtime.hpp"
#include "tall/pass.hpp"

namespace fpa {

/// The sum of the triangles of all sets but `without`, which may be Weighting::kNone.
class TriangleView {
 public:
  TriangleView(const Layout& layout, const Triangles& triangles, Index without)
      : layout(layout), triangles_(triangles), without_(triangles.sets > 1 ? without : Weighting::kNone) {}

  /// Writes this slot's products with the first `count` slots, and returns that with itself.
  double row(Index slot, Index count, double* out) const;
  /// For a Gram matrix, which is twice the products. They have no peaks.
  [[nodiscard]] SlotMoments moments() const;

  const Layout& layout;

 private:
  const Triangles& triangles_;
  Index without_;
};

/// v' H v / 2 for the Hessian of one set, and the sum of its terms' sizes on the diagonal.
std::pair<double, double> half_square(const Layout& layout, const Triangles& triangles, Index set,
                                      std::span<const double> v);

class Arrow {
 public:
  /// Entry (i, j) is that of the triangles times scale factors[i] factors[j], and `damping` is added to the
  /// diagonal. An empty slot gets a 1 there.
  Arrow(const TriangleView& sums, double scale, std::span<const double> factors,
        std::span<const double> damping);

  [[nodiscard]] Index size() const { return std::ssize(diagonal); }
  /// A slot's products with the coupled ones.
  [[nodiscard]] const double* row(Index slot) const { return &values_[slot * pitch_]; }

  /// out += H v. Returns the work.
  double add_times(std::span<const double> v, std::span<double> out) const;
  /// A lower bound on the least eigenvalue of these slots' part, scaled to a unit diagonal; or 0 if that is
  /// too small to be told from rounding.
  [[nodiscard]] double least_eigenvalue(std::span<const Index> slots, Runtime& runtime) const;

  Index coupled;
  std::vector<double> diagonal;
  std::vector<double> roots;  ///< of the diagonal
  double total_curvature;     ///< sum w loss''

 private:
  Index pitch_;
  Buffer<double> values_;
};

}  // namespace fpa
