#include "tall/lane_path.hpp"

#include <numeric>

namespace fpa {
namespace {

// A model is minimised until its violations are this share of tol, relative to the penalty: the gap grows by
// about that share of the objective. An inexact fit needs only a small share of the change between two
// levels.
constexpr double kModelShareOfTol = 0.01;
constexpr double kTightestModel = 1e-14;
constexpr double kInexactModel = 1e-3;
// A loss whose curvature can vanish gets this share of its bound, so that the model has a minimum.
constexpr double kDamping = 1e-6;
// The share of a reported objective that may be a Gram matrix's rounding.
constexpr double kGramDigits = 5e-11;
// At a point with no penalised coefficient, a gap under this share is the rounding of c_max itself.
constexpr double kRoundedFirstLevel = 1e-12;
// A step is made at most this many times longer or shorter, and moves a sparse column's rows by no more than
// this many units of the predictor.
constexpr double kMostStretch = 30;
constexpr double kRareReach = 1.5;
// A Hessian is not used if the loss at its anchor is this many times the null model's.
constexpr double kWorstAnchor = 1.02;

double dot_of(std::span<const double> a, std::span<const double> b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

}  // namespace

std::unique_ptr<LanePath> LanePath::make(const LaneSetting& setting, const PathRequest& request,
                                         const SlotMoments& moments) {
  return (request.inexact ? make_inexact_path : make_proved_path)(setting, request, moments);
}

LanePath::LanePath(const LaneSetting& setting, const PathRequest& request, const SlotMoments& moments)
    : request(request),
      by_gram(setting.bending.rate == 0),
      setting_(setting),
      unknowns_(setting.pass.layout, setting.response, request.penalty, setting.joint, request.share,
                setting.standardize, moments) {
  given_up = !unknowns_.sound();
  if (by_gram) {
    const double sum = setting.response.intercept ? moments.sums[Layout::kResponse] : 0;
    null_loss_ = moments.squares[Layout::kResponse] - sum * sum / unknowns_.total_weight;
  }
}

bool LanePath::can_use(const SummedHessian& hessian) const {
  const bool proves_by_it = !request.inexact && setting_.bending.rate < kInfinity;
  return !hessian.all_rows || request.rows == Weighting{} || hessian.triangles.sets > 1 ||
         (may_borrow && !proves_by_it && setting_.bending.rate > 0);
}

void LanePath::use(const SummedHessian& hessian) {
  const bool borrowed = hessian.all_rows && hessian.triangles.sets == 1;
  std::vector<double> damping;
  if (setting_.bending.rate == kInfinity) {
    for (const double magnitude : unknowns_.magnitudes)
      damping.push_back(kDamping * std::min(setting_.bending.greatest, 1e300) * magnitude * magnitude);
  }
  if (model_) retire(std::move(model_));
  model_level_ = hessian.level;
  model_ = std::make_unique<QuadraticModel>(
      Arrow({unknowns_.layout, hessian.triangles, request.rows.without},
            borrowed ? unknowns_.total_weight / setting_.total_weight : 1, unknowns_.factors, damping),
      serial_.runtime);
  serial_.runtime.work += static_cast<double>(unknowns_.layout.area() * (4 + hessian.triangles.sets)) / 2;
  if (std::isnan(mean_curvature_)) mean_curvature_ = model_->hessian.total_curvature / unknowns_.total_weight;
  anchor = hessian.anchor;
  own_hessian = !hessian.all_rows;
  debt = 0;
  struggling = false;
}

void LanePath::release() {
  model_.reset();
  base_.reset();
  anchor.reset();
  own_hessian = false;
  misses = nullptr;
  reset();
}

SummedPoint LanePath::point_of(std::vector<double> z, const Probe& probe) const {
  SummedPoint point{
      std::move(z),   probe.gradient, probe.loss, probe.slope_size, std::sqrt(probe.slope_square),
      probe.distance, probe.diagonal};
  double terms = 0;  // that the rounding of the predictors grows with
  for (std::size_t slot = 0; slot < point.z.size(); ++slot) {
    point.gradient[slot] *= unknowns_.factors[slot];
    if (!point.diagonal.empty())
      point.diagonal[slot] *= slot == Layout::kOnes ? 1 : std::pow(unknowns_.factors[slot], 2);
    terms += std::abs(point.z[slot]) * unknowns_.magnitudes[slot];
  }
  point.noise = setting_.pass.rounding() * point.slope_norm;
  point.loss_error = 4e-16 * terms * point.slope_norm + setting_.pass.rounding() * point.loss;
  return point;
}

SummedPoint LanePath::point_by_gram(std::span<const double> z) const {
  SummedPoint point{{z.begin(), z.end()}, std::vector<double>(z.size())};
  model_->hessian.add_times(z, point.gradient);
  double size = 0;      // bounds the norm of |A| |z|,
  double disjoint = 0;  // to which these slots add in squares
  for (Index slot = 0; slot < std::ssize(z); ++slot) {
    const double own = std::abs(z[slot]) * unknowns_.magnitudes[slot];
    slot < unknowns_.layout.coupled ? size += own : disjoint += own * own;
  }
  size += std::sqrt(disjoint);
  // The model gives an empty slot a curvature that the loss does not have.
  for (std::size_t slot = 0; slot < z.size(); ++slot)
    point.gradient[slot] *= unknowns_.magnitudes[slot] > 0 ? 1 : 0;
  point.loss = std::max(dot_of(z, point.gradient) / 2, 0.0);
  point.noise = 2 * setting_.pass.rounding() * size;
  point.loss_error = setting_.pass.rounding() * size * size;
  return point;
}

bool LanePath::minimise(QuadraticModel& model, const SlotPenalty& penalty, double objective) const {
  double unit = std::sqrt(objective);
  for (const auto& [h, slots] : penalty.blocks) {
    const double strength = h.l1 + h.norm;
    for (Index k = 0; k < h.size && strength > 0; ++k) {
      if (strength < unit * model.hessian.roots[slots[k]] && unknowns_.magnitudes[slots[k]] > 0)
        unit = strength / model.hessian.roots[slots[k]];
    }
  }
  const double share =
      request.inexact ? kInexactModel : std::clamp(kModelShareOfTol * request.tol, kTightestModel, 1e-8);
  return model.minimise(penalty, share * unit);
}

double LanePath::predictor_unit(const SummedPoint& point) const {
  if (!setting_.response.is(Family::Target::location)) return 1;
  return point.slope_norm * std::sqrt(unknowns_.total_weight) / model_->hessian.total_curvature;
}

// A rare column's curvature follows its own coefficient, and so changes far faster than the rest of the
// Hessian.
std::vector<double> LanePath::adjusted_step(const QuadraticModel& model, const SlotPenalty& penalty,
                                            const SummedPoint& point) const {
  std::vector<double> z = model.z;
  if (point.diagonal.empty()) return z;
  const auto stretch = [](double then, double now) {
    return std::clamp(then / now, 1 / kMostStretch, kMostStretch);
  };
  const double unit = predictor_unit(point);
  const double common = stretch(model.hessian.total_curvature, point.diagonal[Layout::kOnes]);
  for (const auto& [h, slots] : penalty.blocks) {
    for (Index k = 0; k < h.size; ++k) {
      const Index slot = slots[k];
      if (z[slot] == 0 || z[slot] == h.low(k) || z[slot] == h.high(k) || unknowns_.magnitudes[slot] == 0)
        continue;
      const double ridge = 2 * h.l2;
      double move = z[slot] - point.z[slot];
      // Neighbouring steps move against each other, so they must be stretched alike.
      const Layout& layout = unknowns_.layout;
      if (slot < layout.outputs || (slot < layout.dense && point.diagonal[slot] == 0) ||
          layout.is_binned[slot]) {
        move *= (model.hessian.diagonal[slot] + ridge) / (model.hessian.diagonal[slot] / common + ridge);
      } else {
        const double reach = kRareReach * unit / unknowns_.typical[slot];
        move = std::clamp(
            move * stretch(model.hessian.diagonal[slot] + ridge, point.diagonal[slot] + ridge + 1e-300),
            -reach, reach);
      }
      const double end = point.z[slot] + move;
      z[slot] = h.clip(k, h.l1 > 0 && end * z[slot] < 0 && point.z[slot] * z[slot] >= 0 ? 0 : end);
    }
  }
  return z;
}

Progress LanePath::measure(const SlotPenalty& penalty, const SummedPoint& point) {
  const Bending& bending = setting_.bending;
  const double penalised = penalty.value(point.z);
  Progress figures{.objective = point.loss + penalised};
  figures.gap = prove({unknowns_, penalty, point, *model_, bending.rate, setting_.pass.hessian_rounding()},
                      figures.objective);
  Result rounded;
  const double shift = unknowns_.to_user(point.z, rounded);
  // Within a shift so small, the curvature cannot double.
  const double curvature =
      bending.greatest < kInfinity
          ? bending.greatest * unknowns_.total_weight
          : 2 * model_->hessian.total_curvature * std::exp(std::min(point.distance, 700.0) * bending.rate);
  double slope = 0;
  for (Index k = 0; k < unknowns_.layout.outputs; ++k) slope += std::abs(point.gradient[Layout::kOnes + k]);
  if (shift > 0) figures.gap += shift * (2 * slope + shift * curvature);
  if (rounded.x.empty() && figures.gap < kRoundedFirstLevel * figures.objective) figures.gap = 0;
  figures.gap = std::min(figures.gap, figures.objective);
  figures.stationarity =
      stationarity_of(unknowns_, penalty, point,
                      bending.greatest < kInfinity ? bending.greatest : mean_curvature_, null_loss_);
  figures.selected = std::ssize(rounded.x);
  figures.time = setting_.pass.runtime.elapsed() - last_finish_;
  figures.work = setting_.pass.runtime.work;
  return figures;
}

void LanePath::finish(std::span<const double> z, double loss, std::vector<Progress> history) {
  const double c = levels.front();
  levels.pop_front();
  start_.assign(z.begin(), z.end());
  if (first_fit.empty()) first_fit = unknowns_.coefficients(z);
  if (c == kInfinity) return void(dual_norm = unknowns_.dual_norm(model_->q));
  Result result{.x = {}, .c = c, .status = Status::converged, .history = std::move(history)};
  unknowns_.to_user(z, result);
  const double now = setting_.pass.runtime.elapsed();
  result.elapsed = now - std::exchange(last_finish_, now);
  for (Index k = 0; k < std::ssize(result.history); ++k) {
    Progress& figures = result.history[k];
    figures.iteration = result.n_iter = k;
    if (k == 0) figures.gap = figures.objective;  // No loss is negative.
    figures.time = std::min(figures.time, result.elapsed);
    result.objective = figures.objective;
    result.gap = figures.gap;
    result.stationarity = figures.stationarity;
  }
  finished.push_back({std::move(result), loss});
  ++solved;
}

bool LanePath::step_by_gram() {
  const SlotPenalty penalty = unknowns_.at(levels.front());
  if (model_->z.empty()) model_->move_to(start_, point_by_gram(start_).gradient);
  const auto loss = [&] { return std::max(dot_of(model_->z, model_->q) / 2, 0.0); };
  const Progress before{.objective = loss() + penalty.value(model_->z)};
  model_->extrapolate(penalty, std::exchange(gram_level_, levels.front()), levels.front());
  by_gram = minimise(*model_, penalty, before.objective);
  double squares = 0;  // the rounding of a sum is about that of its terms' squares
  for (std::size_t slot = 0; slot < start_.size(); ++slot)
    squares += std::pow(model_->z[slot] * unknowns_.magnitudes[slot], 2);
  const double digits = request.inexact ? kModelShareOfTol * request.tol : kGramDigits;
  const double rounding = setting_.pass.rounding() * squares;
  by_gram &= rounding <= digits * loss() || rounding <= digits * (loss() + penalty.value(model_->z));
  if (by_gram && (request.inexact || levels.front() == kInfinity)) {
    finish(model_->z, loss(), {});
  } else if (by_gram) {
    const SummedPoint point = point_by_gram(model_->z);
    model_->move_to(point.z, point.gradient);
    const Progress figures = measure(penalty, point);
    by_gram = figures.gap <= request.tol * figures.objective;
    if (by_gram) finish(point.z, point.loss, {before, figures});
  }
  return by_gram;
}

void LanePath::propose(Index lanes, Index depth, std::vector<Probe*>& probes) {
  if (base_) return model_ ? propose_from_base(lanes, std::min(depth, std::ssize(levels)), probes) : void();
  start_probe_ = probe_at(start_);
  probes.push_back(&start_probe_);
}

void LanePath::absorb() {
  if (start_probe_.x.empty()) return absorb_probes();
  base_ = std::make_shared<SummedPoint>(point_of(start_, std::exchange(start_probe_, {})));
  if (std::isnan(null_loss_)) null_loss_ = base_->loss;
  given_up |= (!model_ && !request.inexact) || !std::isfinite(base_->loss + base_->slope_norm);
  if (given_up || request.inexact) return;
  const std::vector<Index> free = unpenalised_slots(unknowns_, unknowns_.at(levels.front()));
  given_up = setting_.bending.rate < kInfinity ? model_->least_eigenvalue(free) == 0
                                               : std::ranges::count(free, Layout::kOnes) < std::ssize(free);
}

LanePath::Anchor LanePath::next_anchor() const {
  if (!base_) return {unknowns_.coefficients(start_), solved};
  const auto [trial, level] = neediest_trial();
  if (!trial) return {unknowns_.coefficients(base_->z), level};
  return {unknowns_.coefficients(*trial), level,
          kWorstAnchor * null_loss_ * setting_.total_weight / unknowns_.total_weight};
}

// Where classes are separable, the model promises half of the true fall. Dependent columns can keep it from
// being solved.
std::optional<double> LanePath::least_loss() {
  if (!model_ || (!base_ && !by_gram)) return {};
  const SummedPoint point = by_gram ? point_by_gram(start_) : *base_;
  const SlotPenalty none = unknowns_.at(0);
  model_->move_to(point.z, point.gradient);
  const bool solved_it = model_->minimise(none, kModelShareOfTol * kInexactModel * std::sqrt(point.loss));
  double fall = 0;
  for (std::size_t slot = 0; slot < point.z.size(); ++slot)
    fall += (point.z[slot] - model_->z[slot]) * (point.gradient[slot] + model_->q[slot]) / 2;
  model_->move_to(point.z, point.gradient);
  return std::max(point.loss - (setting_.bending.rate == 0 && solved_it ? 1 : 2) * std::max(fall, 0.0), 0.0);
}

}  // namespace fpa
