#include "gap/kkt.hpp"

#include <algorithm>

namespace fpa {
namespace {

// The weighted residual grows by at most this factor where large terms cancel.
constexpr double kMostCancellation = 10;
// On nearly equal columns a coordinate moves far further than its own curvature says. What is left of a
// column beside the others is then told by its gradient, which noise alone makes about as large as the
// threshold. So a violation of some share of the threshold changes the loss by that share of a few rows'
// loss. On columns of one factor, 3 and 15 rows did equally well.
constexpr double kRowsPerEntrant = 3;
// A threshold under this share of the usual gradient counts as that, or rounding would be a violation.
constexpr double kLeastThreshold = 1e-7;

// The Lasso's blocks, of which there may be very many, need less than others.
void add_lasso_blocks(const LinearModel& model, L1Term h, const Point& point,
                      std::span<const double> gradient, std::span<const Index> blocks, KktSummary& summary) {
  KktSummary kkt = summary;
  double peak = 0;
  double worst = 0;
  for (const Index j : blocks) {
    if (model.penalty.intercept(j)) continue;
    const double x = point.x[j];
    const double curvature = model.lipschitz(j);
    const double violation = h.violation(x, gradient[j], curvature);
    const double move = violation / curvature;
    kkt.terms += std::abs(x) * model.magnitude(j);
    kkt.penalty += h.value(x);
    kkt.apart += curvature * x * x;
    kkt.residual += move * std::abs(gradient[j]) + violation * std::abs(x);
    kkt.step = std::max(kkt.step, violation * move);
    worst = std::max(worst, violation);
    peak = std::max(peak, std::abs(gradient[j]));
  }
  kkt.scales[0] = h.dual_scale(peak);
  kkt.shortfall = worst / (h.value(1) + worst);
  summary = kkt;
}

void add_block(const LinearModel& model, double c, Index i, const Point& point,
               std::span<const double> gradient, bool gapless, std::span<double> scratch, KktSummary& kkt) {
  const Penalty& penalty = model.penalty;
  const BlockPenalty h = penalty.block(i, c);
  double* x = scratch.data();
  double* g = x + h.size;
  double* d = g + h.size;
  double* z = d + h.size;
  bool zero = true;
  for (Index k = 0; k < h.size; ++k) {
    const Index j = penalty.column(penalty.start(i) + k);
    x[k] = point.x[j];
    g[k] = gradient[j];
    d[k] = model.lipschitz(j);
    zero &= x[k] == 0;
    if (x[k] == 0 || penalty.intercept(i)) continue;
    kkt.apart += d[k] * x[k] * x[k];
    kkt.terms += std::abs(x[k]) * model.magnitude(j);
  }
  if (zero && h.size == 1 && std::abs(g[0]) <= h.strength()) return;
  if (!zero) kkt.penalty += h.value(x) + penalty.concave_rest(i, x, c);
  h.prox(x, g, d, z);
  // On an empty column a step has no length in this metric, however much penalty it saves.
  if (gapless && model.square(penalty.column(penalty.start(i))) == 0 && h.size == 1)
    kkt.step = std::max(kkt.step, -h.change(x, z));
  double worst = 0;
  for (Index k = 0; k < h.size; ++k) {
    const double move = std::abs(z[k] - x[k]);
    worst = std::max(worst, (d[k] + h.convexity()) * move);
    kkt.step = std::max(kkt.step, d[k] * move * move);
    kkt.residual += move * (std::abs(g[k]) + (d[k] + h.convexity()) * (h.vanishes() ? move : std::abs(x[k])));
  }
  if (h.vanishes()) return;
  if (h.strength() > 0)
    kkt.shortfall = std::max(kkt.shortfall, worst / (std::max(h.strength(), std::abs(g[0])) + worst));
  kkt.scales[0] = std::min(kkt.scales[0], h.dual_scale(g, false));
  if (penalty.curbed()) kkt.scales[1] = std::min(kkt.scales[1], h.dual_scale(g, true));
}

}  // namespace

KktSummary summarise_kkt(const LinearModel& model, double c, const Point& point,
                         std::span<const double> gradient, std::span<const Index> blocks, bool gapless) {
  const Penalty& penalty = model.penalty;
  KktSummary kkt;
  const std::optional<L1Term> lasso = gapless ? std::nullopt : penalty.lasso(c);
  if (lasso) add_lasso_blocks(model, *lasso, point, gradient, blocks, kkt);
  std::vector<double> scratch(4 * penalty.largest_block());
  for (const Index i : blocks) {
    if (!lasso || penalty.intercept(i)) add_block(model, c, i, point, gradient, gapless, scratch, kkt);
  }
  model.runtime.ranks.sum_each(kkt.penalty, kkt.terms, kkt.residual, kkt.apart);
  double feasible = -kkt.scales[0];
  double uncurbed = -kkt.scales[1];
  model.runtime.ranks.max_each(kkt.step, kkt.shortfall, feasible, uncurbed);
  kkt.scales = {-feasible, -std::max(feasible, uncurbed)};
  kkt.step = std::max(kkt.step, model.intercept_step(point));
  kkt.objective = point.loss + kkt.penalty;
  return kkt;
}

double weighted_residual(const Response& response, const ResidualTerms& terms) {
  const double scale = terms.origin_loss + 1e-300;
  const double rows = static_cast<double>(response.rows * response.outputs);
  double residual =
      std::max(terms.residual, terms.shortfall * (terms.shortfall + kRowsPerEntrant / rows) * terms.loss);
  // Folds that are dealt class by class differ only as far as the fit has gained on a constant.
  if (!response.is(Family::Target::location) && !response.is(Family::Target::amount))
    residual /= std::sqrt(std::clamp(1 - terms.loss / scale, 1e-5, 1.0));
  // Where large terms cancel, as on spectra, a small violation hides a long way to go.
  if (terms.quadratic) residual *= std::clamp(terms.apart / (2 * scale), 1.0, kMostCancellation);
  return residual;
}

double weighted_residual(const LinearModel& model, const Point& point, const KktSummary& kkt) {
  return weighted_residual(model.problem.response,
                           {.residual = kkt.residual + model.intercept_step(point),
                            .shortfall = std::min(kkt.shortfall, kkt.stationarity / kLeastThreshold),
                            .apart = kkt.apart,
                            .loss = point.loss,
                            .origin_loss = model.origin().loss,
                            .quadratic = model.loss.quadratic()});
}

}  // namespace fpa
