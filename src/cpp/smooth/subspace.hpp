// The points that differ in some columns and the intercepts alone, and Newton's method among them.
//
// It works in a Basis of the user's own columns, so neither their conditioning nor the rounding of their
// standardisation can hide a direction from it.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "smooth/basis.hpp"
#include "smooth/linear_model.hpp"

namespace fpa {

/// How a dual point differs from the slope that stands in for it. The first three are those of a Balance.
struct DualError : Balance {
  double loss_term = 0;  ///< The root of the loss's part of the gap grows by at most the root of this.
};

/// Every method is collective.
class Subspace {
 public:
  /// Where a minimum is not attained, as when a column separates classes, each step gains only a factor e.
  static constexpr int kMostSteps = 100;

  /// `columns` are this rank's, none of them empty or an intercept. The first `unpenalised` never get a
  /// linear term.
  Subspace(const LinearModel& model, std::vector<Index> columns, Index unpenalised);

  [[nodiscard]] const std::vector<Index>& columns() const { return columns_; }
  [[nodiscard]] Index unpenalised() const { return unpenalised_; }
  /// Nothing below may be called unless it is whole.
  [[nodiscard]] Basis::State state() const { return basis_->state(); }
  /// Whether it holds the dummies of a large factor, or other such disjoint columns.
  [[nodiscard]] bool has_disjoint() const { return basis_->disjoint().size() > 0; }

  /// For the dual point nearest the slope that is orthogonal to the subspace. Only a quadratic loss is sure
  /// to have it in its conjugate's domain.
  DualError project(const Point& point);

  /// Minimises F(x) + linear'x over the subspace, with no regard to bounds. Then the gradient on it is
  /// -linear for a dual point within the error. The term of a dependent column follows from the others, and
  /// is written over. The new x is rounded, and u is that of the unrounded one. Empty if it cannot reach
  /// rounding.
  std::optional<DualError> minimise(Point& point, std::span<double> linear, int most_steps);

 private:
  [[nodiscard]] std::vector<OwnColumn> gather();
  [[nodiscard]] std::vector<double> on_members(std::span<double> linear) const;
  double length_of(std::vector<double> gradient);
  [[nodiscard]] double rounding_at(const Point& point) const;
  DualError error_of(const Point& point, std::vector<double> gradient);
  void move(Point& point, std::span<const double> coefficients) const;

  const LinearModel& model_;
  std::vector<Index> columns_;
  Index unpenalised_;
  Index ones_;                  // the intercepts' columns are given to the basis first,
  Index first_ = 0;             // and this rank's from here on,
  std::vector<double> shifts_;  // less these multiples of ones
  std::optional<Basis> basis_;
};

}  // namespace fpa
