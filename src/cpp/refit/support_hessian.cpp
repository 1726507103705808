#include "refit/support_hessian.hpp"

#include <algorithm>
#include <numeric>

#include "hessian/hessian_pack.hpp"

namespace fpa {
namespace {

// The products and the factor of so many columns take 200 MB on each thread.
constexpr Index kLargestFactor = 3000;
constexpr int kMostGradientSteps = 3000;
// Shares of a row's usual curvature. A loss with linear parts has none at all in many rows.
constexpr double kLeastCurvature = 1e-14;
constexpr double kLeastCurvatureOfLines = 1e-6;
// The change of u in a central difference of the slope, which then has about ten digits.
constexpr double kDifferenceStep = 1e-5;

}  // namespace

SupportHessian::SupportHessian(const LinearModel& model)
    : model_(model),
      centred_(model.fit_intercept && model.balanced()),
      factor_(model.runtime),
      places_(model.matrix().cols(), -1) {}

void SupportHessian::move_to(const Evaluation& at) {
  const Response& response = model_.problem.response;
  const bool lines = response.is(Family::Target::location) || response.family->link.name.empty();
  const double least = model_.curvature_scale() * (lines ? kLeastCurvatureOfLines : kLeastCurvature);
  at_ = at;
  for (std::size_t i = 0; i < at_.curvature.size(); ++i)
    at_.curvature[i] = std::max(at_.curvature[i], least * (model_.weights.empty() ? 1 : model_.weights[i]));
  total_curvature_ = std::accumulate(at_.curvature.begin(), at_.curvature.end(), 0.0);
  packed_ = false;
}

void SupportHessian::cover(std::span<const Index> columns) {
  if (packed_ && factored_ && std::ranges::equal(columns, columns_)) return;
  columns_.assign(columns.begin(), columns.end());
  facts_.resize(columns.size());
  factored_ = std::ssize(columns) <= kLargestFactor;
  factored_ ? update_factor() : measure_columns();
}

void SupportHessian::drop_factor() {
  for (const Index j : placed_) {
    if (j >= 0) places_[j] = -1;
  }
  placed_.clear();
  ids_.clear();
  scales_.clear();
  factor_.clear();
}

void SupportHessian::update_factor() {
  const Index count = std::ssize(columns_);
  // The products of all columns pay only if they never change.
  const bool whole = model_.problem.plan.gram && model_.outputs() == 1 && model_.loss.quadratic();
  const bool coupled = model_.loss.coupled() || model_.outputs() > 1;
  if (!pack_)
    pack_ = make_hessian_pack(model_.matrix(), model_.features(), centred_, whole,
                              coupled ? &coupling_ : nullptr);
  // A new column meets all that the pack holds, so it must not keep too many that have left.
  if (!packed_ || (!whole && pack_->size() > 2 * count + 32)) {
    if (!packed_ && coupled) coupling_ = model_.loss.coupling(at_);
    if (model_.outputs() > 1) coupling_.across.resize(at_.u.size());
    pack_->reset(at_.curvature);
    packed_ = true;
    drop_factor();
  }

  std::vector<bool> stays(placed_.size());
  Index staying = 0;
  for (const Index j : columns_) {
    if (places_[j] >= 0) stays[places_[j]] = ++staying > 0;
  }
  // By then the removals, and the gaps that they leave, have cost as much as a new factor.
  if (std::ssize(placed_) - staying > 4 + staying / 8) drop_factor();
  for (Index place = std::ssize(placed_) - 1; place >= 0; --place) {
    if (stays[place] || placed_[place] < 0) continue;
    factor_.remove(place);
    places_[std::exchange(placed_[place], -1)] = -1;
  }

  const Index old = std::ssize(placed_);
  for (const Index j : columns_) {
    if (places_[j] >= 0) continue;
    places_[j] = std::ssize(placed_);
    placed_.push_back(j);
  }
  ids_.resize(placed_.size());
  pack_->take(std::span(placed_).subspan(old), std::span(ids_).subspan(old));
  for (const auto id : std::span(ids_).subspan(old)) {
    const double square = pack_->facts(id).square;
    scales_.push_back(square > 0 ? 1 / std::sqrt(square) : 0);
  }
  factor_.append(std::ssize(placed_) - old, kRidge / 100, [&](Index row, Range range, double* out) {
    std::vector<double> unused;
    pack_->products({&ids_[row], 1}, std::span(ids_).subspan(range.begin, range.size()), out, 0, unused);
    for (Index k = 0; k < range.size(); ++k) out[k] *= scales_[row] * scales_[range.begin + k];
    if (row == range.begin) out[0] = 1 + kRidge;
  });
  for (Index k = 0; k < count; ++k) {
    const Index place = places_[columns_[k]];
    const auto& facts = pack_->facts(ids_[place]);
    facts_[k] = {factor_.removed(place) ? 0 : facts.square, facts.mean};
  }
}

void SupportHessian::measure_columns() {
  const double* curvature = at_.curvature.data();
  model_.matrix().visit(columns_, [&](Index k, const Column& a, int) {
    const double square = sum_over({0, std::ssize(a.values)}, [&](Index p) {
      return curvature[a.rows ? a.rows[p] : p] * a.values[p] * a.values[p];
    });
    const double mean = centred_ ? a.dot(curvature) / total_curvature_ : 0;
    const double left = square - total_curvature_ * mean * mean;
    facts_[k] = {left > kRidge * square ? left : 0, mean};
  });
}

bool SupportHessian::solve(std::span<double> v, double accuracy) {
  const Index count = std::ssize(columns_);
  const double last = centred_ ? v[count] : 0;
  for (Index k = 0; k < count; ++k) v[k] = facts_[k].square > 0 ? v[k] - facts_[k].mean * last : 0;
  bool solved = true;
  if (!factored_) {
    solved = conjugate_gradients(v, accuracy);
  } else if (count > 0) {
    std::vector<double> by_place(placed_.size());
    for (Index k = 0; k < count; ++k) by_place[places_[columns_[k]]] = v[k] * scales_[places_[columns_[k]]];
    factor_.solve(by_place);
    for (Index k = 0; k < count; ++k) v[k] = by_place[places_[columns_[k]]] * scales_[places_[columns_[k]]];
  }
  v[count] = centred_ ? last / total_curvature_ : 0;
  for (Index k = 0; k < count; ++k) v[count] -= facts_[k].mean * v[k];
  return solved;
}

// On the centred columns, with their diagonal as the preconditioner.
bool SupportHessian::conjugate_gradients(std::span<double> v, double accuracy) const {
  const Range all{0, std::ssize(columns_)};
  std::vector<double> residual(v.begin(), v.end());
  std::vector<double> direction(v.size());
  std::vector<double> u;
  std::ranges::fill(v, 0.0);
  const auto scaled = [&](Index k) { return facts_[k].square > 0 ? residual[k] / facts_[k].square : 0; };
  const auto norm = [&] { return sum_over(all, [&](Index k) { return residual[k] * scaled(k); }); };
  const double goal = accuracy * accuracy * norm();
  double last = kInfinity;
  for (int step = 0; step < kMostGradientSteps; ++step) {
    const double now = norm();
    if (!(now > goal)) return true;
    for (Index k = 0; k < all.end; ++k) direction[k] = scaled(k) + now / last * direction[k];
    direction.back() = -sum_over(all, [&](Index k) { return facts_[k].mean * direction[k]; });
    image(direction, u);
    bend(u);
    std::vector<double> product = gradient(u);
    for (Index k = 0; k < all.end; ++k) product[k] += kRidge * facts_[k].square * direction[k];
    const double length = now / sum_over(all, [&](Index k) { return direction[k] * product[k]; });
    if (!(length > 0 && length < kInfinity)) break;
    for (Index k = 0; k < all.end; ++k) {
      v[k] += length * direction[k];
      residual[k] -= length * product[k];
    }
    last = now;
    if (model_.runtime.out_of_time()) break;
  }
  return false;
}

void SupportHessian::image(std::span<const double> v, std::vector<double>& u) const {
  u.assign(at_.u.size(), v.back());
  model_.matrix().add_times(columns_, v.first(columns_.size()), u);
}

std::vector<double> SupportHessian::gradient(std::span<const double> slope) const {
  std::vector<double> g(columns_.size() + 1);
  model_.matrix().transpose_times(columns_, slope, std::span(g).first(columns_.size()));
  if (centred_) g.back() = sum_over({0, std::ssize(slope)}, [&](Index i) { return slope[i]; });
  return g;
}

// A Coupling gives no product with the Hessian, so that is a difference of slopes.
void SupportHessian::bend(std::span<double> u) const {
  const Range rows{0, std::ssize(u)};
  if (!model_.loss.coupled()) return for_entries(rows, [&](Index i) { u[i] *= at_.curvature[i]; });
  const auto [least, greatest] = std::ranges::minmax(u);
  const double step = kDifferenceStep / std::max({-least, greatest, 1e-280});
  Point from;
  Point ahead;
  Point behind;
  from.u = at_.u;
  model_.evaluate_along(from, step, u, ahead);
  model_.evaluate_along(from, -step, u, behind);
  for_entries(rows, [&](Index i) { u[i] = (ahead.slope[i] - behind.slope[i]) / (2 * step); });
}

}  // namespace fpa
