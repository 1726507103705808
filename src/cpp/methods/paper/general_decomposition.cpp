#include "methods/paper/general_decomposition.hpp"

#include <bit>

#include "methods/paper/differences.hpp"
#include "methods/paper/norms.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

// A curvature is probed over this share of |x| at most, and is rounding over less than the second.
constexpr double kProbeLength = 1e-4;
constexpr double kLeastProbeLength = 1e-13;
// Probing ends after this many rounds, or once all but this share of the gradient is explained.
constexpr int kProbeRounds = 4;
constexpr double kLeastResidual = 0.01;
// Enough steps to include a long one along a valley.
constexpr std::size_t kRecentSteps = 20;
// Where the solution is zero, no step is small beside x. So |x| counts as at least this share of |x0|.
constexpr double kLeastScale = 1e-6;
// Where F is linear, the step that measures stationarity is this many times |x|.
constexpr double kLongestProbe = 1e8;
// A change in V is taken from the gradients when it is under the first share of V; or when it is under the
// second share of V or of its start, and the step is under the third share of |x|.
constexpr double kCancellation = 1e-12;
constexpr double kHiddenCancellation = 1e-10;
constexpr double kShortStep = 1e-6;
// A point this many times further out than x0, or than 1, has left for infinity.
constexpr double kHorizon = 1e20;
// A fall under this share of the fall so far shows V levelling off, as 1 / x does and -log x does not.
constexpr double kLevelFall = 1e-8;
// From this iteration on, a point that keeps growing is followed along its ray.
constexpr Index kFirstRay = 256;
constexpr double kGrowth = 1.2;
// A run that stalls within this many iterations of meeting NaN has stalled because of it.
constexpr Index kNotFiniteMemory = 10;
// Concavity beyond this share of F's curvature, over a step that is not short, is no rounding.
constexpr double kConcavity = 1e-3;

}  // namespace

GeneralDecomposition::GeneralDecomposition(const Problem& problem, const Penalty& blocks, double c,
                                           std::span<const double> x0, const Method& method, Runtime& runtime)
    : problem_(problem),
      blocks_(blocks),
      separable_(problem, blocks, c),
      method_(method),
      runtime_(runtime),
      probe_gradient_(problem.size),
      z_(problem.size),
      descents_(blocks.blocks()) {
  point_.x.resize(problem.size);
  point_.gradient.resize(problem.size);
  std::ranges::copy(x0, point_.x.begin());
  separable_.project(point_.x);
  evaluate(point_);
  trial_ = point_;
  first_objective_ = point_.objective();
  first_size_ = max_norm(point_.x);
  if (!point_.finite) return;
  const double curvature = curvatures_.emplace_back(probe_curvature(1).value_or(0));
  const double least = max_norm(point_.gradient) / scale();  // gives a step as long as x
  if (curvature > least / kLongestProbe) {
    first_curvature_ = curvature;
  } else if (least > 0) {
    first_curvature_ = least;
  }
}

void GeneralDecomposition::evaluate(State& state) const {
  state.smooth = state.penalty = kNaN;
  state.finite = false;
  if (!all_finite(state.x)) return;
  state.smooth = problem_.value(state.x);
  state.penalty = separable_.value(state.x);
  if (!std::isfinite(state.objective())) return;
  gradient_of(problem_, state.x, state.gradient);
  state.finite = all_finite(state.gradient);
}

double GeneralDecomposition::scale() const {
  const double size = std::max(max_norm(point_.x), kLeastScale * first_size_);
  return size > 0 ? size : 1;
}

// The least curvature of F along short proximal-gradient steps, if any can be measured. Each round takes out
// of the gradient what the last one's curvature explains, so that the next sees a softer direction.
std::optional<double> GeneralDecomposition::probe_curvature(int rounds) {
  std::optional<double> least;
  std::vector<double> slope = point_.gradient;
  double first_residual = 0;
  for (int round = 0; round < rounds; ++round) {
    const double assumed = (max_norm(slope) > 0 ? max_norm(slope) : 1) / (kProbeLength * scale());
    separable_.prox(point_.x, slope, assumed, trial_.x);
    const double length = distance_between(trial_.x, point_.x);
    if (round == 0) first_residual = assumed * length;
    if (!(length > kLeastProbeLength * scale()) || assumed * length < kLeastResidual * first_residual) break;
    evaluate(trial_);
    const Secant secant = secant_between(point_.x, point_.gradient, trial_.x, trial_.gradient);
    const double curvature = std::sqrt(secant.yy / secant.ss);
    if (!trial_.finite || !std::isfinite(curvature)) break;
    least = std::min(least.value_or(curvature), curvature);
    if (curvature == 0 || first_residual <= curvature * kLeastProbeLength * scale()) break;
    for (std::size_t j = 0; j < slope.size(); ++j) {
      if (trial_.x[j] == point_.x[j]) continue;
      slope[j] += assumed * secant.sy / secant.yy * (trial_.gradient[j] - point_.gradient[j]);
    }
  }
  return least;
}

