// A linear model on some rows, after a pass over A: F(x) = f(A x + intercept + offset), and G.
//
// Its variables are standardised, and are not the user's: see Units. With one output the intercept stands
// apart from x. With K outputs the model is one of K times the rows and the columns, and the intercepts are
// its last K columns.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "design/matrix.hpp"
#include "loss/family.hpp"
#include "penalty/penalty.hpp"
#include "plan/plan.hpp"
#include "runtime/sum.hpp"
#include "smooth/kink.hpp"
#include "smooth/units.hpp"

namespace fpa {

/// Stands for an infinite intercept: exp(-40) is under the rounding of 1.
inline constexpr double kFarIntercept = 40;

/// x is this rank's part, in column order. Everything else is the same on every rank.
struct Point : Evaluation {
  std::vector<double> x;
  double intercept = 0;
  double intercept_gradient = 0;  ///< F's derivative in the intercept
};

/// What is known of a least-squares problem that has been reduced to a small one with the same objective.
struct Reduction {
  Units units;
  std::vector<double> intercepts;  ///< at x = 0
  double total_weight = 0;
  double error = 0;  ///< of a product of two of its columns, as a share of their norms' product
};

/// All that it refers to must outlive the model.
struct LinearProblem {
  const Response& response;
  std::span<const double> weights;  ///< Empty: all ones.
  const Penalty& penalty;           ///< on the user's columns, for one output
  bool joint = false;               ///< A block holds all outputs.
  bool standardize = false;
  double share = 1;  ///< The penalty's terms that c does not scale are multiplied by it.
  Plan plan{};
  const Reduction* reduction = nullptr;
};

class LinearModel {
 public:
  /// The storage must outlive the model.
  LinearModel(Storage& storage, const LinearProblem& problem);

  /// The matrix that x multiplies.
  [[nodiscard]] Matrix& matrix() const { return wide_ ? *wide_ : features(); }
  /// The same for one output.
  [[nodiscard]] Matrix& features() const { return standardised_ ? *standardised_ : storage; }
  [[nodiscard]] Index outputs() const { return problem.response.outputs; }
  [[nodiscard]] const Units& units() const { return problem.reduction ? problem.reduction->units : units_; }
  /// Whether the dual point must sum to zero over each output.
  [[nodiscard]] bool balanced() const { return problem.response.intercept; }

  /// Whether this output's best intercept is infinite, as that of a class with no weight is.
  [[nodiscard]] bool absent(Index output) const { return absent_[output]; }

  /// The point x = 0 with the best intercept, which the bounds may exclude, and the gradient of F there.
  [[nodiscard]] const Point& origin() const { return origin_; }
  [[nodiscard]] std::span<const double> origin_gradient() const { return scan_.dots; }

  /// sum_i w_i a_ij^2.
  [[nodiscard]] double square(Index j) const { return scan_.squares[j]; }
  [[nodiscard]] std::span<const double> squares() const { return scan_.squares; }
  /// The norm that the rounding of column j's products grows with.
  [[nodiscard]] double magnitude(Index j) const { return magnitudes_[j]; }
  /// The greatest of those, and the sum of their squares, over the user's columns.
  [[nodiscard]] double greatest_magnitude() const { return greatest_magnitude_; }
  [[nodiscard]] double total_square() const { return total_square_; }
  /// The weighted mean of column j if the intercept stands apart, else 0.
  [[nodiscard]] double mean(Index j) const { return fit_intercept ? means_[j] : 0; }
  /// Of the rows, each counted once.
  [[nodiscard]] double total_weight() const { return total_weight_; }
  /// The loss's bound on its curvature, or if it has none, the mean at the origin.
  [[nodiscard]] double curvature_scale() const {
    return kink_ ? curvature_scale_ / kink_->widening() : curvature_scale_;
  }
  /// The curvature of F along x_j by that scale, when the intercept moves to offset the mean. Positive.
  [[nodiscard]] double lipschitz(Index j) const {
    // The second term covers the rounding of the first; the third serves empty columns.
    const double centred = std::max(square(j) - total_weight_ * mean(j) * mean(j), 0.0);
    return curvature_scale() * (centred + 1e-14 * square(j)) + 1e-200;
  }
  /// The curvature times the square of the intercept's gradient step, by the same scale.
  [[nodiscard]] double intercept_step(const Point& point) const {
    return point.intercept_gradient * point.intercept_gradient / (curvature_scale() * total_weight_);
  }
  [[nodiscard]] const std::optional<Kink>& kink() const { return kink_; }
  [[nodiscard]] bool widened() const { return kink_ && kink_->widening() != 1; }
  /// How many entries of these columns are not zero as the user stores them.
  [[nodiscard]] double nonzeros(std::span<const Index> columns) const;
  /// The least c r that holds every penalised block at zero against this gradient. Collective.
  [[nodiscard]] double dual_norm(std::span<const double> gradient) const;

