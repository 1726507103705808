#include "smooth/subspace.hpp"

#include <algorithm>
#include <numeric>

#include "design/outputs.hpp"
#include "linalg/typical.hpp"
#include "smooth/subspace_newton.hpp"

namespace fpa {
namespace {

constexpr int kMostSubspaceHalvings = 60;
constexpr double kUnitRoundoff = 1.2e-16;
// A gradient within this many times its rounding has reached it, once it stops falling. Further away, this
// many steps may fail to shorten it by a fifth.
constexpr double kNearRounding = 1e3;
constexpr int kMostSlowSteps = 20;
// A Hessian is kept for another step after one that left this share of the gradient.
constexpr double kQuickReduction = 0.01;
// A row's term of the gap moves with its slope as fast as u would have to move to give that slope. That is no
// more than the span of u, and this many units beyond it: log(1e-17) is -39.
constexpr double kFastestConjugate = 40;

// Takes `shift` from the values, if every difference is exact.
bool shift_exactly(std::vector<double>& values, double shift) {
  const auto exact = [&](double a) {
    const double difference = a - shift;
    const double taken = difference - a;
    return (a - (difference - taken)) + (-shift - taken) == 0;
  };
  if (!std::ranges::all_of(values, exact)) return false;
  for (double& value : values) value -= shift;
  return true;
}

// Over the entries that have weight.
double span_of(std::span<const double> u, std::span<const double> weights) {
  double least = kInfinity;
  double greatest = -kInfinity;
  for (std::size_t i = 0; i < u.size(); ++i) {
    if (!weights.empty() && weights[i] == 0) continue;
    least = std::min(least, u[i]);
    greatest = std::max(greatest, u[i]);
  }
  return greatest - least;
}

// Those of all ranks, in their order. Each travels as its two lengths, its values and its rows.
std::vector<OwnColumn> gather_columns(Ranks& ranks, std::vector<OwnColumn> own) {
  if (ranks.alone()) return own;
  std::vector<double> message;
  for (const OwnColumn& a : own) {
    message.insert(message.end(), {static_cast<double>(a.values.size()), static_cast<double>(a.rows.size())});
    message.insert(message.end(), a.values.begin(), a.values.end());
    message.insert(message.end(), a.rows.begin(), a.rows.end());
  }
  own.clear();
  message = ranks.gather(message).values;
  for (auto next = message.begin(); next != message.end();) {
    const auto values = next + 2;
    const auto rows = values + static_cast<Index>(next[0]);
    next = rows + static_cast<Index>(next[1]);
    own.push_back({{values, rows}, {rows, next}});
  }
  return own;
}

}  // namespace

Subspace::Subspace(const LinearModel& model, std::vector<Index> columns, Index unpenalised)
    : model_(model),
      columns_(std::move(columns)),
      unpenalised_(unpenalised),
      ones_(model.balanced() || model.fit_intercept ? model.outputs() : 0),
      shifts_(columns_.size()) {
  // On several ranks no column is penalised.
  const auto leading = ones_ + static_cast<Index>(model.runtime.ranks.sum(static_cast<double>(unpenalised)));
  basis_.emplace(model.matrix(), model.weights, gather(), leading, model.problem.plan.fewest_levels);
}

std::vector<OwnColumn> Subspace::gather() {
  const Index count = model_.outputs();
  const Index height = model_.storage.rows();
  const Units& units = model_.units();
  Ranks& ranks = model_.runtime.ranks;
  const auto in_place = [&](OwnColumn a, Index output) {
    ColumnBuffer buffer;
    return count == 1 ? std::move(a)
                      : OwnColumn::of(in_output(a.column(), output * height, buffer), count * height);
  };
  std::vector<Index> features;
  features.reserve(columns_.size());
  for (const Index j : columns_) features.push_back(j / count);
  const std::vector<Index> sample = sample_rows(height, model_.problem.weights);
  std::vector<OwnColumn> vectors(columns_.size());
  model_.storage.visit(features, [&](Index p, const Column& given, int) {
    ColumnBuffer buffer;
    const auto centres = units.centres_by_stratum.find(features[p]);
    const bool by_stratum = centres != units.centres_by_stratum.end();
    const Column a = by_stratum ? buffer.own_dense(given, height) : given;
    for (Index i = 0; i < height && by_stratum; ++i) buffer.values[i] -= centres->second[units.strata[i]];
    OwnColumn own = OwnColumn::of(a, height);
    // That spares most columns with a large mean the slow way through the basis.
    if (ones_ > 0 && own.rows.empty()) {
      const double shift = typical(sample, [&](Index i) { return own.values[i]; });
      if (shift_exactly(own.values, shift)) shifts_[p] = shift;
    }
    vectors[p] = in_place(std::move(own), columns_[p] % count);
  });
  const auto own_count = static_cast<double>(columns_.size());
  const std::vector<double> counts = ranks.gather({&own_count, 1}).values;
  first_ = ones_ + static_cast<Index>(std::accumulate(counts.begin(), counts.begin() + ranks.rank(), 0.0));
  vectors = gather_columns(ranks, std::move(vectors));
  vectors.insert(vectors.begin(), ones_, {});
  for (Index k = 0; k < ones_; ++k) vectors[k] = in_place({std::vector<double>(height, 1.0)}, k);
  return vectors;
}

// The distance from the slope to the nearest dual point on which this gradient is zero.
double Subspace::length_of(std::vector<double> gradient) {
  const std::vector<double> given = gradient;
  basis_->solve(gradient);
  return std::sqrt(std::abs(std::inner_product(given.begin(), given.end(), gradient.begin(), 0.0)));
}

// What the rounding of the products, and of u, leaves of that distance.
double Subspace::rounding_at(const Point& point) const {
  return kUnitRoundoff * (basis_->amplification() * model_.slope_norm(point.slope) +
                          model_.row_norm([&](Index i) { return point.curvature[i] * point.u[i]; }));
}

DualError Subspace::error_of(const Point& point, std::vector<double> gradient) {
  DualError error;
  const double rounding = kUnitRoundoff * basis_->amplification() * model_.slope_norm(point.slope);
  // The length comes from the Gram matrix, whose rounding is amplified twice.
  const double margin = 1 + 64 * kUnitRoundoff * basis_->amplification() * basis_->amplification();
  error.distance = margin * length_of(gradient) + rounding;
  if (model_.loss.quadratic()) {
    error.loss_term = error.distance * error.distance / 4;
  } else {
    basis_->solve(gradient);
    const std::vector<double> change = basis_->combine(gradient);
    const bool coupled = model_.loss.coupled();
    const double fastest = kFastestConjugate * model_.loss.unit() + span_of(point.u, model_.weights);
    error.loss_term = model_.sum_over_entries([&](Index i) {
      const double size = std::abs(change[i]) * (model_.weights.empty() ? 1 : model_.weights[i]);
      // A coupled loss may be far flatter than its diagonal.
      return size * (coupled ? fastest : std::min(fastest, size / (point.curvature[i] + 1e-300)));
    });
    // The part of the distance that is rounding has no known direction.
    error.cost = rounding * fastest * std::sqrt(model_.total_weight());
  }
  model_.runtime.ranks.max_each(error.distance, error.loss_term);
  return error;
}

DualError Subspace::project(const Point& point) { return error_of(point, basis_->products(point.slope)); }

void Subspace::move(Point& point, std::span<const double> coefficients) const {
  const std::vector<double> steps = basis_->to_given(coefficients);
  const Index count = model_.outputs();
  const Units& units = model_.units();
  std::vector<double> intercepts(count);
  for (std::size_t p = 0; p < columns_.size(); ++p) {
    const Index j = columns_[p];
    const double step = steps[first_ + p];
    point.x[j] += units.scales.empty() ? step : step * units.scales[j / count];
    intercepts[j % count] += step * ((units.scales.empty() ? 0 : units.centres[j / count]) - shifts_[p]);
  }
  model_.runtime.ranks.sum(intercepts);
  for (Index k = 0; k < ones_; ++k) {
    const Index j = model_.storage.cols() * count + k;
    if (count == 1) point.intercept += steps[k] + intercepts[k];
    if (j < std::ssize(point.x)) point.x[j] += steps[k] + intercepts[k];
  }
}

std::vector<double> Subspace::on_members(std::span<double> linear) const {
  const Units& units = model_.units();
  const auto scale_of = [&](std::size_t p) {
    return units.scales.empty() ? 1 : units.scales[columns_[p] / model_.outputs()];
  };
  std::vector<double> given(ones_ +
                            static_cast<Index>(model_.runtime.ranks.sum(static_cast<double>(linear.size()))));
  for (std::size_t p = 0; p < linear.size(); ++p) given[first_ + p] = linear[p] * scale_of(p);
  std::vector<double> values = basis_->from_given(given);
  for (std::size_t p = 0; p < linear.size(); ++p) linear[p] = given[first_ + p] / scale_of(p);
  return values;
}

std::optional<DualError> Subspace::minimise(Point& point, std::span<double> linear, int most_steps) {
  Runtime& runtime = model_.runtime;
  const bool quadratic = model_.loss.quadratic();
  const std::vector<double> constant = on_members(linear);
  std::optional<SubspaceNewton> newton;
  std::vector<double> total(constant.size());
  std::vector<double> gradient;
  Point trial;
  double length = kInfinity;
  double rounding = 0;
  double travelled = 0;
  // Ranks may take different numbers of steps, so nothing in this loop is collective.
  for (int count = 0, slow = 0;; ++count) {
    gradient = basis_->products(point.slope);
    for (std::size_t k = 0; k < constant.size(); ++k) gradient[k] += constant[k];
    const double before = std::exchange(length, length_of(gradient));
    rounding = rounding_at(point);
    slow += length > 0.8 * before ? 1 : 0;
    if (length <= rounding || slow > (length < kNearRounding * rounding ? 0 : kMostSlowSteps) ||
        count == most_steps)
      break;
    std::vector<double> step = gradient;
    const auto find_step = [&] {
      runtime.poll();
      if (quadratic) {
        basis_->solve(step);
        for (double& value : step) value /= -2;
      } else {
        if (!newton) newton.emplace(model_, *basis_);
        step = newton->direction(point, gradient, rounding, length > kQuickReduction * before);
      }
    };
    if (!runtime.attempt(find_step)) break;
    const std::vector<double> image = basis_->combine(step);
    const double along = std::inner_product(constant.begin(), constant.end(), step.begin(), 0.0);
    double t = 1;
    int halvings = 0;
    for (; halvings < kMostSubspaceHalvings; ++halvings, t /= 2) {
      model_.evaluate_along(point, t, image, trial);
      if (trial.loss + t * along <= point.loss * (1 + 1e-12) || quadratic) break;
    }
    if (halvings == kMostSubspaceHalvings) break;

    std::swap<Evaluation>(point, trial);
    point.intercept_gradient = trial.intercept_gradient;
    for (std::size_t k = 0; k < step.size(); ++k) {
      total[k] += t * step[k];
      travelled += std::abs(t * step[k]);
    }
  }
  move(point, total);
  if (runtime.ranks.any(!(length <= kNearRounding * rounding) && !quadratic)) return std::nullopt;
  DualError error = error_of(point, std::move(gradient));
  // The steps' rounding has taken u off the subspace, by the roundoff times their terms, and the loss with
  // it.
  error.cost += 2 * kUnitRoundoff * travelled * model_.slope_norm(point.slope);
  return error;
}

}  // namespace fpa
