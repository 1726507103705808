// The gap is a sum of Fenchel-Young terms, one for the loss and one per block. None is negative, so the sum
// stays accurate where the difference of the primal and the dual objective would not.
//
// The gradient g is not quite that of the dual point: it is rounded, and the dual point is only near the
// slope. Say that block i errs by e_i. Scale the dual point by a further 1 - rho. Its product with the block
// is then a mixture of g_i and e_i / rho, so by convexity the block's term grows by at most
//
//   2 rho (h_i(x_i) + h_i*(e_i / rho)).
//
// The conjugate is zero if rho is at least |e_i| over the block's strength, the weight of its norms. Under a
// ridge it is at most |e_i / rho|^2 / (4 l2).
#include "gap/duality_gap.hpp"

#include <bit>
#include <numeric>
#include <tuple>

#include "methods/driver.hpp"

namespace fpa {
namespace {

// No gap is less than this share of the objective, but at x = 0: the objective itself is rounded.
constexpr double kLeastGap = 2e-15;
// An objective this far under the loss at x = 0 is a perfect fit: what is left of the slope is rounding.
constexpr double kPerfectFit = 1e-22;
// A product errs by about this share of the product of its vectors' norms, which is far above its usual size.
constexpr double kProductRounding = 1.1e-16;
// At x = 0, a rho under this is the rounding of c_max itself.
constexpr double kRoundedLevel = 1e-10;
// A proven gap this many times the guess shows that the gradient hides a direction.
constexpr double kMisleading = 100;
constexpr double kMostCancellation = 10;
constexpr int kMostRescues = 4;

}  // namespace

struct DualityGap::Survey {
  double objective = 0;
  double penalty = 0;
  double stationarity = 0;
  std::array<double, 2> scales{1, 1};  // the greatest feasible one, and the one that ignores the curbs
  double terms = 0;                    // sum |x_j| |a_j|
  double lag = 0;                      // see DualityGap::glance
  double apart = 0;                    // the curvature along x, if the columns were orthogonal
};

struct DualityGap::Proof {
  double gap = kInfinity;  // infinite if there is none
  double guess = 0;        // at what a repair would prove
  double rounding = 0;     // of the objective, which is part of the gap
};

DualityGap::DualityGap(const LinearModel& model, double c, double tol, Repair& repair)
    : model_(model), c_(c), tol_(tol), repair_(repair), scale_(model.origin().loss) {
  const Penalty& penalty = model.penalty;
  const std::vector<Index> unpenalised = repair.unpenalised(c);
  const Index free = std::ssize(unpenalised);
  anything_penalised_ = model.runtime.ranks.any(free < penalty.blocks() && !penalty.intercept(free));
  anything_unpenalised_ = model.runtime.ranks.any(free > 0);
  gapless_ = penalty.concave() || (anything_unpenalised_ && !repair.can_prove(unpenalised));
}

bool DualityGap::passes(const Progress& figures) const {
  return fpa::passes(figures.objective, figures.gap, figures.stationarity, tol_);
}

std::span<const Index> DualityGap::all_blocks() {
  if (all_blocks_.empty()) {
    all_blocks_.resize(model_.penalty.blocks());
    std::iota(all_blocks_.begin(), all_blocks_.end(), 0);
  }
  return all_blocks_;
}

DualityGap::Survey DualityGap::survey(const Point& point, std::span<const double> gradient,
                                      std::span<const Index> blocks) {
  const Penalty& penalty = model_.penalty;
  const Index most = penalty.largest_block();
  std::vector<double> scratch(4 * most);
  double* x = scratch.data();
  double* g = x + most;
  double* d = g + most;
  double* z = d + most;
  Survey found;
  double step = 0;  // the greatest, squared
  // The Lasso's blocks, of which there may be very many, need less.
  const bool plain = !penalty.grouped() && !penalty.curbed() && !penalty.weighted() && !gapless_ &&
                     penalty.threshold(c_) > 0;
  double peak = 0;
  for (const Index i : blocks) {
    if (plain && !penalty.intercept(i)) {
      const double l1 = penalty.threshold(c_);
      const double value = point.x[i];
      const double curvature = model_.lipschitz(i);
      const double push = std::abs(soft_threshold(curvature * value - gradient[i], l1) - curvature * value);
      const double move = push / curvature;
      found.terms += std::abs(value) * model_.magnitude(i);
      found.penalty += l1 * std::abs(value);
      found.apart += curvature * value * value;
      found.lag += move * std::abs(gradient[i]) + push * std::abs(value);
      step = std::max(step, push * move);
      peak = std::max(peak, std::abs(gradient[i]));
      continue;
    }
    const BlockPenalty h = penalty.block(i, c_);
    bool zero = true;
    for (Index k = 0; k < h.size; ++k) {
      const Index j = penalty.column(penalty.start(i) + k);
      x[k] = point.x[j];
      g[k] = gradient[j];
      d[k] = model_.lipschitz(j);
      if (x[k] == 0) continue;
      zero = false;
      found.apart += penalty.intercept(i) ? 0 : d[k] * x[k] * x[k];
      if (!penalty.intercept(i)) found.terms += std::abs(x[k]) * model_.magnitude(j);
    }
    if (zero && h.size == 1 && std::abs(g[0]) <= h.l1) continue;
    if (!zero) found.penalty += h.value(x) + penalty.concave_rest(i, x, c_);
    h.prox(x, g, d, z);
    // On an empty column a step has no length in this metric, however much penalty it saves.
    if (gapless_ && model_.square(penalty.column(penalty.start(i))) == 0 && h.size == 1)
      step = std::max(step, -h.change(x, z));
    for (Index k = 0; k < h.size; ++k) {
      const double move = std::abs(z[k] - x[k]);
      step = std::max(step, d[k] * move * move);
      found.lag += move * (std::abs(g[k]) + (d[k] + 2 * h.l2) * (h.vanishes() ? move : std::abs(x[k])));
    }
    if (h.vanishes()) continue;
    found.scales[0] = std::min(found.scales[0], h.dual_scale(g, false));
    if (penalty.curbed()) found.scales[1] = std::min(found.scales[1], h.dual_scale(g, true));
  }
  if (plain) found.scales[0] = BlockPenalty{1, 0, penalty.threshold(c_)}.dual_scale(&peak, false);
  std::array sums{found.penalty, found.terms, found.lag, found.apart};
  std::array peaks{step, -found.scales[0], -found.scales[1]};
  model_.runtime.ranks.sum(sums);
  model_.runtime.ranks.max(peaks);
  found = {.penalty = sums[0],
           .scales = {-peaks[1], -std::max(peaks[1], peaks[2])},
           .terms = sums[1],
           .lag = sums[2],
           .apart = sums[3]};
  step = std::max(peaks[0], point.intercept_gradient * point.intercept_gradient /
                                (model_.curvature_scale() * model_.total_weight()));
  found.objective = point.loss + found.penalty;
  if (scale_ == 0) scale_ = found.objective;
  found.stationarity = step == 0 ? 0 : std::sqrt(step / (2 * scale_));
  return found;
}

DualityGap::Sensitivities DualityGap::sensitivities(const std::vector<bool>& exact) const {
  const Penalty& penalty = model_.penalty;
  Sensitivities both;
  const auto enter = [&](const BlockPenalty& h, double peak, double square) {
    for (int way = 0; way < 2 && !h.vanishes(); ++way) {
      if (way == 0 ? h.norm + h.l1 == 0 : h.l2 > 0) {
        both[way].ridged += square / (4 * h.l2);
      } else {
        both[way].peak = std::max(both[way].peak, peak / (h.norm + h.l1));
      }
    }
  };
  if (!penalty.grouped() && !penalty.weighted() && exact.empty() && penalty.blocks() > 0) {
    enter(penalty.block(0, c_), model_.greatest_magnitude(), model_.total_square());
  } else {
    for (Index i = 0; i < penalty.blocks(); ++i) {
      const BlockPenalty h = penalty.block(i, c_);
      double square = 0;
      for (Index k = 0; k < h.size; ++k) {
        const Index j = penalty.column(penalty.start(i) + k);
        if ((exact.empty() || !exact[j]) && h.low(k) < h.high(k))
          square += model_.magnitude(j) * model_.magnitude(j);
      }
      enter(h, std::sqrt(square), square);
    }
  }
  for (Sensitivity& way : both)
    way = {model_.runtime.ranks.max(way.peak), model_.runtime.ranks.sum(way.ridged)};
  return both;
}

// The loss's part of the gap at the scale s. A tilted slope t + e, scaled, is a mixture of t + kTiltStretch s
// e and of t at a smaller scale, and that part is convex in the dual point.
double DualityGap::loss_term(const Point& point, double s, const Tilt* tilt) const {
  const double share = tilt ? 1 - 1 / kTiltStretch : 1;
  if (tilt) s = 1 - (1 - s) / share;
  if (s < 0) return kInfinity;
  const auto piece = [&](Range terms) { return model_.loss.scaling_gap(terms, point, s); };
  return share * (s < 1 ? model_.sum_over_pieces(model_.loss.terms(), 4, piece) : 0) +
         (tilt ? tilt->gap / kTiltStretch : 0);
}

// With no `dual`, it only guesses.
DualityGap::Proof DualityGap::prove(const Point& point, std::span<const double> gradient,
                                    std::span<const Index> blocks, const Survey& found,
                                    const Repair::Dual* dual, const Tilt* tilt) {
  const Penalty& penalty = model_.penalty;
  const double* slope = tilt ? tilt->slope.data() : point.slope.data();
  const double slopes = dual ? model_.slope_norm([=](Index i) { return slope[i]; }) : 0;
  const double inexact = model_.problem.reduction ? model_.problem.reduction->error : 0;
  const double size = found.terms + std::sqrt(model_.origin().loss);  // of u - b's terms
  // The error of a gradient, per unit of its column's magnitude.
  const double noise = dual ? dual->doubt.distance + kProductRounding * slopes + 2 * inexact * size : 0;
  // Ranks hold the same two scales, so they agree on this.
  const int tries = found.scales[1] < found.scales[0] ? 2 : 1;
  std::vector<double> x(penalty.largest_block());
  std::vector<double> g(penalty.largest_block());
  struct Sums {
    std::array<double, 2> penalised;  // the blocks' terms, at each scale
    double boxed;                     // those of unpenalised coordinates that their bounds hold
    double unmet;                     // how many unpenalised coordinates nothing holds
    double fall;                      // of V, if each of those two kinds took its own step
  } sums{};
  for (const Index i : blocks) {
    if (!penalty.curbed() && !penalty.grouped() && point.x[i] == 0 && !anything_unpenalised_) continue;
    const BlockPenalty h = penalty.block(i, c_);
    penalty.gather(i, point.x.data(), x.data());
    penalty.gather(i, gradient.data(), g.data());
    for (int k = 0; k < tries && !h.vanishes(); ++k)
      sums.penalised[k] += h.gap(x.data(), g.data(), found.scales[k]);
    for (Index k = 0; k < h.size && h.vanishes(); ++k) {
      const Index j = penalty.column(penalty.start(i) + k);
      if (model_.square(j) == 0) continue;
      const double room = g[k] > 0 ? x[k] - h.low(k) : h.high(k) - x[k];
      sums.fall += std::min(g[k] * g[k] / model_.lipschitz(j) / 2, g[k] == 0 ? 0 : std::abs(g[k]) * room);
      if (!dual || penalty.intercept(i) || (!dual->exact.empty() && dual->exact[j])) continue;
      // The term is |g| times the way to the bound that g points at, for the worst g within the noise.
      const double error = noise * model_.magnitude(j);
      const double down = g[k] + error > 0 ? (g[k] + error) * (x[k] - h.low(k)) : 0;
      const double up = g[k] - error < 0 ? (error - g[k]) * (h.high(k) - x[k]) : 0;
      (std::max(down, up) < kInfinity ? sums.boxed : sums.unmet) +=
          std::max(down, up) < kInfinity ? std::max(down, up) : 1;
    }
  }
  auto flat = std::bit_cast<std::array<double, sizeof(Sums) / sizeof(double)>>(sums);
  model_.runtime.ranks.sum(flat);
  sums = std::bit_cast<Sums>(flat);

  double rho = 0;
  double allowance = 0;
  if (dual && noise > 0) {
    if (dual->exact.empty() && !sensitivities_) sensitivities_ = sensitivities({});
    allowance = kInfinity;
    for (const Sensitivity& way : dual->exact.empty() ? *sensitivities_ : sensitivities(dual->exact)) {
      // The second balances what the ridge's conjugate adds against what scaling takes.
      const double own = noise * std::max(way.peak, std::sqrt(way.ridged / (found.objective + 1e-300)));
      const double cost =
          2 * own * found.penalty + (way.ridged > 0 ? 2 * noise * noise * way.ridged / own : 0);
      if (std::pair(cost, own) < std::pair(allowance, rho)) std::tie(allowance, rho) = std::pair(cost, own);
    }
  }
  const Doubt doubt = dual ? dual->doubt : Doubt{};
  const bool at_zero =
      found.terms == 0 && found.scales[1] == 1 && std::max(rho, doubt.shrink) < kRoundedLevel;
  double least = kInfinity;
  for (int k = 0; k < tries; ++k) {
    const double s = at_zero ? 1 : found.scales[k] * std::max(1 - rho, 0.0) * (1 - doubt.shrink);
    double term = loss_term(point, s, tilt);
    if (doubt.blur > 0) term = std::pow(std::sqrt(std::max(term, 0.0)) + std::sqrt(doubt.blur), 2);
    least = std::min(least, sums.penalised[k] + term);
  }
  Proof proof;
  proof.guess = least + sums.fall +
                point.intercept_gradient * point.intercept_gradient /
                    (2 * model_.curvature_scale() * model_.total_weight());
  if (!dual) return proof;
  if (found.terms > 0) {
    proof.rounding = kLeastGap * found.objective + repair_.rounding_of_objective(found.terms, slopes) +
                     inexact * size * size;
  }
  // With no penalty at all, a block that is not listed has no margin for the noise.
  const bool complete =
      c_ > 0 || !anything_unpenalised_ || !model_.runtime.ranks.any(std::ssize(blocks) < penalty.blocks());
  if (sums.unmet == 0 && rho < 1 && complete)
    proof.gap = least + sums.boxed + proof.rounding +
                (at_zero && doubt.cost < kRoundedLevel * found.objective ? 0 : allowance + doubt.cost);
  if (!anything_unpenalised_ && proof.gap < kInfinity) proof.guess = proof.gap;
  return proof;
}

// The rounding of this difference must not lift the bound.
void DualityGap::raise_bound(const Survey& found, const Proof& proof) {
  lower_bound_ = std::fmax(lower_bound_, found.objective * (1 - kLeastGap) - proof.gap);
}

void DualityGap::prove_by_repair(Point point, Repair::Scope scope) {
  std::vector<double> gradient;
  const auto dual = repair_.relax(point, c_, scope, gradient);
  if (!dual) return;
  const Survey found = survey(point, gradient, all_blocks());
  Proof proof = prove(point, gradient, all_blocks(), found, &*dual);
  // That point's x is never multiplied by A, and the doubt has the rounding of the u that it started from.
  proof.gap += kLeastGap * found.objective - proof.rounding;
  raise_bound(found, proof);
  // Each rank has taken the face's steps by itself, perhaps with other roundings.
  lower_bound_ = -model_.runtime.ranks.max(-lower_bound_);
}

void DualityGap::measure(const Point& point, std::span<const double> gradient, bool last, Progress& figures) {
  measure(point, gradient, all_blocks(), last, figures);
}

void DualityGap::measure(const Point& point, std::span<const double> gradient, std::span<const Index> blocks,
                         bool last, Progress& figures) {
  const Survey found = survey(point, gradient, blocks);
  const double objective = found.objective;
  const double wanted = tol_ * objective;
  figures.objective = objective;
  figures.stationarity = found.stationarity;
  figures.gap = kNaN;
  misled_ = false;
  if (!std::isfinite(objective)) return;
  if (gapless_) {
    // The stationarity is measured against the loss at the origin, which may be far above the objective.
    const double gain = found.stationarity * found.stationarity * scale_;
    if (gain > wanted && objective > kPerfectFit * scale_)
      figures.stationarity = std::max(found.stationarity, 2 * tol_);
    // A proximal step is blind to the way between nearly dependent columns, and Newton's is not.
    if (!anything_unpenalised_ || found.stationarity > tol_) return;
    Point lower = point;
    const double fall = descend(lower);
    misled_ = fall > wanted;
    if (misled_) figures.stationarity = std::max(std::sqrt(fall / scale_), 2 * tol_);
    return;
  }
  Repair::Dual near;
  if (model_.balanced()) static_cast<Balance&>(near.doubt) = model_.loss.balance(point, point.slope);
  Proof proof = prove(point, gradient, blocks, found, &near);
  guess_ = proof.guess;
  bent_ = 0;
  raise_bound(found, proof);
  const auto gap = [&] { return std::min(proof.gap, gap_at(objective) + proof.rounding); };
  // With nothing penalised the stationarity is the test, and the gap confirms it.
  const bool stationary = anything_penalised_ || found.stationarity <= tol_;
  // Near a perfect fit no relative gap can be proved, and none is needed.
  const double perfect =
      anything_penalised_ ? kPerfectFit : std::max(kPerfectFit, model_.loss.quadratic() ? tol_ * tol_ : tol_);
  if (anything_unpenalised_ && objective > perfect * model_.origin().loss && gap() > wanted &&
      (last || (stationary && guess_ <= repair_below_ && (guess_ <= wanted || !anything_penalised_)))) {
    repair_below_ = guess_ / 4;
    if (model_.loss.quadratic() && anything_penalised_ &&
        !model_.runtime.ranks.any(model_.penalty.bounded())) {
      if (const auto dual = repair_.project(point, c_))
        raise_bound(found, prove(point, gradient, blocks, found, &*dual));
    }
    if (gap() > wanted) prove_by_repair(point, Repair::Scope::unpenalised);
    misled_ = gap() > wanted && gap() > kMisleading * guess_ && rescues_ == 0;
  }
  figures.gap = gap();
  if (figures.gap > wanted && objective <= perfect * model_.origin().loss) figures.gap = kNaN;
  if (!stationary && !(last && figures.gap > wanted)) figures.gap = kNaN;
}

void DualityGap::measure_by(const Point& point, const Tilt& tilt, Progress& figures) {
  std::vector<double> gradient(point.x.size());
  model_.matrix().transpose_times(tilt.slope, gradient);
  const Survey found = survey(point, gradient, all_blocks());
  Repair::Dual near;
  if (model_.balanced()) static_cast<Balance&>(near.doubt) = model_.loss.balance(point, tilt.slope);
  const Proof proof = prove(point, gradient, all_blocks(), found, &near, &tilt);
  raise_bound(found, proof);
  figures.gap = std::min(proof.gap, gap_at(found.objective) + proof.rounding);
}

void DualityGap::glance(const Point& point, std::span<const double> gradient, std::span<const Index> blocks,
                        Progress& figures) {
  const Survey found = survey(point, gradient, blocks);
  figures.objective = found.objective;
  figures.stationarity = found.stationarity;
  figures.gap = anything_penalised_ ? gap_at(found.objective) : kNaN;
  misled_ = false;
  lag_ = found.lag + point.intercept_gradient * point.intercept_gradient /
                         (model_.curvature_scale() * model_.total_weight());
  // Folds that are dealt class by class differ only as far as the fit has gained on a constant.
  if (!model_.problem.response.is(Family::Target::location) &&
      !model_.problem.response.is(Family::Target::amount))
    lag_ /= std::sqrt(std::clamp(1 - point.loss / scale_, 1e-5, 1.0));
  // Where large terms cancel, as on spectra, a small violation hides a long way to go.
  if (model_.loss.quadratic())
    lag_ *= std::clamp(found.apart / (2 * scale_ + 1e-300), 1.0, kMostCancellation);
  const double short_of = 1 - found.scales[1];
  bent_ = short_of * short_of * point.loss;
  guess_ = lag_ + short_of * found.penalty + bent_;
}

bool DualityGap::estimate(const Point& point, std::span<const double> gradient, std::span<const Index> blocks,
                          Progress& figures) {
  const Survey found = survey(point, gradient, blocks);
  const bool by_stationarity = !anything_penalised_ || gapless_;
  figures.objective = found.objective;
  figures.stationarity = found.stationarity;
  figures.gap = by_stationarity ? kNaN : gap_at(found.objective);
  misled_ = false;
  if (gapless_) return found.stationarity <= tol_;
  guess_ = prove(point, gradient, blocks, found, nullptr).guess;
  bent_ = 0;
  if (by_stationarity && found.stationarity <= tol_) return true;
  return std::fmin(figures.gap, guess_) <= tol_ * found.objective;
}

double DualityGap::gap_at(double objective) const {
  return gapless_ ? kNaN : std::max(objective - lower_bound_, kLeastGap * objective);
}

double DualityGap::descend(Point& point) {
  if (!anything_unpenalised_) return 0;
  Point lower = point;
  if (!repair_.descend(lower, c_, Repair::Scope::unpenalised)) return 0;
  const double fall = repair_.objective(point, c_).value - repair_.objective(lower, c_).value;
  point = std::move(lower);
  return fall;
}

bool DualityGap::rescue(Point& point) {
  if (++rescues_ > kMostRescues || model_.problem.reduction) return false;
  const bool alone = model_.runtime.ranks.alone() && !gapless_;
  if (!alone && !anything_unpenalised_) return false;
  const double before = repair_.objective(point, c_).value - lower_bound_;
  Point lower = point;
  bool fell = repair_.descend(lower, c_, alone ? Repair::Scope::support : Repair::Scope::unpenalised);
  if (!fell && alone && anything_unpenalised_) fell = repair_.descend(lower, c_, Repair::Scope::unpenalised);
  if (fell) point = std::move(lower);
  const double objective = repair_.objective(point, c_).value;
  for (const auto scope : {Repair::Scope::support, Repair::Scope::doubtful}) {
    if (alone && anything_penalised_ && gap_at(objective) > tol_ * objective) prove_by_repair(point, scope);
  }
  repair_below_ = kInfinity;
  return fell || objective - lower_bound_ < before / 2;
}

}  // namespace fpa
