// Gauss-Seidel sweeps over the joint subproblem, in parallel chunks and with extrapolation.
//
// Each thread of each rank sweeps its own chunk of the blocks, in a fresh random order, against its own
// copy of the image, which the threads of a rank reconcile several times on the way. The chunks' moves are
// added. Where the penalty is smooth, the sum is then corrected by the best combination of itself and the
// last steps, as in conjugate gradients. If that does not lower the objective enough, a line search along the
// sum does, as in step S.4.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "working_set/group_update.hpp"
#include "working_set/quadratic.hpp"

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
  [[nodiscard]] std::span<const double> last_step() const { return directions_[1]; }

  /// Collective.
  Outcome step(Quadratic<Real>& q);

 private:
  static constexpr int kMemory = 2;
  static constexpr int kDirections = kMemory + 1;  // the sweep's move first

  // What a chunk adds up. The slopes and curvatures are those of g'z + G(z) along the directions.
  struct Sums {
    double violation = 0;
    double linear_change = 0;
    double work = 0;
    std::array<double, kDirections> slopes{};
    std::array<double, kDirections * kDirections> curvatures{};
  };

  struct alignas(64) Chunk {
    Range blocks;
    Range coordinates;
    std::vector<std::int32_t> order;
    std::vector<Index> round_ends;  // in the order
    std::uint64_t random = 0;
    // The image after the sweep; then, per direction, that of its part where the penalty is not smooth.
    Buffer<Real> images;
    Buffer<Real> news;  // minus the image of its moves in the last even and the last odd round
    typename GroupUpdate<Real>::Scratch scratch;
    Sums sums;
  };

  // A chunk's coordinates stay in its thread's cache, so even cheap loops over them run there.
  void for_chunks(const Quadratic<Real>& q, FunctionRef<void(Chunk&)> task) {
    q.runtime.team.run(static_cast<int>(chunks_.size()), [&](int part) { task(chunks_[part]); });
  }
  void draw_order(Chunk& chunk);
  void take_round(const Quadratic<Real>& q, Chunk& chunk, int round);
  [[nodiscard]] double best_value(const Quadratic<Real>& q, Index k, double product) const;
  void sweep_coordinates(const Quadratic<Real>& q, Chunk& chunk, std::span<const std::int32_t> order);
  void sweep_groups(const Quadratic<Real>& q, Chunk& chunk, std::span<const std::int32_t> order);
  void pin(const Quadratic<Real>& q, Chunk& chunk);
  void differentiate(const Quadratic<Real>& q, Chunk& chunk);
  Sums gather(const Quadratic<Real>& q);
  void clip(const Quadratic<Real>& q, Chunk& chunk, std::array<double, kDirections> weights);
  double extrapolate(const Quadratic<Real>& q, const Sums& sums);
  void commit(Quadratic<Real>& q);

  GroupUpdate<Real> groups_;
  std::vector<Chunk> chunks_;
  std::vector<std::uint8_t> idle_;  // by block: sweeps since it last moved
  std::vector<double> works_;       // by block
  std::vector<double> swept_;       // z after the sweep
  std::vector<double> inverse_;     // of the diagonal, with the l2 term
  std::vector<double> floor_;       // G is smooth between these two, around swept_
  std::vector<double> ceiling_;
  std::vector<double> trial_;  // z after the step
  std::array<std::vector<double>, kDirections> directions_;
  Buffer<Real> storage_;
  std::array<Real*, kDirections> direction_images_{};
  Real* swept_image_ = nullptr;  // of swept_ - z
  Real* trial_image_ = nullptr;  // of trial_ - z
  int remembered_ = 0;
  int rounds_ = 1;   // per sweep
  double echo_ = 1;  // see kEcho
};

}  // namespace fpa
