// Newton steps on the joint subproblem, over the coordinates where the penalty is smooth.
//
// Each solves with a Cholesky factor, follows the direction while coordinates that reach a kink or a bound
// stay there, takes those out of the factor, and repeats. The Gram matrix and the factor outlive the
// subproblem, so that the next pays only for what has changed. One process only.
#pragma once

#include <vector>

#include "linalg/cholesky.hpp"
#include "methods/working_set/gram.hpp"
#include "methods/working_set/quadratic.hpp"

namespace fpa {

template <class Real>
class ActiveSet {
 public:
  /// It will not factor more than `largest` unknowns.
  ActiveSet(Runtime& runtime, const Pack<Real>& pack, Index largest)
      : largest_(largest), gram_(runtime, pack), factor_(runtime) {}

  /// Call when the pack is reset.
  void forget_pack();

  /// Finds the free coordinates, and returns about the work of a step on them: infinite if there is none.
  double plan(const Quadratic<Real>& q);

  /// Takes the step just planned.
  void step(Quadratic<Real>& q);

 private:
  // A free coordinate. Vectors over the Gram matrix's places are in units that give its column the norm 1.
  struct Unknown {
    Index k;            // on the set
    Index block;        // in the set
    Index place = 0;    // in the Gram matrix
    double scale = 0;   // one over its column's norm
    double shift = 0;   // what the penalty and the ridge add to the Hessian's diagonal
    double radial = 0;  // a group's norm adds -radial_i radial_j within the group
    double floor = 0;
    double ceiling = 0;
    bool held = false;
  };

  void enter(const Quadratic<Real>& q);
  void refactor();
  void add_column(const Unknown& unknown, double factor, std::vector<double>& out) const;
  void find_stops(const Quadratic<Real>& q);
  bool follow(const Quadratic<Real>& q);
  void settle(Quadratic<Real>& q);

  Index largest_;
  Gram<Real> gram_;
  Cholesky factor_;
  std::vector<Index> factored_;  // the place of each of the factor's unknowns; -1 once removed
  std::vector<Index> position_;  // by place: in the factor, or -1
  std::vector<Unknown> unknowns_;
  std::vector<typename Pack<Real>::Id> fresh_;  // not yet in the Gram matrix
  bool curved_ = false;                         // a group's norm is in the Hessian
  bool anew_ = false;                           // factoring anew is cheaper than updating
  std::vector<double> target_;                  // on the set
  std::vector<double> residual_;                // by place, as are the next two
  std::vector<double> direction_;
  std::vector<double> bent_;                     // the Hessian times the direction
  std::vector<std::pair<double, Index>> stops_;  // when along the direction an unknown stops
};

}  // namespace fpa
