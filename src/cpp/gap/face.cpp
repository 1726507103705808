#include "gap/face.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "design/outputs.hpp"
#include "linalg/typical.hpp"

namespace fpa {
namespace {

constexpr int kMostFaceHalvings = 60;
constexpr double kUnitRoundoff = 1.2e-16;
// The step of the differences that give a coupled Hessian, and a pivot above their error.
constexpr double kDifferenceStep = 1e-5;
constexpr double kLeastDifferencePivot = 1e-8;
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

}  // namespace

Face::Face(const LinearModel& model, std::vector<Index> columns)
    : model_(model),
      columns_(std::move(columns)),
      ones_(model.balanced() || model.fit_intercept ? model.outputs() : 0),
      shifts_(columns_.size()) {
  basis_.emplace(model.matrix(), model.weights, gather());
}

std::vector<Basis::Vector> Face::gather() {
  const Index count = model_.outputs();
  const Index height = model_.storage.rows();
  Ranks& ranks = model_.runtime.ranks;
  std::vector<double> ends(ranks.size());
  ends[ranks.rank()] = static_cast<double>(columns_.size());
  ranks.sum(ends);
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  first_ = ones_ + static_cast<Index>(ends[ranks.rank()]) - std::ssize(columns_);
  std::vector<Basis::Vector> vectors(ones_ + static_cast<Index>(ends.back()));
  const auto enter = [&](Index place, Column a, Index output) {
    ColumnBuffer buffer;
    if (count > 1) a = in_output(a, output * height, buffer);
    vectors[place].values.assign(a.values.begin(), a.values.end());
    if (a.rows) vectors[place].rows.assign(a.rows, a.rows + a.values.size());
  };
  const std::vector<double> ones(height, 1.0);
  for (Index k = 0; k < ones_; ++k) enter(k, {ones}, k);
  std::vector<Index> features;
  features.reserve(columns_.size());
  for (const Index j : columns_) features.push_back(j / count);
  const std::vector<Index> sample = sample_rows(height, model_.problem.weights);
  model_.storage.visit(features, [&](Index p, const Column& a, int) {
    enter(first_ + p, a, columns_[p] % count);
    // That spares most columns with a large mean the slow way through the basis.
    if (ones_ == 0 || std::ssize(a.values) < height) return;
    const double shift = typical(sample, [&](Index i) { return a.values[i]; });
    if (shift_exactly(vectors[first_ + p].values, shift)) shifts_[p] = shift;
  });
  for (Index place = ones_; place < std::ssize(vectors) && !ranks.alone(); ++place) {
    std::vector<double> dense(model_.matrix().rows());
    if (!vectors[place].values.empty()) vectors[place].column().expand({0, std::ssize(dense)}, dense.data());
    ranks.sum(dense);
    vectors[place] = {std::move(dense)};
  }
  return vectors;
}

// The distance from the slope to the nearest dual point on which this gradient is zero.
double Face::length_of(std::vector<double> gradient) {
  const std::vector<double> given = gradient;
  basis_->solve(gradient);
  return std::sqrt(std::abs(std::inner_product(given.begin(), given.end(), gradient.begin(), 0.0)));
}

Doubt Face::doubt_of(const Point& point, std::vector<double> gradient) {
  Doubt doubt;
  const double rounding =
      kUnitRoundoff * basis_->amplification() * model_.slope_norm([&](Index i) { return point.slope[i]; });
  // The length comes from the Gram matrix, whose rounding is amplified twice.
  const double margin = 1 + 64 * kUnitRoundoff * basis_->amplification() * basis_->amplification();
  doubt.distance = margin * length_of(gradient) + rounding;
  if (model_.loss.quadratic()) {
    doubt.blur = doubt.distance * doubt.distance / 4;
  } else {
    basis_->solve(gradient);
    const std::vector<double> change = basis_->combine(gradient);
    const bool coupled = model_.loss.coupled();
    const double fastest = kFastestConjugate * model_.loss.unit() + span_of(point.u, model_.weights);
    doubt.blur = model_.sum_over_entries([&](Index i) {
      const double size = std::abs(change[i]) * (model_.weights.empty() ? 1 : model_.weights[i]);
      // A coupled loss may be far flatter than its diagonal.
      return size * (coupled ? fastest : std::min(fastest, size / (point.curvature[i] + 1e-300)));
    });
    // The part of the distance that is rounding has no known direction.
    doubt.cost = rounding * fastest * std::sqrt(model_.total_weight());
  }
  std::array agreed{doubt.distance, doubt.blur};
  model_.runtime.ranks.max(agreed);
  doubt.distance = agreed[0];
  doubt.blur = agreed[1];
  return doubt;
}

Doubt Face::project(const Point& point) { return doubt_of(point, basis_->products(point.slope)); }

// Entry i n + j is set for j <= i.
std::vector<double> Face::hessian(const Point& point) const {
  const Index size = basis_->size();
  if (!model_.loss.coupled()) {
    // Where the loss is straight, a step must still be finite.
    std::vector<double> curvature(point.u.size());
    for (std::size_t i = 0; i < curvature.size(); ++i) {
      const double far = model_.loss.unit() + std::abs(point.u[i]);
      curvature[i] = std::max(point.curvature[i], 1e-6 * std::abs(point.slope[i]) / far);
    }
    return basis_->gram(curvature);
  }
  std::vector<double> entries(size * size);
  Point probe;
  for (Index k = 0; k < size; ++k) {
    std::vector<double> unit(size);
    unit[k] = 1;
    const std::vector<double> direction = basis_->combine(unit);
    const double step =
        kDifferenceStep / std::abs(std::ranges::max(direction, {}, [](double v) { return v * v; }));
    for (const double side : {step, -step}) {
      probe.u = point.u;
      for (std::size_t i = 0; i < direction.size(); ++i) probe.u[i] += side * direction[i];
      model_.evaluate(probe);
      const std::vector<double> gradient = basis_->products(probe.slope);
      for (Index j = 0; j < size; ++j) entries[k * size + j] += gradient[j] / (2 * side);
    }
    // Along a direction to which the loss is blind, all that is rounding.
    const double uncoupled =
        model_.sum_over_entries([&](Index i) { return point.curvature[i] * direction[i] * direction[i]; });
    if (entries[k * size + k] < kLeastDifferencePivot * uncoupled) entries[k * size + k] = 0;
    model_.runtime.poll();
  }
  return entries;
}

void Face::move(Point& point, std::span<const double> coefficients) const {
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

std::optional<Doubt> Face::minimise(Point& point, std::span<double> pulls, int most_steps) {
  const Index size = basis_->size();
  const Units& units = model_.units();
  const auto scale_of = [&](std::size_t p) {
    return units.scales.empty() ? 1 : units.scales[columns_[p] / model_.outputs()];
  };
  std::vector<double> given(ones_ +
                            static_cast<Index>(model_.runtime.ranks.sum(static_cast<double>(pulls.size()))));
  for (std::size_t p = 0; p < pulls.size(); ++p) given[first_ + p] = pulls[p] * scale_of(p);
  const std::vector<double> linear = basis_->from_given(given);
  for (std::size_t p = 0; p < pulls.size(); ++p) pulls[p] = given[first_ + p] / scale_of(p);

  Cholesky factor(model_.runtime);
  std::vector<double> scales(size);
  std::vector<double> total(size);
  std::vector<double> gradient;
  Point trial;
  double length = kInfinity;
  double rounding = 0;
  double travelled = 0;
  for (int count = 0, misses = 0;; ++count) {
    gradient = basis_->products(point.slope);
    for (Index k = 0; k < size; ++k) gradient[k] += linear[k];
    const double before = std::exchange(length, length_of(gradient));
    // Of the products, and of u.
    rounding = kUnitRoundoff * (basis_->amplification() * model_.slope_norm([&](Index i) {
                 return point.slope[i];
               }) + model_.slope_norm([&](Index i) { return point.curvature[i] * point.u[i]; }));
    misses += length > 0.8 * before ? 1 : 0;
    if (length <= rounding || misses > (length < 1e3 * rounding ? 0 : 20) || count == most_steps) break;
    // Ranks may take different numbers of steps, so only a lone one can ask the time.
    if (model_.runtime.ranks.alone() && model_.runtime.out_of_time()) break;
    std::vector<double> step = gradient;
    if (model_.loss.quadratic()) {
      basis_->solve(step);
      for (double& value : step) value /= -2;
    } else {
      if (count == 0 || length > 0.01 * before) {
        const std::vector<double> h = hessian(point);
        for (Index k = 0; k < size; ++k)
          scales[k] = h[k * size + k] > 1e-290 ? 1 / std::sqrt(h[k * size + k]) : 0;
        factor.clear();
        factor.append(size, model_.loss.coupled() ? kLeastDifferencePivot : 1e-14,
                      [&](Index i, Range range, double* out) {
                        for (Index j = range.begin; j < range.end; ++j)
                          *out++ = h[j * size + i] * scales[i] * scales[j];
                      });
      }
      for (Index k = 0; k < size; ++k) step[k] *= -scales[k];
      factor.solve(step);
      for (Index k = 0; k < size; ++k) step[k] *= scales[k];
    }
    const std::vector<double> image = basis_->combine(step);
    const double pulled = std::inner_product(linear.begin(), linear.end(), step.begin(), 0.0);
    double t = 1;
    int halvings = 0;
    for (; halvings < kMostFaceHalvings; ++halvings, t /= 2) {
      trial.u = point.u;
      for (std::size_t i = 0; i < image.size(); ++i) trial.u[i] += t * image[i];
      model_.evaluate(trial);
      if (trial.loss + t * pulled <= point.loss * (1 + 1e-12) || model_.loss.quadratic()) break;
    }
    if (halvings == kMostFaceHalvings) break;
    std::swap<Evaluation>(point, trial);
    point.intercept_gradient = trial.intercept_gradient;
    for (Index k = 0; k < size; ++k) {
      total[k] += t * step[k];
      travelled += std::abs(t * step[k]);
    }
  }
  move(point, total);
  if (model_.runtime.ranks.any(!(length <= 1e3 * rounding) && !model_.loss.quadratic())) return std::nullopt;
  Doubt doubt = doubt_of(point, std::move(gradient));
  // The steps' rounding has taken u off the face, by the roundoff times their terms, and the loss with it.
  doubt.cost += 2 * kUnitRoundoff * travelled * model_.slope_norm([&](Index i) { return point.slope[i]; });
  return doubt;
}

}  // namespace fpa
