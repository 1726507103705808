// Minimises a quadratic model of the loss, plus the penalty, by an active-set Newton method. Given the
// coupled slots, each disjoint one has a closed form, so the Newton steps are on the coupled ones alone.
#pragma once

#include "tall/free_factor.hpp"
#include "tall/unknowns.hpp"

namespace fpa {

class QuadraticModel {
 public:
  /// The runtime must outlive it.
  QuadraticModel(Arrow given, Runtime& runtime);
  QuadraticModel(const QuadraticModel&) = delete;
  QuadraticModel& operator=(const QuadraticModel&) = delete;

  /// Makes it the model that has this gradient at this feasible point.
  void move_to(std::span<const double> point, std::span<const double> gradient);
  /// Goes on along the line through the last two points at which this was called, to that for the level `to`.
  /// It is now at the minimum for the level `from`.
  void extrapolate(const SlotPenalty& penalty, double from, double to);
  /// Goes on until no violation of the optimality conditions is above `allowed` times the root of its slot's
  /// curvature. Returns whether it got there.
  bool minimise(const SlotPenalty& penalty, double allowed);
  /// See Arrow. A later call with as many slots must list the same ones.
  double least_eigenvalue(std::span<const Index> slots);

  const Arrow hessian;
  std::vector<double> z;
  std::vector<double> q;  ///< the model's gradient at z
  double travelled = 0;   ///< since move_to: the sum of the moves times the roots of their curvature

 private:
  void take_step(double share);
  void proximal_step(const SlotBlock& block);
  void settle_disjoint(const SlotPenalty& penalty);
  double find_free(const SlotPenalty& penalty, double allowed);
  void find_direction();
  double step_length(const SlotPenalty& penalty);
  void newton_step(const SlotPenalty& penalty, bool again);

  Runtime& runtime_;
  FreeFactor factor_;
  std::vector<FreeSlot> free_;
  Index entered_ = 0;  // the last of free_
  Index most_entering_ = hessian.coupled;
  std::vector<Index> blocked_;     // those of free_ that the direction takes to a limit
  std::vector<double> ends_;       // where it takes each of free_
  std::vector<double> stiffness_;  // see FreeFactor::cover
  std::vector<double> direction_;
  std::vector<double> product_;  // the Hessian times it
  struct {
    double level = kNaN;
    std::vector<double> z;
    std::vector<double> q;
  } before_;
  std::pair<std::size_t, double> eigenvalue_{0, 1};
};

}  // namespace fpa
