// Solves with the Hessian of some columns and of the intercept, at one point, while columns come and go.
//
// With B the columns' images under the HessianRoot, and a diagonal E from the penalty, that Hessian is
// B'B + E. If there are far more columns than an image has entries, as in an elastic net, Woodbury's identity
// lets it factor the smaller I + B E^-1 B' instead.
#pragma once

#include "hessian/root.hpp"
#include "linalg/cholesky.hpp"

namespace fpa {

/// Unknowns have places in the order in which they come, after the intercept's.
class SupportFactor {
 public:
  static constexpr Index kInterceptPlace = 0;

  /// The model must outlive it.
  explicit SupportFactor(const LinearModel& model) : model_(model), root_(model), factor_(model.runtime) {}

  /// Starts again at this point, with these columns and the penalty's curvature at the level c.
  void renew(const Point& point, std::span<const Index> columns, double c);
  void append(std::span<const Index> columns, double c);
  /// The unknown keeps its place, and solves give it 0.
  void remove(Index place);

  [[nodiscard]] Index places() const { return std::ssize(scales_) + 1; }
  /// In place, for a value at each place.
  void solve(std::span<double> v);

  /// For so many columns, with a new factor.
  [[nodiscard]] double work_to_solve(Index count) const { return work_to_solve(goes_by_rows(count), count); }
  [[nodiscard]] double work_to_renew(Index count) const;
  /// The share of its work from now on that renew() would save.
  [[nodiscard]] double idle_share(Index count) const;

 private:
  [[nodiscard]] bool goes_by_rows(Index count) const;
  [[nodiscard]] double work_to_solve(bool by_rows, Index count) const;
  [[nodiscard]] double* image(Index k) const { return &images_[k * pitch_]; }
  std::vector<double> add_images(std::span<const Index> columns, double c);
  void factor_products(const double* lines, Index pitch, Index length, Index count,
                       std::span<const double> diagonal);

  const LinearModel& model_;
  HessianRoot root_;
  Cholesky factor_;
  bool by_rows_ = false;
  Index pitch_ = 0;
  Buffer<double> images_;       // times their scales
  std::vector<double> scales_;  // They give B'B + E a unit diagonal, or by rows E. 0 once removed.
  std::vector<double> means_;
  std::vector<double> scratch_;
  ColumnBuffer column_;
  std::vector<double> dense_;
};

}  // namespace fpa
