#include "refit/refit.hpp"

#include <algorithm>
#include <numeric>

namespace fpa {
namespace {

constexpr int kMostRefitSteps = 100;
constexpr int kMostRefitHalvings = 60;
// Shares of the loss at the origin: what is left of it when classes or times are separated, and when a fit is
// exact. A gain under the last share of the loss cannot be told from rounding.
constexpr double kSeparatedLoss = 1e-4;
constexpr double kExactLoss = 1e-12;
constexpr double kLeastSeenGain = 1e-13;
// Where the loss falls for ever, each of Newton's steps moves some u by about 1, however little it gains.
constexpr double kDivergingMove = 0.1;
// The Hessian is renewed at once if a step's gain misses its promise by this share, or if a step promises
// this share of the last one's promise. At the third share it is renewed once steps have cost as much.
constexpr double kPoorPromise = 0.3;
constexpr double kSlowFall = 0.25;
constexpr double kSlowishFall = 0.02;
constexpr double kStepAccuracy = 1e-2;

}  // namespace

Refit::Refit(const LinearModel& model) : model_(model), hessian_(model), penalised_(model.matrix().cols()) {
  const Penalty& penalty = model.penalty;
  lower_.resize(penalty.bounded() ? penalised_.size() : 0);
  upper_.resize(lower_.size());
  for (Index i = 0; i < penalty.blocks(); ++i) {
    for (Index p = penalty.start(i); p < penalty.start(i + 1); ++p) {
      penalised_[penalty.column(p)] = penalty.weight(i) > 0;
      if (lower_.empty()) continue;
      const BlockPenalty h = penalty.block(i, 0);
      lower_[penalty.column(p)] = h.low(p - penalty.start(i));
      upper_[penalty.column(p)] = h.high(p - penalty.start(i));
    }
  }
}

bool Refit::blocked(Index column, const Point& point, double step) const {
  return !lower_.empty() &&
         (step > 0 ? point.x[column] >= upper_[column] : point.x[column] <= lower_[column]);
}

// Newton's, on the columns that neither the gradient nor the step itself pushes against a bound. Returns the
// decrement, which is twice the gain that it promises.
double Refit::find_direction(std::span<const Index> columns, const Point& point) {
  free_.assign(columns.begin(), columns.end());
  std::vector<double> gradient(columns.size() + 1, point.intercept_gradient);
  model_.matrix().transpose_times(columns, point.slope, std::span(gradient).first(columns.size()));
  const auto drop_blocked = [&] {
    std::size_t kept = 0;
    for (std::size_t k = 0; k < free_.size(); ++k) {
      if (blocked(free_[k], point, direction_[k])) continue;
      free_[kept] = free_[k];
      gradient[kept++] = gradient[k];
    }
    gradient.erase(gradient.begin() + static_cast<Index>(kept), gradient.end() - 1);
    const bool dropped = kept < free_.size();
    free_.resize(kept);
    direction_.resize(dropped ? 0 : kept + 1);
    return dropped;
  };
  const auto downhill = [&] {
    direction_.resize(gradient.size());
    std::ranges::transform(gradient, direction_.begin(), std::negate());
  };
  downhill();
  drop_blocked();
  do {
    hessian_.cover(free_);
    downhill();
    hessian_.solve(direction_, kStepAccuracy);
  } while (drop_blocked());
  hessian_.image(direction_, image_);
  return -std::inner_product(gradient.begin(), gradient.end(), direction_.begin(), 0.0);
}

double Refit::longest_step(const Point& point) const {
  double length = 1;
  for (std::size_t k = 0; k < free_.size() && !lower_.empty(); ++k) {
    const Index j = free_[k];
    if (direction_[k] != 0)
      length = std::min(length, ((direction_[k] > 0 ? upper_[j] : lower_[j]) - point.x[j]) / direction_[k]);
  }
  return length;
}

// Returns its length, or 0 if none lowers the loss.
double Refit::take_step(Point& point, double decrement, double longest, bool rounding) {
  double length = longest;
  for (int halvings = 0;; ++halvings, length /= 2) {
    if (halvings == kMostRefitHalvings) return 0;
    model_.evaluate_along(point, length, image_, trial_);
    if (trial_.loss <= point.loss - length * decrement / 10 + kLeastSeenGain * point.loss) break;
    if (rounding) return 0;
  }
  std::swap(static_cast<Evaluation&>(point), static_cast<Evaluation&>(trial_));
  point.intercept_gradient = trial_.intercept_gradient;
  point.intercept += length * direction_.back();
  for (std::size_t k = 0; k < free_.size(); ++k) {
    const Index j = free_[k];
    const double bound = lower_.empty() ? 0 : direction_[k] > 0 ? upper_[j] : lower_[j];
    const bool arrives =
        !lower_.empty() && direction_[k] != 0 && (bound - point.x[j]) / direction_[k] <= length;
    point.x[j] = arrives ? bound : point.x[j] + length * direction_[k];
  }
  return length;
}

// Whether the last step was short in every row, allowing for the curvature that a row has lost since the
// Hessian was taken.
bool Refit::settled(const Point& point) const {
  const std::span<const double> old = hessian_.curvature();
  for (std::size_t i = 0; i < old.size(); ++i) {
    const double now = point.curvature[i];
    if (now > 0 && std::abs(image_[i]) * std::max(old[i], now) > kDivergingMove * now) return false;
  }
  return true;
}

// A covariate that diverges does so in the penalised fit too.
bool Refit::moves_penalised() {
  for (std::size_t k = 0; k < free_.size(); ++k) direction_[k] *= penalised_[free_[k]] ? 1 : 0;
  direction_.back() = 0;
  hessian_.image(direction_, image_);
  for (std::size_t i = 0; i < image_.size(); ++i) {
    if (std::abs(image_[i]) > kDivergingMove && hessian_.curvature()[i] > 0) return true;
  }
  return false;
}

void Refit::renew(const Point& point) {
  hessian_.move_to(point);
  begun_ = true;
}

Refit::Outcome Refit::solve(std::span<const Index> columns, Point& point, double tol, bool strict) {
  const Response& response = model_.problem.response;
  const bool quadratic = model_.loss.quadratic();
  const bool may_diverge = !response.is(Family::Target::location);
  const bool may_separate = may_diverge && !response.is(Family::Target::amount);
  Runtime& runtime = model_.runtime;
  bool fresh = !begun_ || !hessian_.factored();
  double last = kInfinity;
  // Each bound that is met takes a step.
  const Index steps = kMostRefitSteps + (lower_.empty() ? 0 : 2 * std::ssize(columns));
  for (Index step = 0; step < steps && !runtime.out_of_time(); ++step) {
    const double work = runtime.work;
    if (fresh) renew(point);
    const double decrement = find_direction(columns, point);
    if (fresh) renewal_work_ = (renewed_at_ = runtime.work) - work;
    const double before = point.loss;
    const double scale = std::max(before, kExactLoss * model_.origin().loss);
    const bool rounding = !(decrement > kLeastSeenGain * scale);
    const double longest = longest_step(point);
    const double length = take_step(point, decrement, longest, rounding);
    if (may_separate && point.loss < kSeparatedLoss * model_.origin().loss) return Outcome::separates;

    const double promise = decrement * length * (1 - length / 2);
    const bool kept = rounding || (length == longest && std::abs(before - point.loss - promise) <=
                                                            kPoorPromise * promise + kLeastSeenGain * scale);
    const bool exact = quadratic && !strict && lower_.empty() && hessian_.factored();
    if (rounding || exact || (decrement <= tol * scale && longest == 1 && (kept || fresh))) {
      if (!strict || !may_diverge || settled(point)) return Outcome::found;
      if (fresh) return moves_penalised() ? Outcome::diverges : Outcome::found;
      fresh = true;
      continue;
    }
    if (length == 0 && (fresh || quadratic)) return quadratic ? Outcome::found : Outcome::unfinished;
    const double fall = decrement / std::exchange(last, longest == 1 ? decrement : kInfinity);
    fresh = !quadratic && (!kept || !hessian_.factored() || fall > kSlowFall ||
                           (fall > kSlowishFall && runtime.work - renewed_at_ > 2 * renewal_work_));
  }
  return Outcome::unfinished;
}

}  // namespace fpa
