#include "methods/working_set/sparse_solver.hpp"

#include <algorithm>
#include <utility>

namespace fpa {
namespace {

// Of a diagonal entry: what centring may leave of an empty column, and the ridge that lets a singular support
// be factored.
constexpr double kEmptyShare = 1e-13;
constexpr double kSparseRidge = 1e-13;
// The work of a coordinate in a sweep, beside its column.
constexpr double kVisitWork = 6;
// A Newton step is taken once sweeps have cost this share of the last one, if they leave more than the second
// share of the violation.
constexpr double kSweepsBeforeNewton = 0.3;
constexpr double kQuickSweep = 0.2;
constexpr int kMostSparseSweeps = 200;
// No solve need reduce the violation beyond this.
constexpr double kSparseModelError = 1e-12;

}  // namespace

struct SparseSolver::Problem {
  struct Free {
    Index k;
    double floor;
    double ceiling;
  };

  const WorkingSet& set;
  std::span<const double> lower;
  std::span<const double> upper;
  std::vector<double> z;
  std::vector<Free> free{};
  std::vector<std::pair<double, Index>> stops{};  // when along the direction one of those stops
};

std::optional<SparseSolver> SparseSolver::make(Matrix& matrix, bool intercept, double most_work) {
  std::optional<SparseHessian> hessian = SparseHessian::make(matrix, intercept, most_work);
  if (!hessian) return std::nullopt;
  std::optional<SparseCholesky> factor =
      SparseCholesky::analyse(hessian->entries(), most_work, matrix.runtime());
  if (!factor) return std::nullopt;
  return SparseSolver(matrix.runtime(), std::move(*hessian), std::move(*factor));
}

void SparseSolver::set_curvature(std::span<const double> curvature) {
  hessian_.reset(curvature);
  factor_.assign(hessian_.entries());
  factored_.clear();
  const Index last = hessian_.last();
  for (auto* values : {&squares_, &gradient_, &direction_, &stopped_}) values->assign(last + 1, 0.0);
  for (Index j = 0; j < last; ++j) {
    const double square =
        hessian_.diagonal(j) - hessian_.diagonal(last) * hessian_.mean(j) * hessian_.mean(j);
    squares_[j] = square > kEmptyShare * hessian_.diagonal(j) + 1e-280 ? square : 0;
  }
  factor_.set_shift(last, kSparseRidge * hessian_.diagonal(last));
}

SparseSolver::Sweep SparseSolver::sweep(Problem& problem) {
  const WorkingSet& set = problem.set;
  Sweep sweep{0, kVisitWork * static_cast<double>(set.size())};
  for (Index k = 0; k < set.size(); ++k) {
    const Index j = set.columns[k];
    const double square = squares_[j] + 1e-200;
    const double force = square * problem.z[k] - (squares_[j] > 0 ? slope(j) : 0);
    const double best =
        std::min(std::max(set.shrink(k, force) * (1 / (square + set.curvature(k))), problem.lower[k]),
                 problem.upper[k]);
    const double move = best - std::exchange(problem.z[k], best);
    if (move == 0 || squares_[j] == 0) continue;
    hessian_.add(j, move, gradient_.data());
    sweep.violation += square * move * move;
    sweep.work += static_cast<double>(hessian_.entries().line(j).size());
  }
  runtime_->work += sweep.work;
  sweep.violation = std::sqrt(sweep.violation);
  return sweep;
}

// Lists the coordinates that are on no kink or bound, and makes them the factor's.
void SparseSolver::find_free(Problem& problem) {
  const WorkingSet& set = problem.set;
  problem.free.clear();
  std::vector<double>& shifts = stopped_;  // which is zero between searches
  for (Index k = 0; k < set.size(); ++k) {
    const Index j = set.columns[k];
    const double z = problem.z[k];
    const double floor = std::max(problem.lower[k], set.kinked(k) && z >= 0 ? 0 : -kInfinity);
    const double ceiling = std::min(problem.upper[k], set.kinked(k) && z <= 0 ? 0 : kInfinity);
    if (z <= floor || z >= ceiling || squares_[j] == 0) continue;
    problem.free.push_back({k, floor, ceiling});
    shifts[j] = kSparseRidge * hessian_.diagonal(j) + set.curvature(k);
  }
  for (const Index j : factored_) {
    if (shifts[j] == 0) factor_.set_shift(j, 0);
  }
  factored_.clear();
  for (const Problem::Free& free : problem.free) {
    const Index j = factored_.emplace_back(set.columns[free.k]);
    factor_.set_shift(j, std::exchange(shifts[j], 0));
  }
}

// The first minimum along the direction, as it bends where coordinates stop at a kink or a bound. Those move
// from direction_ to stopped_. The objective falls at first at the rate `descent`, which is also its
// curvature.
double SparseSolver::search(Problem& problem, double descent) {
  const WorkingSet& set = problem.set;
  const SparseLines& entries = hessian_.entries();
  const Index last = hessian_.last();
  double rate = -descent;
  double curvature = descent;
  double t = 0;
  std::ranges::sort(problem.stops);
  for (const auto& [when, place] : problem.stops) {
    if (!(rate < 0) || rate + (when - t) * curvature > 0) break;
    rate += (when - t) * curvature;
    t = when;
    const auto [k, floor, ceiling] = problem.free[place];
    const Index j = set.columns[k];
    const double d = direction_[j];
    // The Hessian's row, times the direction and times the moves that have ended.
    double along = set.curvature(k) * d;
    double ended = 0;
    for (Index p = entries.starts[j]; p < entries.starts[j + 1]; ++p) {
      along += entries.values[p] * direction_[entries.indices[p]];
      ended += entries.values[p] * stopped_[entries.indices[p]];
    }
    rate -= d * (slope(j) + set.slope(k, problem.z[k]) + t * along + ended);
    curvature += d * (d * (squares_[j] + set.curvature(k)) - 2 * along);
    stopped_[j] = (d > 0 ? ceiling : floor) - problem.z[k];
    direction_[j] = 0;
    // The intercept follows.
    direction_[last] += hessian_.mean(j) * d;
    stopped_[last] -= hessian_.mean(j) * stopped_[j];
  }
  return rate < 0 && curvature > 0 ? std::min(t - rate / curvature, 1.0) : t;
}

void SparseSolver::newton_step(Problem& problem) {
  const WorkingSet& set = problem.set;
  const double before = runtime_->work;
  find_free(problem);
  const auto residual = [&](Index k) { return slope(set.columns[k]) + set.slope(k, problem.z[k]); };
  for (const Problem::Free& free : problem.free) direction_[set.columns[free.k]] = -residual(free.k);
  factor_.solve(direction_);
  double descent = 0;
  direction_.back() = 0;
  problem.stops.clear();
  for (Index place = 0; place < std::ssize(problem.free); ++place) {
    const auto [k, floor, ceiling] = problem.free[place];
    const double d = direction_[set.columns[k]];
    const double end = problem.z[k] + d;
    descent -= residual(k) * d;
    direction_.back() -= hessian_.mean(set.columns[k]) * d;
    if (end < floor || end > ceiling)
      problem.stops.emplace_back(((d > 0 ? ceiling : floor) - problem.z[k]) / d, place);
  }
  const double t = search(problem, descent);

  for (const auto [k, floor, ceiling] : problem.free) {
    const Index j = set.columns[k];
    const double whole = std::exchange(stopped_[j], 0);
    const double z = whole > 0   ? ceiling
                     : whole < 0 ? floor
                                 : std::clamp(problem.z[k] + t * direction_[j], floor, ceiling);

    direction_[j] = 0;
    hessian_.add(j, z - std::exchange(problem.z[k], z), gradient_.data());
    runtime_->work += static_cast<double>(hessian_.entries().line(j).size()) + 2 * kVisitWork;
  }
  direction_.back() = stopped_.back() = 0;
  newton_work_ = runtime_->work - before;
}

Proposal SparseSolver::solve(const WorkingSet& set, std::span<const double> x, std::span<const double> g,
                             double intercept_gradient, std::span<const double> lower,
                             std::span<const double> upper, double trust_radius, Effort effort) {
  Problem problem{set, lower, upper, {x.begin(), x.end()}};
  std::ranges::fill(gradient_, 0.0);
  set.scatter(g, gradient_);
  gradient_.back() = intercept_gradient;
  Proposal proposal;
  double first = 0;
  double spent = 0;
  for (int count = 0; count < kMostSparseSweeps && !runtime_->out_of_time(); ++count) {
    const Sweep done = sweep(problem);
    first = std::max(first, done.violation);
    const double before = std::exchange(proposal.reduction, first > 0 ? done.violation / first : 0);
    if (proposal.reduction <= std::max(effort.most, kSparseModelError)) break;
    spent += done.work;
    if (spent < kSweepsBeforeNewton * newton_work_ || proposal.reduction < kQuickSweep * before) continue;
    spent = 0;
    newton_step(problem);
  }
  for (Index k = 0; k < set.size(); ++k)
    proposal.intercept -= hessian_.mean(set.columns[k]) * (problem.z[k] - x[k]);
  if (const double total = hessian_.diagonal(hessian_.last()); total > 0)
    proposal.intercept -= std::clamp(intercept_gradient / total, -trust_radius, trust_radius);
  proposal.z = std::move(problem.z);
  return proposal;
}

}  // namespace fpa
