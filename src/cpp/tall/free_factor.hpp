// The Cholesky factor of a model's Hessian on its free coupled slots, with the free disjoint ones eliminated.
// It follows the slots that come and go, and may lag behind the penalty's curvature.
#pragma once

#include "linalg/cholesky.hpp"
#include "tall/arrow.hpp"

namespace fpa {

/// A coordinate on which the objective is smooth, within its limits.
struct FreeSlot {
  Index slot;
  double residual;  ///< the objective's derivative
  double low;
  double high;
  double ridge;  ///< the penalty's second derivative, but for a group's norm
  // A group's norm adds tangent (I - unit unit').
  const Index* group = nullptr;
  double tangent = 0;
  double unit = 0;
};

class FreeFactor {
 public:
  /// The arguments must outlive it.
  FreeFactor(const Arrow& hessian, Runtime& runtime);

  /// Makes it the factor for these slots. `stiffness` is the second derivative along each disjoint slot, or 0
  /// where that is not free. `again` tells that the last step was on the same problem, and did not solve it.
  void cover(std::span<const FreeSlot> free, std::span<const double> stiffness, bool again);
  void remove(Index slot);
  /// Replaces v, which has a value for each of `free`, by the solution. Removed slots get 0.
  void solve(std::span<const FreeSlot> free, std::span<double> v);

 private:
  struct Member {
    FreeSlot free;
    double scale;  // to a unit diagonal
  };

  [[nodiscard]] double scale_of(Index slot, double more) const {
    return 1 / std::sqrt(hessian_.diagonal[slot] + more);
  }
  bool eliminate(std::span<const double> stiffness, bool afresh);
  void append(std::span<const FreeSlot> free);

  const Arrow& hessian_;
  Runtime& runtime_;
  Cholesky factor_;
  std::vector<Member> members_;     // in the factor's order, with the removed ones
  std::vector<Index> places_;       // by coupled slot, in the factor; or -1
  std::vector<double> eliminated_;  // what the disjoint slots take from the coupled part
  std::vector<double> stiffness_;   // with which each was eliminated
  std::vector<double> scales_;      // by free slot, for today's ridge: so the diagonal never lags
  std::vector<double> right_;
  double wasted_ = 0;  // work of the steps that a new factor would have spared
};

}  // namespace fpa
