// The rows' side of the lockstep method: each fit's weights, predictor and derivatives, side by side.
#pragma once

#include <array>

#include "loss/family.hpp"
#include "methods/lockstep/columns.hpp"

namespace fpa {

using LaneValues = std::array<double, kLockstepLanes>;

/// A lane that has been given no weights has a loss of zero.
class LockstepRows {
 public:
  /// The response must outlive the rows.
  explicit LockstepRows(const Response& response);

  /// Gives a lane its weights and its best constant. False if that is infinite, or float cannot hold the
  /// loss.
  bool open(int lane, std::span<const double> weights);
  void close(int lane);

  /// Sets A x from the columns' coefficients, and then the losses and their derivatives.
  void evaluate(std::span<const LockstepColumn> set);
  /// The model at that point. No curvature is under `damping` times the mean one at the origin.
  LockstepModel model(const FloatLanes& damping);

  /// u in one row, with the offset.
  [[nodiscard]] double predictor(int lane, Index i) const {
    return products_[i].of[lane] + intercept[lane] + (response_.offset.empty() ? 0 : response_.offset[i]);
  }
  [[nodiscard]] std::span<const FloatLanes> weights() const { return weights_; }
  [[nodiscard]] std::span<FloatLanes> slopes() { return slopes_; }
  [[nodiscard]] bool quadratic() const { return quadratic_; }

  LaneValues intercept{};
  LaneValues loss{};
  LaneValues origin_loss{};  ///< of the best constant

 private:
  const Response& response_;
  bool quadratic_ = false;
  double unit_ = 1;  // see Loss::unit
  std::vector<FloatLanes> weights_;
  std::vector<FloatLanes> products_;
  std::vector<FloatLanes> slopes_;
  std::vector<FloatLanes> curvatures_;
  FloatLanes usual_curvature_{};  // before weights
  LaneValues total_slope_{};
};

}  // namespace fpa
