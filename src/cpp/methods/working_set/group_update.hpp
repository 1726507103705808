// One group's turn in a sweep.
#pragma once

#include <vector>

#include "methods/working_set/quadratic.hpp"

namespace fpa {

/// Remembers what it learns of each group's Hessian while the pack's columns last. Threads may update
/// different groups at once, each with its own Scratch.
template <class Real>
class GroupUpdate {
 public:
  struct Scratch {
    std::vector<double> values;
    std::vector<Real> products;
    std::vector<Real> image;
    double work = 0;
  };

  void forget() { known_.clear(); }
  void prepare(const Pack<Real>& pack) { known_.resize(pack.size()); }

  /// Writes a better value of the block to `to`, given the image v of the sweep so far.
  void propose(const Quadratic<Real>& q, const WorkingSet::Block& block, const Real* v, double* to,
               Scratch& scratch);

 private:
  struct Known {
    std::vector<double> hessian;  // of a small group
    double stiffness = 1;         // of a large one: its Hessian along recent steps, over its diagonal
  };

  std::vector<Known> known_;  // by the number of the group's first column in the pack
};

}  // namespace fpa
