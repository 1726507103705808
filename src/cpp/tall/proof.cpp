// The gap is a sum of Fenchel-Young terms: one for the loss, and one for each block. A dual point theta is
// never formed. It needs only A'theta, with a bound on its error, and a bound on the loss's term. Scaling
// theta by s makes the blocks' terms finite, and by convexity adds at most (1 - s) times the loss to the
// loss's.
//
// Corrected: theta is the slope plus W A d, where d is the model's step, and W the curvature with which the
// Hessian H was summed. Then A'theta is the model's gradient after that step. If |loss'''| <= rate loss'', a
// row's curvature has fallen since by at most the factor rho = exp(rate distance). With y = rate rho max |A
// d| <= 1, the loss's term is at most rho (1 + y) d'Hd / 2. A further step, whose size the least eigenvalue
// bounds, makes the unpenalised slots' products exactly zero.
//
// The multinomial loss and Cox's are sums of log-sum-exps, whose slopes are distributions p. There the
// correction is p0 (A d less its mean under p0), for the p0 of the Hessian, and the term is the divergence of
// the corrected distribution from p. So the same bound holds with the rate 2, for any rho >= max p0 / p.
//
// Plain: theta is the slope. The terms with the sign of their sum are shrunk until that is zero, for the
// intercept.
#include "tall/proof.hpp"

