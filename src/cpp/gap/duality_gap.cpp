// The gap is a sum of Fenchel-Young terms, one for the loss and one per block. None is negative, so the sum
// stays accurate where the difference of the primal and the dual objective would not.
//
// The gradient g is not quite that of the dual point: it is rounded, and the dual point is only near the
// slope. Say that block i errs by e_i. Scale the dual point by a further 1 - rho. Its product with the block
// is then a mixture of g_i and e_i / rho, so by convexity the block's term grows by at most
//
//   2 rho (h_i(x_i) + h_i*(e_i / rho)).
//
// The conjugate is zero if rho is at least |e_i| over the block's strength. If the block is strongly convex,
// it is at most |e_i / rho|^2 over twice the convexity.
#include "gap/duality_gap.hpp"

#include <numeric>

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

}  // namespace

struct DualityGap::Proof {
  double gap = kInfinity;  // infinite if there is none
  double guess = 0;        // at what a dual projection would prove
  double rounding = 0;     // of the objective, which is part of the gap
};

struct DualityGap::BlockTerms {
  std::array<double, 2> penalised{};  // at each scale
  double boxed = 0;                   // those of unpenalised coordinates that their bounds hold
  double unmet = 0;                   // how many unpenalised coordinates nothing holds
  double fall = 0;                    // of V, if each of those two kinds took its own step
};

DualityGap::DualityGap(const LinearModel& model, double c, double tol, FreeSubspace& free)
    : model_(model), c_(c), tol_(tol), free_(free), scale_(model.origin().loss) {
  const Penalty& penalty = model.penalty;
  const Index count = std::ssize(penalty.unpenalised(c));
  anything_penalised_ = model.runtime.ranks.any(count < penalty.blocks() && !penalty.intercept(count));
  anything_unpenalised_ = model.runtime.ranks.any(count > 0);
  gapless_ = penalty.concave() || (anything_unpenalised_ && !free.can_prove(c));
}

std::span<const Index> DualityGap::all_blocks() {
  if (all_blocks_.empty()) {
    all_blocks_.resize(model_.penalty.blocks());
    std::iota(all_blocks_.begin(), all_blocks_.end(), 0);
  }
  return all_blocks_;
}

KktSummary DualityGap::kkt_of(const Point& point, std::span<const double> gradient,
                              std::span<const Index> blocks) {
  KktSummary kkt = summarise_kkt(model_, c_, point, gradient, blocks, gapless_);
  if (scale_ == 0) scale_ = kkt.objective;
  kkt.stationarity = kkt.step == 0 ? 0 : std::sqrt(kkt.step / (2 * scale_));
  return kkt;
}

