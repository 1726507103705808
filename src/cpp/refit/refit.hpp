// The unpenalised fit on some columns, within their bounds, by Newton's method. One set of columns after
// another shares a Hessian, for as long as that gives good steps.
#pragma once

#include "refit/support_hessian.hpp"

namespace fpa {

/// One process only.
class Refit {
 public:
  enum class Outcome : std::uint8_t {
    found,
    diverges,    ///< The loss falls for ever along some penalised column, but not to zero.
    separates,   ///< It falls to zero.
    unfinished,  ///< The steps or the time ran out.
  };

  explicit Refit(const LinearModel& model);

  /// Moves the point on these columns of model.matrix(), and on the intercept. It ends after a step that
  /// promised less than `tol` times the loss. Only a `strict` run looks whether it diverges.
  Outcome solve(std::span<const Index> columns, Point& point, double tol, bool strict);

  /// Whether the column has a penalty to lose.
  [[nodiscard]] bool penalised(Index column) const { return penalised_[column]; }

 private:
  double find_direction(std::span<const Index> columns, const Point& point);
  [[nodiscard]] bool blocked(Index column, const Point& point, double step) const;
  [[nodiscard]] double longest_step(const Point& point) const;
  double take_step(Point& point, double decrement, double longest, bool rounding);
  [[nodiscard]] bool settled(const Point& point) const;
  bool moves_penalised();
  void renew(const Point& point);

  const LinearModel& model_;
  SupportHessian hessian_;
  std::vector<bool> penalised_;
  std::vector<double> lower_;  // by column, or empty
  std::vector<double> upper_;
  bool begun_ = false;
  double renewal_work_ = 0;
  double renewed_at_ = 0;  // in counted work
  std::vector<Index> free_;
  std::vector<double> direction_;
  std::vector<double> image_;
  Point trial_;
};

}  // namespace fpa
