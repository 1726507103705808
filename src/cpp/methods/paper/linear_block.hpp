// The approximation P_i of a linear model in one block, when it is not linear.
//
// The intercept always has its best value, so F is f(A x + intercept) minimised over it. The second-order
// P_i is that of this F. The exact P_i lets the intercept offset the columns' means, which is its best value
// under a quadratic loss; under other losses, on sparse data, it holds the intercept, to stay sparse.
#pragma once

#include <span>
#include <vector>

#include "smooth/linear_model.hpp"

namespace fpa {

/// Scratch for one thread. Nothing is read from A until bend() needs it, which a block that stays at zero
/// never does.
class LinearBlock {
 public:
  /// `quadratic` asks for the second-order P_i, and not the exact one.
  LinearBlock(const LinearModel& model, const Point& point, bool quadratic)
      : model_(model), point_(point), quadratic_(quadratic) {}

  /// Turns to a block. `hessian` is where its Hessian is kept, if that pays; it must be empty or current.
  void open(Index block, double total_curvature, std::vector<double>& hessian);

  /// See BlockSubproblem::Bend.
  void bend(std::span<const double> d, std::span<double> out);

  double work = 0;

 private:
  void load();
  void multiply(std::span<const double> d, std::span<double> out);

  const LinearModel& model_;
  const Point& point_;
  bool quadratic_;
  Index block_ = 0;
  double total_curvature_ = 0;
  std::vector<double>* hessian_ = nullptr;
  std::vector<ColumnBuffer> buffers_;
  std::vector<Column> columns_;  // empty until loaded
  std::vector<double> means_;    // the intercept moves by -means' d
  std::vector<std::int32_t> rows_;
  std::vector<Range> runs_;  // the rows that the block touches
  double entries_ = 0;
  std::vector<double> u_, slope_, curvature_, unit_;
};

}  // namespace fpa
