#include "methods/paper/flexible.hpp"

#include <array>
#include <numeric>

#include "methods/paper/norms.hpp"
#include "methods/paper/selection.hpp"

namespace fpa {
namespace {

// The closing step tries tau, 2 tau, 4 tau ... this many times.
constexpr int kClosingAttempts = 60;
// A start that passes this tolerance is left as it is: a step could only disturb its zeros.
constexpr double kOptimalToRounding = 1e-14;

template <class From, class To>
void copy_measures(const From& from, To& to) {
  to.objective = from.objective;
  to.gap = from.gap;
  to.stationarity = from.stationarity;
}

}  // namespace

std::optional<Status> FlexibleIteration::step(Progress& figures) {
  gamma_ = next_gamma(method_, iteration_, gamma_, runtime_.ranks);
  figures.tau = tau_.largest();
  figures.gamma = gamma_;

  if (method_.error_bound == ErrorBound::best_response) {
    problem_->respond(every_block_, tau_, gamma_, distances_);                  // S.2
    select_blocks(method_, iteration_, distances_, runtime_.ranks, selected_);  // S.3
  } else {
    problem_->gradient_steps(gradient_steps_);
    select_blocks(method_, iteration_, gradient_steps_, runtime_.ranks, selected_);  // S.3
    problem_->respond(selected_, tau_, gamma_, distances_);                          // S.2, where needed
  }

  const double promise = aim(figures);
  const std::optional<Trial> trial = try_step(method_, *problem_, gamma_, promise);  // S.4
  const bool stuck = !trial || !advance(*trial, figures);
  ++iteration_;
  return review(stuck, figures);
}

// Points the problem at the selected best responses, and returns sum_i tau_i q_i |z_i - x_i|^2 over them.
double FlexibleIteration::aim(Progress& figures) {
  std::array<double, 2> sums{0, static_cast<double>(selected_.size())};
  for (const Index i : selected_) sums[0] += tau_.term(i).convexity * distances_[i] * distances_[i];
  runtime_.ranks.sum(sums);
  figures.selected = static_cast<Index>(sums[1]);
  problem_->aim(selected_);
  return sums[0];
}

// Takes the step, or discards it for a larger tau. False if it can do neither.
bool FlexibleIteration::advance(const Trial& trial, Progress& figures) {
  figures.gamma = trial.gamma;
  const bool raised = tau_.update(trial.full_change);
  if (trial.change >= 0 && raised) return true;
  if (trial.change == kInfinity) return false;
  if (trial.change > 0 && current_.objective < remembered_objective_) {
    problem_->remember();
    remembered_objective_ = current_.objective;
  }
  problem_->accept();
  problem_->measure(false, current_);
  closed_ = false;
  return true;
}

// Reports x, and closes if it passes. Should the closed point fail the test, the run goes on from it.
std::optional<Status> FlexibleIteration::review(bool stuck, Progress& figures) {
  copy_measures(current_, figures);
  if (!closed_ && passing(runtime_.options.tol)) {
    close();
    if (!passing(runtime_.options.tol)) copy_measures(current_, figures);
  }
  const bool stalled = watch_.stalled(figures) || stuck;
  return problem_->diagnose(figures, stalled ? std::optional(Status::stalled) : std::nullopt);
}

// With gamma < 1 nothing returns to exactly zero, or to a bound. So the last step moves every block all the
// way to its best response, under the least tau at which V does not rise.
void FlexibleIteration::close() {
  const double level = tau_.level();
  tau_.set_level(std::min(level, first_level_));
  for (int attempt = 0; attempt < kClosingAttempts; ++attempt) {
    problem_->respond(every_block_, tau_, gamma_, distances_);
    problem_->aim(every_block_);
    const std::optional<double> change = problem_->try_step(1);
    if (!change) break;
    if (std::isfinite(*change) && *change <= kRounding * std::abs(current_.objective)) {
      problem_->accept();
      break;
    }
    tau_.set_level(2 * tau_.level());
  }
  tau_.set_level(level);
  problem_->measure(true, current_);
  closed_ = true;
}

bool FlexibleIteration::passing(double tol) const {
  return passes(current_.objective, current_.gap, current_.stationarity, tol);
}

FlexibleIteration::FlexibleIteration(std::unique_ptr<Decomposition> problem, const Method& method,
                                     Runtime& runtime)
    : problem_(std::move(problem)),
      method_(method),
      runtime_(runtime),
      tau_(method, problem_->mean_curvature(), runtime.ranks),
      first_level_(tau_.level()),
      gamma_(method.gamma),
      every_block_(problem_->blocks()),
      distances_(problem_->blocks()),
      gradient_steps_(problem_->blocks()) {
  std::iota(every_block_.begin(), every_block_.end(), 0);
}

std::optional<Status> FlexibleIteration::start(Progress& figures) {
  figures.tau = tau_.largest();
  figures.gamma = gamma_;
  problem_->measure(false, current_);
  closed_ = passing(kOptimalToRounding);
  return review(false, figures);
}

void FlexibleIteration::finish(Result& result) {
  if (!closed_ || !passing(runtime_.options.tol)) {
    if (remembered_objective_ < current_.objective) {
      problem_->recall();
      current_.objective = remembered_objective_;
      closed_ = false;
    }
    if (!closed_ && iteration_ > 0 && std::isfinite(current_.objective)) {
      close();
    } else {
      problem_->measure(true, current_);
    }
  }
  problem_->write(result);
  copy_measures(current_, result);
}

}  // namespace fpa
