// The second derivatives, one for each entry of u, that a Newton step assumes. They are the loss's own, but
// larger where those would let the step go much too far.
#pragma once

#include <span>
#include <vector>

#include "smooth/linear_model.hpp"

namespace fpa {

class RowCurvature {
 public:
  explicit RowCurvature(const LinearModel& model) : model_(model) {}

  /// For a step from this point. It lasts until the next call.
  std::span<double> at(const Point& point);
  /// Whether that differs so much from `old` that a Hessian should be formed again.
  [[nodiscard]] bool far_from(std::span<const double> old) const;

  /// Call when `trial`, at t times `direction` from the point, has failed: some rows bend more on the way
  /// than at its start. The next few steps remember that.
  void learn(const Point& point, const Point& trial, double t, std::span<const double> direction);
  void forget() { learnt_.clear(); }

 private:
  const LinearModel& model_;
  std::vector<double> values_;
  std::vector<double> learnt_;
};

}  // namespace fpa
