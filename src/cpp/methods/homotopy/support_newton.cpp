#include "methods/homotopy/support_newton.hpp"

#include <algorithm>

namespace fpa {
namespace {

constexpr int kMostSupportHalvings = 30;
constexpr double kSupportArmijo = 1e-3;
// What a step costs beyond its products, against an entry of a pass over A.
constexpr double kSupportStepWork = 2e4;

}  // namespace

SupportNewton::SupportNewton(const LinearModel& model, Point start, double c)
    : model_(model),
      point_(std::move(start)),
      c_(c),
      gradient_(point_.x.size()),
      factor_(model),
      line_(model) {
  const Penalty& penalty = model.penalty;
  for (Index j = 0; j < std::ssize(point_.x); ++j) {
    if (point_.x[j] != 0 || (penalty.weight(j) == 0 && penalty.block(j, c).l1 == 0)) add_member(j, 0);
  }
  differentiate();
}

void SupportNewton::add_member(Index j, Index place) {
  const BlockPenalty h = model_.penalty.block(j, c_);
  const double x = point_.x[j];
  columns_.push_back(j);
  members_.push_back(
      {place, h.l1 == 0 ? 0 : std::copysign(1, x != 0 ? x : -gradient_[j]), h.l1, h.convexity(), x});
}

void SupportNewton::set_level(double c) {
  c_ = c;
  for (std::size_t k = 0; k < members_.size(); ++k) {
    const BlockPenalty h = model_.penalty.block(columns_[k], c);
    members_[k].l1 = h.l1;
    members_[k].convexity = h.convexity();
  }
}

void SupportNewton::admit(std::span<const Index> columns) {
  Index place = factor_.places();
  for (const Index j : columns) add_member(j, place++);
  const double work = model_.runtime.work;
  if (wasted_ < kInfinity) factor_.append(columns, c_);
  wasted_ += factor_.idle_share(std::ssize(columns_)) * (model_.runtime.work - work);
}

void SupportNewton::renew() {
  factor_.renew(point_, columns_, c_);
  Index place = SupportFactor::kInterceptPlace;
  for (Member& member : members_) member.place = ++place;
  fresh_ = true;
  wasted_ = 0;
}

void SupportNewton::differentiate() {
  const std::vector<double> g = model_.gradient(point_.slope, columns_);
  for (std::size_t k = 0; k < g.size(); ++k) gradient_[columns_[k]] = g[k];
}

// The objective's derivative in a member, on its own side of zero.
double SupportNewton::slope(std::size_t k) const {
  const Member& member = members_[k];
  return gradient_[columns_[k]] + member.side * member.l1 + member.convexity * point_.x[columns_[k]];
}

std::vector<double> SupportNewton::values() const {
  std::vector<double> x(columns_.size());
  for (std::size_t k = 0; k < x.size(); ++k) x[k] = point_.x[columns_[k]];
  return x;
}

// Moves z to the end of the Newton step, and returns the intercept's move. After a share of the way, the
// model's slopes have shrunk by that share.
double SupportNewton::find_target(std::span<double> z) {
  std::vector<double> slopes(factor_.places());
  slopes[SupportFactor::kInterceptPlace] = point_.intercept_gradient;
  for (std::size_t k = 0; k < members_.size(); ++k) slopes[members_[k].place] = slope(k);
  double shift = 0;
  std::vector<double> descent;
  for (double left = 1; left > 0;) {
    descent = slopes;
    factor_.solve(descent);
    const auto crosses = [&](std::size_t k, double share) {
      return members_[k].side * (z[k] - share * descent[members_[k].place]) < 0;
    };
    double share = left;
    std::size_t first = z.size();
    for (std::size_t k = 0; k < z.size(); ++k) {
      if (crosses(k, share) && !members_[k].held) share = z[k] / descent[members_[first = k].place];
    }
    for (std::size_t k = 0; k < z.size(); ++k) {
      Member& member = members_[k];
      if (member.held) continue;
      member.held = k == first || crosses(k, z[k] == 0 ? left : share);
      z[k] = member.held ? 0 : z[k] - share * descent[member.place];
      if (!member.held) continue;
      factor_.remove(member.place);
    }
    shift -= share * descent[SupportFactor::kInterceptPlace];
    left -= share;
  }
  return shift;
}

// Armijo's rule. Returns the step's length, or 0.
double SupportNewton::search_line(std::span<const double> x, std::vector<double> z, double shift) {
  double along = shift * point_.intercept_gradient;  // the loss's slope
  double rate = along;                               // the objective's
  double bend = 0;                                   // of the penalty
  for (std::size_t k = 0; k < z.size(); ++k) {
    const double move = z[k] - x[k];
    along += gradient_[columns_[k]] * move;
    rate += slope(k) * move;
    bend += members_[k].convexity * move * move / 2;
  }
  if (!(rate < 0)) return 0;
  line_.aim(columns_, x, z, shift);
  double t = 1;
  for (int count = 0; count < kMostSupportHalvings; ++count, t /= 2) {
    if (t * rate + t * t * bend + line_.try_step(point_, t, along) <= kSupportArmijo * t * rate) {
      line_.accept(point_, columns_, z, t * shift);
      differentiate();
      fresh_ = false;
      return t;
    }
    for (std::size_t k = 0; k < z.size(); ++k) z[k] = (x[k] + z[k]) / 2;
  }
  return 0;
}

// One that a short step has left away from zero stays. It needs a new factor, as the short step itself does.
void SupportNewton::dismiss_held() {
  std::size_t kept = 0;
  for (std::size_t k = 0; k < members_.size(); ++k) {
    if (std::exchange(members_[k].held, false) && point_.x[columns_[k]] == 0) continue;
    members_[kept] = members_[k];
    columns_[kept++] = columns_[k];
  }
  members_.resize(kept);
  columns_.resize(kept);
}

bool SupportNewton::step(bool extra) {
  const Index count = std::ssize(columns_);
  if (wasted_ > factor_.work_to_renew(count)) renew();
  const bool fresh = fresh_;
  const double work = model_.runtime.work;
  const std::vector<double> x = values();
  std::vector<double> z = x;
  const double shift = find_target(z);
  const double length = search_line(x, z, shift);
  const double spent = model_.runtime.work - work;
  wasted_ += extra ? spent + kSupportStepWork : spent * factor_.idle_share(count);
  const bool moved = shift != 0 || z != x;
  if (length < 1 && moved) wasted_ = kInfinity;
  dismiss_held();
  return length > 0 || (moved && !fresh && step(extra));
}

bool SupportNewton::extrapolate(double factor) {
  const std::vector<double> x = values();
  std::vector<double> z(x.size());
  for (std::size_t k = 0; k < x.size(); ++k) {
    const double ahead = x[k] + factor * (x[k] - std::exchange(members_[k].earlier, x[k]));
    z[k] = members_[k].side * ahead < 0 ? 0 : ahead;
  }
  const double shift = factor * (point_.intercept - std::exchange(earlier_intercept_, point_.intercept));
  return search_line(x, std::move(z), shift) > 0;
}

double SupportNewton::residual() const {
  double sum = model_.intercept_step(point_);
  double objective = point_.loss;
  for (std::size_t k = 0; k < members_.size(); ++k) {
    const double size = std::abs(point_.x[columns_[k]]);
    sum += std::abs(slope(k)) * size;
    objective += (members_[k].l1 + members_[k].convexity * size / 2) * size;
  }
  return sum / objective;
}

// A dual point that is scaled down by the worst excess loses that share of the penalty. With a ridge it need
// not be scaled.
double SupportNewton::likely_gap() const {
  double excess = 0;
  double linear = 0;
  double squared = 0;
  double penalty = 0;
  double unpenalised = model_.intercept_step(point_);
  for (std::size_t k = 0; k < members_.size(); ++k) {
    const Member& member = members_[k];
    const double x = point_.x[columns_[k]];
    const double own = slope(k);
    penalty += (member.l1 + member.convexity * std::abs(x) / 2) * std::abs(x);
    if (member.side == 0) {
      unpenalised += own * own / model_.lipschitz(columns_[k]);
      continue;
    }
    excess = std::max(excess, -member.side * own / member.l1);
    linear += own * x;
    squared += member.convexity > 0 ? own * own / (2 * member.convexity) : kInfinity;
  }
  const double objective = point_.loss + penalty;
  const double gap = model_.penalty.curbed() ? squared : std::abs(linear) + excess * penalty;
  return gap / objective + std::sqrt(unpenalised / objective);
}

}  // namespace fpa