void GeneralDecomposition::gather(Index block) {
  for (auto* part : {&x_i_, &gradient_i_, &z_i_})
    part->resize(blocks_.start(block + 1) - blocks_.start(block));
  blocks_.gather(block, point_.x.data(), x_i_.data());
  blocks_.gather(block, point_.gradient.data(), gradient_i_.data());
}

// See BlockSubproblem::Bend. The exact P_i evaluates F at probe_, which is x but for this block.
void GeneralDecomposition::bend(Index block, std::span<const double> d, std::span<double> out) {
  const std::size_t size = d.size();
  runtime_.poll();
  if (method_.approximation == Approximation::second_order) {
    if (hessian_.empty()) {
      hessian_.resize(size * size);
      problem_.hessian(block, point_.x, hessian_);
    }
    for (std::size_t k = 0; k < size; ++k) out[k] = inner(d, std::span(hessian_).subspan(k * size, size));
  } else {
    const BlockPenalty box = blocks_.block(block, 0);
    for (Index k = 0; k < box.size; ++k) out[k] = box.clip(k, x_i_[k] + d[k]);
    separable_.scatter(block, out, probe_);
    if (problem_.block_gradient) {
      problem_.block_gradient(block, probe_, out);
    } else {
      gradient_of(problem_, probe_, probe_gradient_);
      blocks_.gather(block, probe_gradient_.data(), out.data());
    }
    separable_.scatter(block, x_i_, probe_);
    for (std::size_t k = 0; k < size; ++k) out[k] -= gradient_i_[k];
  }
  const double curvature = inner(d, out) / inner(d, d);
  if (!all_finite(out)) {
    last_not_finite_ = iteration_;
  } else if (curvature < -kConcavity * first_curvature_ && max_norm(d) > kShortStep * scale()) {
    reject("approximation needs F convex in each block, but its curvature in block ", block, " is ",
           curvature, "; use the linear approximation");
  }
}

void GeneralDecomposition::respond(std::span<const Index> blocks, const Tau& tau, double gamma,
                                   std::span<double> distances) {
  probe_ = point_.x;
  for (const Index i : blocks) {
    gather(i);
    hessian_.clear();
    const auto prox = [&](std::span<const double> y, std::span<const double> g, double curvature,
                          std::span<double> z) { separable_.prox(i, y, g, curvature, z); };
    const auto bend_block = [&](std::span<const double> d, std::span<double> out) { bend(i, d, out); };
    const double accuracy = subproblem_accuracy(method_, gamma, gradient_i_);
    const bool everywhere = method_.approximation != Approximation::exact || !separable_.constrained(i);
    BlockSubproblem subproblem{x_i_, gradient_i_,  tau.term(i),      accuracy,
                               prox, std::nullopt, first_curvature_, everywhere};
    if (method_.approximation != Approximation::linear) subproblem.bend.emplace(bend_block);
    descents_[i] = solver_.solve(subproblem, z_i_);
    separable_.scatter(i, z_i_, z_);
    distances[i] = all_finite(z_i_) ? distance_between(z_i_, x_i_) : kInfinity;
  }
}

void GeneralDecomposition::gradient_steps(std::span<double> lengths) {
  for (Index i = 0; i < blocks(); ++i) {
    gather(i);
    separable_.prox(i, x_i_, gradient_i_, 1, z_i_);
    lengths[i] = all_finite(z_i_) ? distance_between(z_i_, x_i_) : kInfinity;
  }
}

void GeneralDecomposition::aim(std::span<const Index> blocks) { aimed_.assign(blocks.begin(), blocks.end()); }

