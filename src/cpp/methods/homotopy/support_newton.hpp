// Newton steps on the support, with its signs held: there the objective is smooth.
//
// A step goes on until a coefficient reaches zero, holds that one there, and solves again for the others. Its
// Hessian is that of an earlier point, and is renewed once the steps that this has added have cost as much.
// Gradients and the line search are exact.
#pragma once

#include "hessian/support_factor.hpp"
#include "smooth/line.hpp"

namespace fpa {

/// The members are the columns that may move: the support, those without a threshold, and those that have
/// been admitted. For a convex penalty without groups or bounds.
class SupportNewton {
 public:
  /// The model must outlive it.
  SupportNewton(const LinearModel& model, Point start, double c);

  [[nodiscard]] const Point& point() const { return point_; }
  /// By column. It is kept exact on the members.
  [[nodiscard]] std::span<double> gradient() { return gradient_; }
  [[nodiscard]] const std::vector<Index>& members() const { return columns_; }
  /// Of a solve with a new factor.
  [[nodiscard]] double work_to_solve() const { return factor_.work_to_solve(std::ssize(columns_)); }

  void set_level(double c);
  /// Their gradients must have been written.
  void admit(std::span<const Index> columns);

  /// Each returns whether the objective fell. A step is `extra` if a better Hessian might have spared it.
  bool step(bool extra);
  /// Goes on along the line from the point at the last call, by `factor` times their distance.
  bool extrapolate(double factor);

  /// About the relative duality gap, if no other column wants to move.
  [[nodiscard]] double likely_gap() const;
  /// The members' violations times their sizes, as a share of the objective.
  [[nodiscard]] double residual() const;

 private:
  struct Member {
    Index place;  // in the factor
    double side;  // its sign, or 0 if it has no threshold
    double l1;
    double convexity;
    double earlier;  // see extrapolate()
    bool held = false;
  };

  void add_member(Index j, Index place);
  void renew();
  void differentiate();
  void dismiss_held();
  [[nodiscard]] double slope(std::size_t k) const;
  [[nodiscard]] std::vector<double> values() const;
  double find_target(std::span<double> z);
  double search_line(std::span<const double> x, std::vector<double> z, double shift);

  const LinearModel& model_;
  Point point_;
  double c_;
  std::vector<double> gradient_;
  std::vector<Index> columns_;
  std::vector<Member> members_;
  double earlier_intercept_ = 0;

  SupportFactor factor_;
  Line line_;
  bool fresh_ = false;         // the factor is of this point
  double wasted_ = kInfinity;  // work that a new factor would have saved; infinite if this one is of no use
};

}  // namespace fpa
