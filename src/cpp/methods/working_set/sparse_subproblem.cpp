#include "methods/working_set/sparse_subproblem.hpp"

#include "methods/working_set/sparse_solver.hpp"

namespace fpa {
namespace {

// A solve is slow if it takes more than this many passes over the set.
constexpr double kSlowSolve = 20;
// The factor is first looked for when slow solves have cost this many passes over A, and may take the second
// many. After that it may take a share of what they have cost, and is looked for whenever that has grown by a
// factor.
constexpr double kFirstLook = 100;
constexpr double kFirstFactorPasses = 40;
constexpr double kFactorShare = 0.005;
constexpr double kNextLook = 4;

class SparseSubproblem final : public Subproblem {
 public:
  SparseSubproblem(const LinearModel& model, std::unique_ptr<Subproblem> packed)
      : model_(model), packed_(std::move(packed)), next_look_(kFirstLook * model.matrix().entries()) {
    if (!model.problem.plan.forced) return;
    sparse_ = SparseSolver::make(model.matrix(), model.fit_intercept, kInfinity);
    packed_.reset();
  }

  void set_curvature(std::span<const double> curvature, const Point& point) override {
    if (packed_) return packed_->set_curvature(curvature, point);
    curvature_.assign(curvature.begin(), curvature.end());
    sparse_->set_curvature(curvature);
  }

  [[nodiscard]] std::span<const double> curvature() const override {
    return packed_ ? packed_->curvature() : curvature_;
  }

  Proposal solve(const WorkingSet& set, std::span<const double> x, std::span<const double> g,
                 double intercept_gradient, double violation, double trust_radius, Effort effort) override {
    if (packed_) {
      const double before = model_.runtime.work;
      Proposal proposal = packed_->solve(set, x, g, intercept_gradient, violation, trust_radius, effort);
      reconsider(model_.runtime.work - before, model_.matrix().entries(set.columns));
      return proposal;
    }
    std::vector<double> lower = set.lower;
    std::vector<double> upper = set.upper;
    confine(model_, set, x, trust_radius, lower, upper);
    return sparse_->solve(set, x, g, intercept_gradient, lower, upper, trust_radius, effort);
  }

 private:
  // After a solve of this work, on a set of so many entries.
  void reconsider(double work, double entries) {
    if (work < kSlowSolve * entries) return;
    slow_work_ += work;
    if (!sparse_ && slow_work_ >= next_look_) {
      const double most = std::max(kFirstFactorPasses * model_.matrix().entries(), kFactorShare * slow_work_);
      next_look_ = kNextLook * most / kFactorShare;
      sparse_ = SparseSolver::make(model_.matrix(), model_.fit_intercept, most);
    }
    if (!sparse_ || work < sparse_->factor_work()) return;
    curvature_.assign(curvature().begin(), curvature().end());
    sparse_->set_curvature(curvature_);
    packed_.reset();
  }

  const LinearModel& model_;
  std::unique_ptr<Subproblem> packed_;  // null once the sparse solver has taken over
  std::optional<SparseSolver> sparse_;
  std::vector<double> curvature_;
  double slow_work_ = 0;
  double next_look_;
};

}  // namespace

std::unique_ptr<Subproblem> make_sparse_subproblem(const LinearModel& model,
                                                   std::unique_ptr<Subproblem> packed) {
  return std::make_unique<SparseSubproblem>(model, std::move(packed));
}

}  // namespace fpa
