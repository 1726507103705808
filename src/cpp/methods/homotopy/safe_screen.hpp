// Finds every column that wants to leave zero, and reads few of the others.
//
// Along a path the slope r mostly shrinks. So it is a multiple of the slope at the last pass over A, or over
// its sketch, plus a small rest e. Column j's gradient is then that multiple of the old one, to within
// |a_j| |e|. Only the columns that this leaves in doubt are read.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "smooth/linear_model.hpp"

namespace fpa {

/// For a penalty without groups or bounds.
class SafeScreen {
 public:
  /// Starts with the gradient at the model's origin. The model must outlive it.
  explicit SafeScreen(const LinearModel& model);

  /// Lists the other columns than `members` whose gradient is beyond their threshold at the level c, and
  /// writes it.
  std::vector<Index> violators(const Point& point, std::span<const Index> members, double c,
                               std::span<double> gradient);

 private:
  void take_reference(std::span<const double> slope, std::span<const double> gradient, double error);
  std::vector<Index> in_doubt(const Point& point, double c);
  [[nodiscard]] double threshold(Index j, double c) const { return model_.penalty.block(j, c).l1; }

  const LinearModel& model_;
  std::vector<double> norms_;
  std::vector<Index> members_;
  std::vector<std::uint8_t> watched_;  // 0 for those
  std::vector<std::uint8_t> flags_;

  // Over the column's weight in the penalty, and over `unit_`, which keeps them in the range of float.
  double unit_ = 0;
  std::vector<float> unit_norms_;
  std::vector<float> unit_coarseness_;
  std::vector<float> unit_gradients_;  // at the reference, which has the norm 1
  std::vector<double> reference_;
  double error_ = 0;  // of those gradients, per unit of coarseness
  double spent_ = 0;  // on reading columns since then

  // A column that has been read has a gradient of at most its ceiling plus its norm times the length of the
  // slope's whole way.
  std::vector<double> ceilings_;
  std::vector<double> last_slope_;
  double travelled_ = 0;
  std::vector<double> products_;
};

}  // namespace fpa