  /// The point at the user's x0 (empty: zero) moved into the bounds, with its best intercept. Collective.
  [[nodiscard]] Point point_at(std::span<const double> x0) const;
  /// Recomputes u, and all that follows from it, from x and the intercept. Collective.
  void refresh(Point& point) const;
  /// Recomputes all that follows from u.
  void evaluate(Point& point) const;
  /// Sets u to that of `from` plus t times the direction, and evaluates there.
  void evaluate_along(const Point& from, double t, std::span<const double> direction, Point& point) const;
  /// Moves the intercept, if it stands apart, to its best value for this x, to rounding.
  void settle_intercept(Point& point) const;
  /// Makes the loss that of Kink::widen, until this is called with 1, and evaluates the point anew.
  void widen_kink(double s, Point& point) const;
  /// See Penalty::reweight.
  void reweight(std::span<const double> x, double c) const { penalty_->reweight(x, c); }

  /// A' slope, on all columns or on some.
  [[nodiscard]] std::vector<double> gradient(std::span<const double> slope) const;
  [[nodiscard]] std::vector<double> gradient(std::span<const double> slope,
                                             std::span<const Index> columns) const;
  /// In the norm of row_norm().
  [[nodiscard]] double slope_norm(std::span<const double> slope) const;
  [[nodiscard]] double slope_distance(std::span<const double> slope, std::span<const double> other) const;
  [[nodiscard]] double slope_product(std::span<const double> slope, std::span<const double> other) const;
  /// See Loss. Where no intercept is fitted, there is nothing to balance.
  [[nodiscard]] Balance balance(const Point& point) const;
  [[nodiscard]] double scaling_gap(const Point& point, double s) const;

  /// V, and what the rounding of u may hide of it.
  struct Objective {
    double value;
    double rounding;
  };
  /// Collective.
  [[nodiscard]] Objective objective(const Point& point, double c) const;
  /// The second of those, given the size sum_j |x_j| |a_j| of the terms of u, and the slope's norm.
  [[nodiscard]] double rounding_of_loss(double terms, double slopes) const;

  /// The sum of `piece` over pieces of [0, count), on the team. Its bits do not depend on the thread count.
  double sum_over_pieces(Index count, double work_per_entry, FunctionRef<double(Range)> piece) const;
  /// The sum of term(i) over the entries of u.
  template <class Term>
  double sum_over_entries(const Term& term) const {
    return sum_over_pieces(std::ssize(origin_.u), 1, [&](Range range) { return sum_over(range, term); });
  }
  /// The norm of entry(i), in which its product with column j is at most the root of square(j).
  template <class Entry>
  double row_norm(const Entry& entry) const {
    if (weights.empty()) return std::sqrt(sum_over_entries([&](Index i) { return entry(i) * entry(i); }));
    return std::sqrt(sum_over_entries([&](Index i) { return entry(i) * entry(i) * inverse_weights_[i]; }));
  }

  Runtime& runtime;
  Storage& storage;
  const LinearProblem problem;
  const std::vector<double> weights;  ///< One per entry of u, or empty.
  /// Whether the intercept stands apart. Cox's loss is blind to one, and so may be given it for centring.
  const bool fit_intercept;

 private:
  void find_origin();

  void widen();
  void evaluate_after(FunctionRef<void(Range)> prepare, Point& point) const;

  std::unique_ptr<Loss> loss_;
  std::unique_ptr<Penalty> penalty_;
  double total_weight_;
  double curvature_scale_ = 0;
  std::vector<double> inverse_weights_;
  std::vector<bool> absent_;
  mutable std::optional<Kink> kink_;
  Point origin_;
  ColumnScan scan_;
  std::vector<double> means_;
  std::vector<double> magnitudes_;
  double greatest_magnitude_ = 0;
  double total_square_ = 0;
  Units units_;
  std::unique_ptr<Matrix> standardised_;
  std::unique_ptr<Matrix> wide_;

 public:
  const Loss& loss = *loss_;
  const Penalty& penalty = *penalty_;
};

}  // namespace fpa
