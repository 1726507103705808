// A fold of least squares whose disjoint slots have no penalty, as the dummies of fixed effects. Their best
// values are linear in the coupled slots, so they are eliminated once, from the training loss and from the
// held-out one. A level then costs nothing for each of them.
#pragma once

#include "tall/quadratic_model.hpp"

namespace fpa {

class AbsorbedFold {
 public:
  struct Losses {
    double training;
    double held_out;
  };

  [[nodiscard]] static bool suits(const Unknowns& unknowns);
  /// `gram` has a triangle for each set, and `set` is held out. The unknowns are the fold's, and must outlive
  /// it.
  AbsorbedFold(const Unknowns& unknowns, const Triangles& gram, Index set);

  /// Solves one more level. Nothing if sums that err by the share `rounding` leave too few digits for `tol`.
  std::optional<Losses> solve(double c, double tol, double rounding);
  [[nodiscard]] Index solved() const { return std::ssize(fits_); }
  /// Sets the result's x and intercept to those of a solved level.
  void recover(Index level, Result& result) const;
  /// The work since the last call.
  double take_work() { return std::exchange(serial_.runtime.work, 0); }

 private:
  void eliminate(const Triangles& gram, Index set, Triangles& training);

  const Unknowns& unknowns_;
  Layout coupled_;            // without the disjoint slots
  Buffer<double> responses_;  // for each disjoint slot: its coefficient for a unit of each coupled one's
  Triangles held_out_;
  SerialRuntime serial_;
  std::unique_ptr<QuadraticModel> model_;
  std::vector<std::vector<double>> fits_;  // z on the coupled slots
};

}  // namespace fpa
