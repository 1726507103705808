// Minimises the subproblem on a SparseHessian: sweeps find the support, and Newton steps solve on it.
#pragma once

#include <vector>

#include "hessian/sparse_hessian.hpp"
#include "methods/working_set/subproblem.hpp"

namespace fpa {

class SparseSolver {
 public:
  /// Empty if forming the Hessian, or its factor, would take more than `most_work`.
  static std::optional<SparseSolver> make(Matrix& matrix, bool intercept, double most_work);

  [[nodiscard]] double factor_work() const { return factor_.full_work(); }
  void set_curvature(std::span<const double> curvature);

  /// As Subproblem::solve, within these bounds on the set.
  Proposal solve(const WorkingSet& set, std::span<const double> x, std::span<const double> g,
                 double intercept_gradient, std::span<const double> lower, std::span<const double> upper,
                 double trust_radius, Effort effort);

 private:
  struct Problem;
  struct Sweep {
    double violation = 0;
    double work = 0;
  };

  SparseSolver(Runtime& runtime, SparseHessian hessian, SparseCholesky factor)
      : runtime_(&runtime), hessian_(std::move(hessian)), factor_(std::move(factor)) {}

  /// The smooth part's derivative, when the intercept follows.
  [[nodiscard]] double slope(Index j) const { return gradient_[j] - hessian_.mean(j) * gradient_.back(); }
  Sweep sweep(Problem& problem);
  void find_free(Problem& problem);
  void newton_step(Problem& problem);
  double search(Problem& problem, double descent);

  Runtime* runtime_;
  SparseHessian hessian_;
  SparseCholesky factor_;
  double newton_work_ = 0;  // of the last step
  // By column, and then for the intercept.
  std::vector<double> squares_;   // the diagonal, when the intercept follows; 0 for an empty column
  std::vector<double> gradient_;  // with the intercept held
  std::vector<double> direction_;
  std::vector<double> stopped_;  // the whole move of those that the search has stopped
  std::vector<Index> factored_;
};

}  // namespace fpa
