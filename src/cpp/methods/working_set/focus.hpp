// Extra sweeps over the few blocks that are still moving.
//
// On sparse data, sweeps are slowed by small clusters of nearly equal columns, while their cost lies in the
// long columns, which settle early. So the blocks with the most movement per unit of work are solved apart.
#pragma once

#include "methods/working_set/sweeps.hpp"

namespace fpa {

template <class Real>
class Focus {
 public:
  /// Call when the pack is reset.
  void forget_pack() { sweeps_.forget_pack(); }

  /// Returns its work, which is that of a few full sweeps at most; or 0 if the last step was spread too
  /// widely. Collective.
  double step(Quadratic<Real>& q, std::span<const double> last_step, double sweep_work);

 private:
  Sweeps<Real> sweeps_;
  Buffer<Real> image_;
};

}  // namespace fpa
