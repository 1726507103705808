// The points that differ in some columns and the intercepts alone, and Newton's method among them.
//
// It works in a Basis of the user's own columns, so neither their conditioning nor the rounding of their
// standardisation can hide a direction from it.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "gap/basis.hpp"
#include "smooth/linear_model.hpp"

namespace fpa {

/// How a dual point differs from the slope that stands in for it. The first three are those of a Balance.
struct Doubt : Balance {
  double blur = 0;  ///< The root of the loss's part of the gap grows by at most the root of this.
};

/// Every method is collective.
class Face {
 public:
  /// Where a minimum is not attained, as when a dummy separates classes, each step gains only a factor e.
  static constexpr int kMostSteps = 100;

  /// `columns` are this rank's, none of them empty or an intercept. Those that have no pull come first.
  Face(const LinearModel& model, std::vector<Index> columns);

  [[nodiscard]] const std::vector<Index>& columns() const { return columns_; }
  /// False if time ran out before its basis was whole.
  [[nodiscard]] bool whole() const { return basis_->amplification() < kInfinity; }

  /// For the dual point nearest the slope that is orthogonal to the face. Only a quadratic loss is sure to
  /// have it in its conjugate's domain.
  Doubt project(const Point& point);

  /// Minimises F(x) + pulls'x over the face, with no regard to bounds. Then the gradient on it is -pulls for
  /// a dual point within the doubt. The pull on a dependent column follows from the others, and is written
  /// over. The new x is rounded, and u is that of the unrounded one. Empty if it cannot reach rounding.
  std::optional<Doubt> minimise(Point& point, std::span<double> pulls, int most_steps);

 private:
  [[nodiscard]] std::vector<Basis::Vector> gather();
  [[nodiscard]] std::vector<double> hessian(const Point& point) const;
  double length_of(std::vector<double> gradient);
  Doubt doubt_of(const Point& point, std::vector<double> gradient);
  void move(Point& point, std::span<const double> coefficients) const;

  const LinearModel& model_;
  std::vector<Index> columns_;
  Index ones_;                  // the intercepts' columns come first in the basis,
  Index first_ = 0;             // and this rank's from here on,
  std::vector<double> shifts_;  // less these multiples of ones
  std::optional<Basis> basis_;
};

}  // namespace fpa