std::optional<double> GeneralDecomposition::try_step(double gamma) {
  runtime_.poll();
  trial_.x = point_.x;
  double descent = 0;
  double longest = 0;
  for (const Index i : aimed_) {
    descent += descents_[i];
    for (Index p = blocks_.start(i); p < blocks_.start(i + 1); ++p) {
      const Index j = blocks_.column(p);
      trial_.x[j] = std::isfinite(z_[j]) ? std::lerp(point_.x[j], z_[j], gamma) : kInfinity;
      longest = std::max(longest, std::abs(trial_.x[j] - point_.x[j]));
    }
  }
  if (longest == 0) return std::nullopt;
  evaluate(trial_);
  secant_ = {};
  if (trial_.objective() == -kInfinity) return -kInfinity;
  if (!trial_.finite) {
    last_not_finite_ = iteration_;
    return kInfinity;
  }
  secant_ = secant_between(point_.x, point_.gradient, trial_.x, trial_.gradient);

  const double change = trial_.objective() - point_.objective();
  const double size = std::abs(point_.smooth) + std::abs(point_.penalty);
  // Counting from the lowest V so far keeps a wrong gradient from leading uphill by such steps.
  const double extent = std::max(std::abs(change), trial_.objective() - lowest_objective_);
  const bool cancels = extent <= kCancellation * size ||
                       (extent <= kHiddenCancellation * std::max(size, std::abs(first_objective_)) &&
                        longest <= kShortStep * scale());
  return cancels ? gamma * descent + secant_.sy / 2 : change;  // the trapezoid rule
}

void GeneralDecomposition::accept() {
  last_objective_ = point_.objective();
  lowest_objective_ = std::min(lowest_objective_, last_objective_);
  std::swap(point_, trial_);
  curvatures_.push_back(secant_.ss > 0 ? std::abs(secant_.sy) / secant_.ss : 0);
  if (curvatures_.size() > kRecentSteps) curvatures_.pop_front();
}

void GeneralDecomposition::measure(bool last, Progress& figures) {
  figures.objective = point_.objective();
  figures.stationarity = kNaN;
  if (!point_.finite) return;
  // The steps so far may all have crossed a valley. What is left of the gradient then points along it.
  // Differences are too noisy for more than one round.
  const int rounds = problem_.gradient ? kProbeRounds : 1;
  if (const std::optional<double> probed = probe_curvature(last ? rounds : 0)) {
    curvatures_.back() = std::min(curvatures_.back(), *probed);
  }
  double curvature =
      std::max(std::ranges::min(curvatures_), max_norm(point_.gradient) / (kLongestProbe * scale()));
  if (curvature == 0) curvature = first_curvature_;
  probe_.resize(point_.x.size());
  separable_.prox(point_.x, point_.gradient, curvature, probe_);
  const double size = std::max({max_norm(point_.x), max_norm(probe_), kLeastScale * first_size_});
  for (std::size_t j = 0; j < probe_.size(); ++j) probe_[j] -= point_.x[j];
  if (all_finite(probe_)) figures.stationarity = size > 0 ? max_norm(probe_) / size : 0;
}

// Whether V keeps falling along the way from the milestone to x, ten times further at each look.
bool GeneralDecomposition::falls_to_horizon() const {
  std::vector<double> x(point_.x.size());
  double objective = point_.objective();
  double reach = 1;
  while (std::isfinite(reach)) {
    for (std::size_t j = 0; j < x.size(); ++j) x[j] = point_.x[j] + reach * (point_.x[j] - milestone_[j]);
    separable_.project(x);
    const double next = problem_.value(x) + separable_.value(x);
    if (next == -kInfinity) return true;
    if (!(objective - next > kLevelFall * std::abs(first_objective_ - next))) return false;
    if (max_norm(x) > kHorizon * std::max(first_size_, 1.0)) return true;
    objective = next;
    reach *= 10;
  }
  return false;
}

std::optional<Status> GeneralDecomposition::diagnose(const Progress& figures, std::optional<Status> verdict) {
  const Index iteration = iteration_++;
  if (figures.objective == -kInfinity) return Status::unbounded;
  if (!point_.finite) return Status::not_finite;
  const double size = max_norm(point_.x);
  if (size > kHorizon * std::max(first_size_, 1.0) && figures.stationarity > runtime_.options.tol) {
    const double fall = first_objective_ - figures.objective;
    return fall > 0 && last_objective_ - figures.objective > kLevelFall * fall ? Status::unbounded
                                                                               : Status::diverged;
  }
  if (std::has_single_bit(static_cast<std::uint64_t>(iteration))) {
    if (iteration >= kFirstRay && size > kGrowth * max_norm(milestone_) && falls_to_horizon()) {
      return Status::unbounded;
    }
    milestone_ = point_.x;
  }
  const bool met_nan = last_not_finite_ && iteration - *last_not_finite_ <= kNotFiniteMemory;
  if (!verdict || !met_nan || figures.stationarity <= runtime_.options.tol) return verdict;
  return figures.objective > first_objective_ ? Status::diverged : Status::not_finite;
}

}  // namespace fpa
