// What becomes of a sweep's move.
//
// Where the penalty is smooth, it is corrected by the best combination of itself and the last steps, as in
// conjugate gradients. If that does not lower the objective enough, a line search along it does, as in step
// S.4.
#pragma once

#include <array>
#include <vector>

#include "methods/working_set/quadratic.hpp"

namespace fpa {

/// `swept` is always z after the sweep.
template <class Real>
class Extrapolation {
  static constexpr int kMemory = 2;
  static constexpr int kDirections = kMemory + 1;  // the sweep's move first

 public:
  /// What a part adds up. The slopes and curvatures are those of g'z + G(z) along the directions.
  struct Sums {
    double violation = 0;
    double linear_change = 0;
    double work = 0;
    std::array<double, kDirections> slopes{};
    std::array<double, kDirections * kDirections> curvatures{};
  };

  /// One thread's coordinates. They stay in its cache, so even cheap loops over them run there.
  struct alignas(64) Part {
    Range coordinates;
    /// The image of its move; then, per direction, that of the part where the penalty is not smooth.
    Buffer<Real> images;
    Sums sums;
  };

  /// The sum of the parts' moves, on all ranks. Along it the objective lies under this parabola.
  struct Move {
    Sums sums;
    double slope = 0;
    double curvature = 0;
  };

  /// Call before the first step on a subproblem, and then divide() and forget().
  void begin(const Quadratic<Real>& q);
  /// Takes the coordinate at which each part ends.
  void divide(const Quadratic<Real>& q, std::span<const Index> ends);
  /// Forgets the last steps.
  void forget(const Quadratic<Real>& q);

  [[nodiscard]] Part& part(int number) { return parts_[number]; }
  [[nodiscard]] std::span<const double> last_step() const { return directions_[1]; }

  /// Call on a part's thread once it is swept, and has the image of its move.
  void prepare(const Quadratic<Real>& q, Part& part, const std::vector<double>& swept) {
    pin(q, part, swept);
    differentiate(q, part, swept);
  }
  /// Collective.
  Move gather(const Quadratic<Real>& q);
  /// Moves z, and `swept` with it, and returns the change of the objective. The slope must be negative.
  /// Collective.
  double take(Quadratic<Real>& q, const Move& move, std::vector<double>& swept);

 private:
  void for_parts(const Quadratic<Real>& q, FunctionRef<void(Part&)> task) {
    q.runtime.team.run(static_cast<int>(parts_.size()), [&](int number) { task(parts_[number]); });
  }
  void pin(const Quadratic<Real>& q, Part& part, const std::vector<double>& swept);
  void differentiate(const Quadratic<Real>& q, Part& part, const std::vector<double>& swept);
  void clip(const Quadratic<Real>& q, Part& part, const std::vector<double>& swept,
            std::array<double, kDirections> weights);
  double extrapolate(const Quadratic<Real>& q, const Sums& sums, const std::vector<double>& swept);
  void commit(Quadratic<Real>& q, std::vector<double>& swept);

  std::vector<Part> parts_;
  std::vector<double> floor_;  // G is smooth between these two, around swept
  std::vector<double> ceiling_;
  std::vector<double> trial_;  // z after the step
  std::array<std::vector<double>, kDirections> directions_;
  Buffer<Real> storage_;
  std::array<Real*, kDirections> direction_images_{};
  Real* swept_image_ = nullptr;  // of swept - z
  Real* trial_image_ = nullptr;  // of trial_ - z
  int remembered_ = 0;
};

}  // namespace fpa
