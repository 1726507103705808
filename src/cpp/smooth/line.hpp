// The loss along a line from a point: all that a line search needs of the rows.
#pragma once

#include <span>
#include <vector>

#include "smooth/linear_model.hpp"

namespace fpa {

/// Every method is collective.
class Line {
 public:
  explicit Line(const LinearModel& model) : model_(model) {}

  /// Sets the direction: these columns go from x to z, and the intercept moves by the ranks' sum of `shift`.
  void aim(std::span<const Index> columns, std::span<const double> x, std::span<const double> z,
           double shift);
  /// The change of u.
  [[nodiscard]] std::span<const double> direction() const { return direction_; }

  /// Evaluates the trial at t times the direction. Returns what the loss adds there to its linear part, whose
  /// slope in t is `along`.
  double try_step(const Point& point, double t, double along);
  [[nodiscard]] const Point& trial() const { return trial_; }
  /// Makes the point the trial, at which these columns have the values z and the intercept has moved by
  /// `shift`.
  void accept(Point& point, std::span<const Index> columns, std::span<const double> z, double shift);

 private:
  const LinearModel& model_;
  std::vector<double> direction_;
  Point trial_;
  double added_ = 0;  // the size of all that was added to u since it was computed afresh
};

}  // namespace fpa
