// The Hessian of the loss on a set of columns that changes by a few at a time, and its inverse.
#pragma once

#include "hessian/pack.hpp"
#include "linalg/cholesky.hpp"
#include "smooth/linear_model.hpp"

namespace fpa {

/// A vector of unknowns has one for each column of the set, and then one for the intercept, which is 0 unless
/// that stands apart. One process only.
class SupportHessian {
 public:
  /// Added to the diagonal, as a share of it. So dependent columns share a step between them.
  static constexpr double kRidge = 1e-11;

  explicit SupportHessian(const LinearModel& model);

  /// Takes the curvature of this point. The set must then be given again.
  void move_to(const Evaluation& at);
  /// Sets the columns, of model.matrix(). The factor gains and loses only those that have changed.
  void cover(std::span<const Index> columns);

  /// Solves H v = v. A set too large to factor is solved by conjugate gradients, until the residual is this
  /// share of v. Returns whether it got there.
  bool solve(std::span<double> v, double accuracy);
  /// The change of u for a step v.
  void image(std::span<const double> v, std::vector<double>& u) const;
  /// The gradient of F at a point with this slope.
  [[nodiscard]] std::vector<double> gradient(std::span<const double> slope) const;
  /// Turns a change of u into that of the slope.
  void bend(std::span<double> u) const;

  /// Of column k of the set, once the intercept is solved for. It is 0 if the column is constant.
  [[nodiscard]] double diagonal(Index k) const { return facts_[k].square; }
  [[nodiscard]] std::span<const double> curvature() const { return at_.curvature; }
  [[nodiscard]] bool factored() const { return factored_; }

 private:
  struct Facts {
    double square;
    double mean;
  };

  void update_factor();
  void drop_factor();
  void measure_columns();
  bool conjugate_gradients(std::span<double> v, double accuracy) const;

  const LinearModel& model_;
  const bool centred_;
  Evaluation at_;
  double total_curvature_ = 0;
  Coupling coupling_;
  std::unique_ptr<Pack<double>> pack_;
  bool packed_ = false;  // at this point
  Cholesky factor_;      // of the Hessian with a unit diagonal
  bool factored_ = true;
  std::vector<Index> columns_;
  std::vector<Facts> facts_;
  std::vector<Index> places_;  // by column of the matrix: its place in the factor, or -1
  std::vector<Index> placed_;  // by place: the column, or -1
  std::vector<Pack<double>::Id> ids_;
  std::vector<double> scales_;  // by place
};

}  // namespace fpa