namespace fpa {
namespace {

// No gap is less than this share of the objective, which is itself rounded.
constexpr double kRoundedObjective = 2e-15;

struct BlockTerms {
  double scale = 1;
  double sum = 0;
};

// A block's term is convex in the product, so over an interval it is greatest at an end. A group's norm
// absorbs the error instead, if it is weakened by as much.
template <class Visit>
void for_worst_cases(const SlotBlock& block, const double* z, std::span<const double> product,
                     std::span<const double> errors, double* g, const Visit& visit) {
  const BlockPenalty& h = block.h;
  if (h.norm > 0) {
    double square = 0;
    for (Index k = 0; k < h.size; ++k) square += errors[block.slots[k]] * errors[block.slots[k]];
    BlockPenalty weaker = h;
    weaker.norm = h.norm - std::sqrt(square);
    block.gather(product, g);
    visit(weaker, z, g, g, weaker.norm > 0 ? 2 * (h.value(z) - weaker.value(z)) : kInfinity);
    return;
  }
  for (Index k = 0; k < h.size; ++k) {
    const BlockPenalty one{
        1, 0, h.l1, h.l2, h.lower ? h.lower + k : nullptr, h.upper ? h.upper + k : nullptr};
    const double below = product[block.slots[k]] - errors[block.slots[k]];
    const double above = product[block.slots[k]] + errors[block.slots[k]];
    if (z[k] != 0 || std::max(-below, above) > h.l1) visit(one, z + k, &below, &above, 0.0);
  }
}

BlockTerms block_terms(const ProofInputs& in, std::span<const double> product,
                       std::span<const double> errors) {
  std::vector<double> z(in.penalty.largest);
  std::vector<double> g(in.penalty.largest);
  BlockTerms terms;
  const auto for_all = [&](const auto& visit) {
    for (const SlotBlock& block : in.penalty.blocks) {
      block.gather(in.point.z, z.data());
      for_worst_cases(block, z.data(), product, errors, g.data(), visit);
    }
  };
  for_all([&](const BlockPenalty& h, const double*, const double* below, const double* above, double cost) {
    terms.sum += cost;
    if (cost < kInfinity)
      terms.scale = std::min({terms.scale, h.dual_scale(below, false), h.dual_scale(above, false)});
  });
  if (!(terms.sum < kInfinity)) return terms;
  for_all([&](const BlockPenalty& h, const double* x, const double* below, const double* above, double) {
    terms.sum += std::max(h.gap(x, below, terms.scale), above == below ? 0 : h.gap(x, above, terms.scale));
  });
  return terms;
}

std::vector<double> gradient_errors(const ProofInputs& in, double more) {
  std::vector<double> errors = in.unknowns.magnitudes;
  for (double& error : errors) error *= in.point.noise + more;
  return errors;
}

double plain_gap(const ProofInputs& in) {
  const SummedPoint& point = in.point;
  if (std::isnan(point.slope_size)) return kInfinity;
  std::vector<double> product = point.gradient;
  const double sum = std::abs(product[Layout::kOnes]) + point.noise * in.unknowns.magnitudes[Layout::kOnes];
  const double shrink = sum > 0 ? std::min(2 * sum / point.slope_size, 1.0) : 0;
  std::vector<double> errors = gradient_errors(in, shrink * point.slope_norm);
  product[Layout::kOnes] = errors[Layout::kOnes] = 0;
  const BlockTerms terms = block_terms(in, product, errors);
  return terms.sum + (1 - terms.scale * (1 - shrink)) * point.loss;
}

// Whether a bound holds an unpenalised slot against every product within the error.
std::vector<bool> held_by_bounds(const ProofInputs& in, std::span<const double> errors) {
  std::vector<bool> held(errors.size());
  for (const auto& [h, slots] : in.penalty.blocks) {
    for (Index k = 0; k < h.size && h.lower && h.vanishes(); ++k) {
      const double z = in.model.z[slots[k]];
      const double q = in.model.q[slots[k]];
      held[slots[k]] = (z == h.low(k) && q > errors[slots[k]]) || (z == h.high(k) && q < -errors[slots[k]]);
    }
  }
  return held;
}

double corrected_gap(const ProofInputs& in) {
  const SummedPoint& point = in.point;
  const Arrow& hessian = in.model.hessian;
  std::vector<double> product = in.model.q;
  std::vector<double> errors = gradient_errors(in, 0);
  const double drift = in.rounding * in.model.travelled;
  double square = drift * in.model.travelled;  // d'Hd
  std::vector<double> moves(hessian.size());
  for (Index slot = 0; slot < hessian.size(); ++slot) {
    const double move = in.model.z[slot] - point.z[slot];
    const double blur = in.model.travelled > 0 ? 1e-15 * std::abs(point.z[slot]) : 0;
    const double change = product[slot] - point.gradient[slot];
    square += move * change + blur * std::abs(change);
    moves[slot] = std::abs(move) + blur;
    if (in.unknowns.magnitudes[slot] > 0) errors[slot] += drift * hessian.roots[slot];
  }

  const std::vector<Index> free = unpenalised_slots(in.unknowns, in.penalty);
  const std::vector<bool> held = held_by_bounds(in, errors);
  double residual = 0;
  double leverage = 0;
  for (const Index slot : free) {
    if (held[slot]) continue;
    residual += std::pow((std::abs(product[slot]) + errors[slot]) / hessian.roots[slot], 2);
    leverage += std::pow(in.unknowns.peaks[slot] / hessian.roots[slot], 2);
  }
  const double eigenvalue = in.model.least_eigenvalue(free);
  if (eigenvalue == 0) return kInfinity;
  const double further = std::sqrt(residual / eigenvalue);  // in the norm of H
  for (Index slot = 0; slot < hessian.size(); ++slot)
    errors[slot] += in.unknowns.magnitudes[slot] > 0 ? further * hessian.roots[slot] : 0;
  for (const Index slot : free) {
    if (!held[slot]) product[slot] = errors[slot] = 0;
  }

  const double length = std::sqrt(std::max(square, 0.0)) + further;
  const BlockTerms terms = block_terms(in, product, errors);
  const double loss = point.loss + point.loss_error;
  if (in.rate == 0)
    return terms.sum + std::pow((1 - terms.scale) * std::sqrt(loss) + length / std::sqrt(2.0), 2);
  const double rho = std::exp(in.rate * point.distance);
  const double y = in.rate * rho * (in.unknowns.span_of(moves) + further * std::sqrt(leverage / eigenvalue));
  return y <= 1 ? terms.sum + rho * (1 + y) * length * length / 2 + (1 - terms.scale) * loss : kInfinity;
}

}  // namespace

std::vector<Index> unpenalised_slots(const Unknowns& unknowns, const SlotPenalty& penalty) {
  std::vector<Index> free;
  for (const auto& [h, slots] : penalty.blocks) {
    for (Index k = 0; k < h.size && h.vanishes(); ++k) {
      if (h.low(k) < h.high(k) && unknowns.magnitudes[slots[k]] > 0) free.push_back(slots[k]);
    }
  }
  return free;
}

double prove(const ProofInputs& inputs, double objective) {
  double gap = inputs.rate < kInfinity ? corrected_gap(inputs) : kInfinity;
  // Near that limit the corrected point is far from the loss's domain, and the plain one may do better.
  if (!(gap < kInfinity) || inputs.rate * inputs.point.distance > 1) gap = std::fmin(gap, plain_gap(inputs));
  gap += inputs.point.loss_error + kRoundedObjective * objective;
  return gap >= 0 ? gap : kInfinity;
}

double stationarity_of(const Unknowns& unknowns, const SlotPenalty& penalty, const SummedPoint& point,
                       double curvature, double scale) {
  std::vector<double> scratch(4 * penalty.largest);
  double* x = scratch.data();
  double* g = x + penalty.largest;
  double* metric = g + penalty.largest;
  double* next = metric + penalty.largest;
  double step = 0;  // the greatest, squared
  for (const SlotBlock& block : penalty.blocks) {
    block.gather(point.z, x);
    block.gather(point.gradient, g);
    for (Index k = 0; k < block.h.size; ++k)
      metric[k] = curvature * unknowns.spreads[block.slots[k]] + 1e-200;
    block.h.prox(x, g, metric, next);
    for (Index k = 0; k < block.h.size; ++k)
      step = std::max(step, metric[k] * (next[k] - x[k]) * (next[k] - x[k]));
  }
  return step == 0 ? 0 : std::sqrt(step / (2 * scale));
}

}  // namespace fpa