DualityGap::Sensitivities DualityGap::sensitivities(const std::vector<bool>& exact) const {
  const Penalty& penalty = model_.penalty;
  Sensitivities both;
  const auto enter = [&](const BlockPenalty& h, double peak, double square) {
    for (int way = 0; way < 2 && !h.vanishes(); ++way) {
      if (way == 0 ? h.strength() == 0 : h.convexity() > 0) {
        both[way].ridged += square / (2 * h.convexity());
      } else {
        both[way].peak = std::max(both[way].peak, peak / h.strength());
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

// The rho of the formula above, and what it adds to the blocks' terms.
DualityGap::Allowance DualityGap::allow_for(double noise, const KktSummary& kkt, const DualPoint& dual) {
  if (!(noise > 0)) return {};
  const bool plain = !model_.runtime.ranks.any(!dual.exact.empty());  // A rank may have no columns.
  if (plain && !sensitivities_) sensitivities_ = sensitivities({});
  Allowance best{0, kInfinity};
  for (const Sensitivity& way : plain ? *sensitivities_ : sensitivities(dual.exact)) {
    // The second balances what the ridge's conjugate adds against what scaling takes.
    const double rho = noise * std::max(way.peak, std::sqrt(way.ridged / (kkt.objective + 1e-300)));
    const double cost = 2 * rho * kkt.penalty + (way.ridged > 0 ? 2 * noise * noise * way.ridged / rho : 0);
    if (std::pair(cost, rho) < std::pair(best.cost, best.rho)) best = {rho, cost};
  }
  return best;
}

DualityGap::BlockTerms DualityGap::block_terms(const Point& point, std::span<const double> gradient,
                                               std::span<const Index> blocks, const KktSummary& kkt,
                                               const DualPoint* dual, double noise) const {
  const Penalty& penalty = model_.penalty;
  const int tries = kkt.scales[1] < kkt.scales[0] ? 2 : 1;
  std::vector<double> x(penalty.largest_block());
  std::vector<double> g(penalty.largest_block());
  BlockTerms sums;
  for (const Index i : blocks) {
    if (!penalty.curbed() && !penalty.grouped() && point.x[i] == 0 && !anything_unpenalised_) continue;
    const BlockPenalty h = penalty.block(i, c_);
    penalty.gather(i, point.x.data(), x.data());
    penalty.gather(i, gradient.data(), g.data());
    for (int k = 0; k < tries && !h.vanishes(); ++k)
      sums.penalised[k] += h.gap(x.data(), g.data(), kkt.scales[k]);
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
      if (std::max(down, up) < kInfinity) {
        sums.boxed += std::max(down, up);
      } else {
        ++sums.unmet;
      }
    }
  }
  model_.runtime.ranks.sum_each(sums.penalised[0], sums.penalised[1], sums.boxed, sums.unmet, sums.fall);
  return sums;
}

// With no `dual`, it only guesses.
DualityGap::Proof DualityGap::prove(const Point& point, std::span<const double> gradient,
                                    std::span<const Index> blocks, const KktSummary& kkt,
                                    const DualPoint* dual) {
  const double slopes = dual ? model_.slope_norm(point.slope) : 0;
  const double reduced = model_.problem.reduction ? model_.problem.reduction->error : 0;
  const double size = kkt.terms + std::sqrt(model_.origin().loss);  // of u - b's terms
  const DualError error = dual ? dual->error : DualError{};
  // The error of a gradient, per unit of its column's magnitude.
  const double noise = dual ? error.distance + kProductRounding * slopes + 2 * reduced * size : 0;
  const BlockTerms terms = block_terms(point, gradient, blocks, kkt, dual, noise);
  const Allowance allowance = dual ? allow_for(noise, kkt, *dual) : Allowance{};
  const bool at_zero =
      kkt.terms == 0 && kkt.scales[1] == 1 && std::max(allowance.rho, error.shrink) < kRoundedLevel;
  double least = kInfinity;
  for (int k = 0; k < (kkt.scales[1] < kkt.scales[0] ? 2 : 1); ++k) {
    const double s = at_zero ? 1 : kkt.scales[k] * std::max(1 - allowance.rho, 0.0) * (1 - error.shrink);
    double term = model_.scaling_gap(point, s);
    if (error.loss_term > 0) term = std::pow(std::sqrt(std::max(term, 0.0)) + std::sqrt(error.loss_term), 2);
    least = std::min(least, terms.penalised[k] + term);
  }
  Proof proof{.guess = least + terms.fall + model_.intercept_step(point) / 2};
  if (!dual) return proof;
  if (kkt.terms > 0)
    proof.rounding =
        kLeastGap * kkt.objective + model_.rounding_of_loss(kkt.terms, slopes) + reduced * size * size;
  // With no penalty at all, a block that is not listed has no margin for the noise.
  const bool complete = c_ > 0 || !anything_unpenalised_ ||
                        !model_.runtime.ranks.any(std::ssize(blocks) < model_.penalty.blocks());
  if (terms.unmet == 0 && allowance.rho < 1 && complete)
    proof.gap = least + terms.boxed + proof.rounding +
                (at_zero && error.cost < kRoundedLevel * kkt.objective ? 0 : allowance.cost + error.cost);
  // A bound from the free subspace drops the objective's rounding, but rests on the Gram matrix all the same.
  if (anything_unpenalised_) proof.gap += reduced * size * size;
  if (!anything_unpenalised_ && proof.gap < kInfinity) proof.guess = proof.gap;
  return proof;
}

// The rounding of this difference must not lift the bound.
void DualityGap::raise_bound(const KktSummary& kkt, const Proof& proof) {
  lower_bound_ = std::fmax(lower_bound_, kkt.objective * (1 - kLeastGap) - proof.gap);
}

void DualityGap::prove_at_minimum(const Point& point, FreeSubspace::Scope scope) {
  const auto minimum = free_.minimum(point, c_, scope);
  if (!minimum) return;
  const KktSummary kkt = kkt_of(minimum->point, minimum->gradient, all_blocks());
  Proof proof = prove(minimum->point, minimum->gradient, all_blocks(), kkt, &minimum->dual);
  // That point's x is never multiplied by A, and the error has the rounding of the u that it started from.
  proof.gap += kLeastGap * kkt.objective - proof.rounding;
  raise_bound(kkt, proof);
  // Each rank has taken the subspace's steps by itself, perhaps with other roundings.
  lower_bound_ = -model_.runtime.ranks.max(-lower_bound_);
}

// With no gap, the stationarity must not pass where V could still fall by more than tol.
void DualityGap::test_stationarity(const Point& point, Progress& figures) {
  const double wanted = tol_ * figures.objective;
  const double stationarity = figures.stationarity;
  // It is measured against the loss at the origin, which may be far above the objective.
  if (stationarity * stationarity * scale_ > wanted && figures.objective > kPerfectFit * scale_)
    figures.stationarity = std::max(stationarity, 2 * tol_);
  // A proximal step is blind to the way between nearly dependent columns, and Newton's is not.
  if (!anything_unpenalised_ || stationarity > tol_) return;
  const auto lower = free_.lower_point(point, c_, FreeSubspace::Scope::unpenalised);
  const double fall = lower ? model_.objective(point, c_).value - model_.objective(*lower, c_).value : 0;
  misled_ = fall > wanted;
  if (misled_) figures.stationarity = std::max(std::sqrt(fall / scale_), 2 * tol_);
}

void DualityGap::measure(const Point& point, std::span<const double> gradient, bool last, Progress& figures) {
  measure(point, gradient, all_blocks(), last, figures);
}

void DualityGap::measure(const Point& point, std::span<const double> gradient, std::span<const Index> blocks,
                         bool last, Progress& figures) {
  const KktSummary kkt = summarise(point, gradient, blocks, figures);
  const double objective = kkt.objective;
  const double wanted = tol_ * objective;
  figures.gap = kNaN;
  if (!std::isfinite(objective)) return;
  if (gapless_) return test_stationarity(point, figures);
  const DualPoint balanced{{model_.balance(point)}};
  const Proof proof = prove(point, gradient, blocks, kkt, &balanced);
  guess_ = proof.guess;
  raise_bound(kkt, proof);
  const auto gap = [&] { return std::min(proof.gap, gap_at(objective) + proof.rounding); };
  // With nothing penalised the stationarity is the test, and the gap confirms it.
  const bool stationary = anything_penalised_ || kkt.stationarity <= tol_;
  // Near a perfect fit no relative gap can be proved, and none is needed.
  const double share =
      anything_penalised_ ? kPerfectFit : std::max(kPerfectFit, model_.loss.quadratic() ? tol_ * tol_ : tol_);
  const bool perfect = objective <= share * model_.origin().loss;
  if (anything_unpenalised_ && !perfect && gap() > wanted &&
      (last || (stationary && guess_ <= project_below_ && (guess_ <= wanted || !anything_penalised_)))) {
    project_below_ = guess_ / 4;
    if (model_.loss.quadratic() && anything_penalised_ &&
        !model_.runtime.ranks.any(model_.penalty.bounded())) {
      if (const auto dual = free_.project(point, c_))
        raise_bound(kkt, prove(point, gradient, blocks, kkt, &*dual));
    }
    if (gap() > wanted) prove_at_minimum(point, FreeSubspace::Scope::unpenalised);
    misled_ = gap() > wanted && gap() > kMisleading * guess_;
  }
  figures.gap = gap();
  if (figures.gap > wanted && perfect) figures.gap = kNaN;
  if (!stationary && !(last && figures.gap > wanted)) figures.gap = kNaN;
}

KktSummary DualityGap::summarise(const Point& point, std::span<const double> gradient,
                                 std::span<const Index> blocks, Progress& figures) {
  const KktSummary kkt = kkt_of(point, gradient, blocks);
  figures.objective = kkt.objective;
  figures.stationarity = kkt.stationarity;
  figures.gap = anything_penalised_ ? gap_at(kkt.objective) : kNaN;
  misled_ = false;
  return kkt;
}

bool DualityGap::estimate(const Point& point, std::span<const double> gradient, std::span<const Index> blocks,
                          Progress& figures) {
  const KktSummary kkt = summarise(point, gradient, blocks, figures);
  if (gapless_) return kkt.stationarity <= tol_;
  guess_ = prove(point, gradient, blocks, kkt, nullptr).guess;
  if (!anything_penalised_ && kkt.stationarity <= tol_) return true;
  return std::fmin(figures.gap, guess_) <= tol_ * kkt.objective;
}

double DualityGap::gap_at(double objective) const {
  return gapless_ ? kNaN : std::max(objective - lower_bound_, kLeastGap * objective);
}

void DualityGap::tighten(const Point& point) {
  project_below_ = kInfinity;
  if (gapless_ || !anything_penalised_ || !model_.runtime.ranks.alone()) return;
  const double objective = model_.objective(point, c_).value;
  for (const auto scope : {FreeSubspace::Scope::support, FreeSubspace::Scope::rounded}) {
    if (gap_at(objective) > tol_ * objective) prove_at_minimum(point, scope);
  }
}

}  // namespace fpa
