// Algorithm 1's view of a problem that the user wrote.
#pragma once

#include <deque>
#include <vector>

#include "methods/paper/decomposition.hpp"
#include "methods/paper/secant.hpp"
#include "methods/paper/separable_part.hpp"
#include "methods/paper/subproblem.hpp"
#include "runtime/runtime.hpp"

namespace fpa {

/// Stationarity is |z - x|_inf / |x|_inf for the proximal-gradient step z of length 1 / L, where L is the
/// least curvature along the recent steps. So it is free of the scales of F and x, and is near the relative
/// distance to the solution even where F is ill-conditioned.
class GeneralDecomposition final : public Decomposition {
 public:
  /// Borrows all but x0, and reads the method only once the run begins.
  GeneralDecomposition(const Problem& problem, const Penalty& blocks, double c, std::span<const double> x0,
                       const Method& method, Runtime& runtime);

  /// Of the step last tried.
  [[nodiscard]] const Secant& secant() const { return secant_; }

  [[nodiscard]] Index blocks() const override { return blocks_.blocks(); }
  double mean_curvature() override { return first_curvature_; }
  void respond(std::span<const Index> blocks, const Tau& tau, double gamma,
               std::span<double> distances) override;
  void gradient_steps(std::span<double> lengths) override;
  void aim(std::span<const Index> blocks) override;
  std::optional<double> try_step(double gamma) override;
  void accept() override;
  void measure(bool last, Progress& figures) override;
  std::optional<Status> diagnose(const Progress& figures, std::optional<Status> verdict) override;
  void remember() override { remembered_ = point_; }
  void recall() override { point_ = remembered_; }
  void write(Result& result) const override { result.x = point_.x; }

 private:
  struct State {
    std::vector<double> x;
    std::vector<double> gradient;
    double smooth = kNaN;
    double penalty = kNaN;
    bool finite = false;  // all of the above

    [[nodiscard]] double objective() const { return smooth + penalty; }
  };

  void evaluate(State& state) const;
  std::optional<double> probe_curvature(int rounds);
  void gather(Index block);
  void bend(Index block, std::span<const double> d, std::span<double> out);
  [[nodiscard]] double scale() const;
  [[nodiscard]] bool falls_to_horizon() const;

  const Problem& problem_;
  const Penalty& blocks_;
  SeparablePart separable_;
  const Method& method_;
  Runtime& runtime_;

  State point_, trial_, remembered_;
  double first_objective_ = 0;
  double first_size_ = 0;  // |x0|_inf
  double first_curvature_ = 1;
  std::deque<double> curvatures_;  // along the recent steps
  Secant secant_;

  SubproblemSolver solver_;
  std::vector<double> x_i_, gradient_i_, z_i_, hessian_, probe_, probe_gradient_;
  std::vector<double> z_;
  std::vector<double> descents_;  // by block: see SubproblemSolver::solve
  std::vector<Index> aimed_;

  Index iteration_ = 0;
  std::optional<Index> last_not_finite_;  // the iteration of the last trial that was not finite
  std::vector<double> milestone_;         // x when the iteration was last a power of two
  double last_objective_ = kNaN;
  double lowest_objective_ = kInfinity;
};

}  // namespace fpa
