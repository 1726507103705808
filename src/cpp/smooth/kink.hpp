// A loss of u - b that is straight but for a narrow band around 0, such as Huber's with a small delta.
//
// Where the band holds too few rows to fix the unknowns, Newton's method finds those rows one by one. So the
// band is first made wider by a factor s: the loss f(r) becomes s f(r / s), which has the same slopes far
// out. The solution moves along a line as s falls, but for a few turns (Madsen and Nielsen, SIAM J. Optim. 3,
// 1993).
#pragma once

#include <optional>
#include <span>

#include "loss/family.hpp"

namespace fpa {

class Kink {
 public:
  /// Empty unless the loss is of that kind, and its band too narrow for so many columns. The arguments must
  /// outlive the result.
  static std::optional<Kink> find(const Response& response, const Loss& loss, std::span<const double> weights,
                                  double columns);

  /// The factor to begin with, far from the solution or near it. It may be 1.
  [[nodiscard]] double first_widening(bool near) const;
  /// The factor after this one. The last is 1.
  [[nodiscard]] static double next_widening(double s);

  [[nodiscard]] double widening() const { return widening_; }
  void widen(double s) { widening_ = s; }
  /// Of the band as it is now.
  [[nodiscard]] double width() const { return width_ * widening_; }

  /// As those of Loss, with the band widened. Threads may take different ranges at once.
  double evaluate(Range terms, const double* u, double* slope, double* curvature);
  double scaling_gap(Range terms, const Evaluation& at, double s);

 private:
  Kink(const Response& response, const Loss& loss, double width, double easy_width);
  void narrow(Range terms, const double* u);

  std::span<const double> b_;
  const Loss* loss_;
  double width_;
  double easy_width_;
  double widening_ = 1;
  Evaluation narrowed_;  // the point that the loss itself sees
};

}  // namespace fpa
