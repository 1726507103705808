// Gauss-Seidel sweeps over the joint subproblem, in parallel chunks and with extrapolation.
//
// Each thread of each rank sweeps its own chunk of the blocks, in a fresh random order, against its own
// copy of the image, which the threads of a rank reconcile several times on the way. The chunks' moves are
// added. Where they interfere, fewer chunks go on.
#pragma once

#include <cstdint>
#include <limits>
#include <vector>

#include "methods/working_set/extrapolation.hpp"
#include "methods/working_set/group_update.hpp"
#include "methods/working_set/quadratic.hpp"

namespace fpa {

template <class Real>
class Sweeps {
 public:
  struct Outcome {
    double violation = 0;  ///< sqrt(sum_j H_jj move_j^2) of the sweep
    double fall = 0;       ///< of the objective
    double work = 0;       ///< on all ranks
  };

  /// Call when the pack is reset.
  void forget_pack() { groups_.forget(); }
  /// Call before the first step on a subproblem.
  void begin(const Quadratic<Real>& q);
  /// Call when z has moved by other means.
  void restart(const Quadratic<Real>& q);

  /// Call when some blocks have moved by other means, but the last steps are still worth following.
  void resume(const Quadratic<Real>& q) { swept_ = q.z; }
  [[nodiscard]] std::span<const double> last_step() const { return extrapolation_.last_step(); }

  /// Collective.
  Outcome step(Quadratic<Real>& q);

 private:
  struct alignas(64) Chunk {
    Range blocks;
    std::vector<std::int32_t> order;
    std::vector<Index> round_ends;  // in the order
    std::uint64_t random = 0;
    Buffer<Real> news;  // minus the image of its moves in the last even and the last odd round
    typename GroupUpdate<Real>::Scratch scratch;
    typename Extrapolation<Real>::Part* part = nullptr;  // its first image is the chunk's copy
  };

  void divide(const Quadratic<Real>& q, int parts);
  void draw_order(Chunk& chunk);
  void take_round(const Quadratic<Real>& q, Chunk& chunk, int round);
  [[nodiscard]] double best_value(const Quadratic<Real>& q, Index k, double product) const;
  void sweep_coordinates(const Quadratic<Real>& q, Chunk& chunk, std::span<const std::int32_t> order);
  void sweep_groups(const Quadratic<Real>& q, Chunk& chunk, std::span<const std::int32_t> order);

  GroupUpdate<Real> groups_;
  Extrapolation<Real> extrapolation_;
  std::vector<Chunk> chunks_;
  std::vector<std::uint8_t> idle_;  // by block: sweeps since it last moved
  std::vector<double> works_;       // by block
  std::vector<double> swept_;       // z after the sweep
  std::vector<double> inverse_;     // of the diagonal, with the penalty's curvature
  int most_chunks_ = std::numeric_limits<int>::max();
  int rounds_ = 1;         // per sweep
  double own_weight_ = 1;  // see kOwnMoveWeight
};

}  // namespace fpa
