#include "tall/unknowns.hpp"

#include <numeric>

#include "smooth/units.hpp"

namespace fpa {
namespace {

// Taking its mean from a column may leave no less than this share of its square.
constexpr double kLeastSpreadLeft = 1e-4;
// Products of squares outside this range may overflow, or lose digits.
constexpr double kWidestSquares = 1e140;

}  // namespace

double SlotPenalty::value(std::span<const double> z) const {
  std::vector<double> part(largest);
  double sum = 0;
  for (const SlotBlock& block : blocks) {
    if (block.h.size == 1 && (z[*block.slots] == 0 || block.h.vanishes())) continue;
    block.gather(z, part.data());
    sum += block.h.value(part.data());
  }
  return sum;
}

Unknowns::Unknowns(const Layout& layout, const Response& response, const Penalty& penalty, bool joint,
                   double share, bool standardize, const SlotMoments& moments)
    : layout(layout),
      response(response),
      total_weight(moments.sums[Layout::kOnes]),
      factors(layout.size(), 1.0),
      spreads(moments.squares),
      given_(penalty),
      penalty_(penalty) {
  const Index outputs = layout.outputs;
  const Index columns = std::ssize(layout.slots);
  const Index features = outputs == 1 ? columns : columns / outputs - 1;
  const bool centred = response.absorbs_constants();
  std::vector<double> by_feature(features);
  for (Index j = 0; j < features; ++j) {
    const Index slot = layout.slots[j * outputs];
    const double square = moments.squares[slot];
    const double mean = centred || standardize ? moments.sums[slot] / total_weight : 0;
    by_feature[j] = square - moments.sums[slot] * mean;
    if (centred) std::fill_n(&spreads[slot], outputs, by_feature[j]);
    sound_ &= square == 0 || (by_feature[j] >= kLeastSpreadLeft * square && square < kWidestSquares &&
                              square > 1 / kWidestSquares);
  }
  Units units;
  units.set_scales(by_feature, total_weight, standardize, centred, penalty);
  penalty_.rescale(units.scales);
  penalty_.adapt(share, total_weight);
  if (outputs > 1) penalty_ = penalty_.for_outputs(outputs, joint, true);
  for (Index k = 0; k < outputs; ++k)
    factors[Layout::kOnes + k] = response.intercept && (k > 0 || outputs == 1) ? 1 : 0;
  scales_.assign(columns, 1.0);
  for (Index j = 0; j < features * outputs; ++j) {
    scales_[j] = units.scales[j / outputs];
    factors[layout.slots[j]] = units.factors[j / outputs];
  }
  for (Index slot = 0; slot < layout.size(); ++slot) {
    magnitudes.push_back(std::sqrt(moments.squares[slot]) * factors[slot]);
    spreads[slot] *= factors[slot] * factors[slot];
    peaks.push_back(moments.peaks.empty() ? 0 : moments.peaks[slot] * factors[slot]);
    typical.push_back(moments.typical.empty() ? 0 : moments.typical[slot] * factors[slot]);
  }
  std::vector<double> nearest(columns);
  penalty_.project(nearest);
  for (Index position = 0; position < columns; ++position) {
    slots_.push_back(layout.slots[penalty_.column(position)]);
    nearest_.push_back(nearest[penalty_.column(position)]);
  }
  slots_.push_back(Layout::kOnes);
  for (Index i = 0; i < penalty_.blocks(); ++i)
    (slots_[penalty_.start(i)] < layout.coupled ? coupled_blocks_ : disjoint_blocks_).push_back(i);
}

void Unknowns::add_blocks(double c, std::span<const Index> blocks, SlotPenalty& level) const {
  level.blocks.reserve(level.blocks.size() + blocks.size());
  for (const Index i : blocks) {
    const Index first = penalty_.start(i);
    BlockPenalty h = penalty_.block(i, c < kInfinity ? c : 0);
    if (c == kInfinity && penalty_.weight(i) > 0) h.lower = h.upper = &nearest_[first];
    level.blocks.push_back({h, &slots_[first]});
  }
}

SlotPenalty Unknowns::coupled_at(double c) const {
  SlotPenalty level{.blocks = {}, .largest = penalty_.largest_block()};
  if (response.intercept && layout.outputs == 1) level.blocks.push_back({{}, &slots_.back()});
  add_blocks(c, coupled_blocks_, level);
  level.coupled = std::ssize(level.blocks);
  return level;
}

SlotPenalty Unknowns::at(double c) const {
  SlotPenalty level = coupled_at(c);
  add_blocks(c, disjoint_blocks_, level);
  return level;
}

double Unknowns::dual_norm(std::span<const double> gradient) const {
  std::vector<double> g(penalty_.largest_block());
  double peak = 0;
  for (Index i = 0; i < penalty_.blocks(); ++i) {
    if (penalty_.weight(i) == 0) continue;
    const SlotBlock block{penalty_.block(i, 0), &slots_[penalty_.start(i)]};
    block.gather(gradient, g.data());
    peak = std::max(peak, block.h.dual_norm(g.data()) / penalty_.weight(i));
  }
  return peak;
}

// With z = -1 for b, a least-squares Hessian times z is the gradient.
std::vector<double> Unknowns::nearest_to(std::span<const double> x) const {
  std::vector<double> by_column(scales_.size());
  for (std::size_t j = 0; j < scales_.size(); ++j)
    by_column[j] = magnitudes[layout.slots[j]] > 0 ? x[layout.slots[j]] * scales_[j] : 0;
  penalty_.project(by_column);
  std::vector<double> z(layout.size());
  for (std::size_t j = 0; j < scales_.size(); ++j) z[layout.slots[j]] = by_column[j];
  if (response.intercept) z[Layout::kOnes] = x[Layout::kOnes];
  if (layout.head > Layout::kResponse) z[Layout::kResponse] = -1;
  return z;
}

// A row has at most one of the disjoint slots.
double Unknowns::span_of(std::span<const double> moves) const {
  double coupled = 0;
  for (Index k = 0; k < layout.outputs; ++k) {
    double sum = 0;
    for (Index slot = k; slot < layout.coupled; slot += layout.outputs) sum += moves[slot] * peaks[slot];
    if (!(sum <= coupled)) coupled = sum;
  }
  double disjoint = 0;
  for (Index slot = layout.coupled; slot < layout.size(); ++slot)
    disjoint = std::max(disjoint, moves[slot] * peaks[slot]);
  return coupled + disjoint;
}

std::vector<double> Unknowns::coefficients(std::span<const double> z) const {
  std::vector<double> x(z.size());
  for (std::size_t slot = 0; slot < z.size(); ++slot) x[slot] = z[slot] * factors[slot];
  if (layout.head > Layout::kResponse) x[Layout::kResponse] = 0;
  return x;
}

// Large centres may cancel. This runs for every fold and level, where an ExactSum would show in the time.
double Unknowns::to_user(std::span<const double> z, Result& result) const {
  const Index outputs = layout.outputs;
  std::vector<double> x(scales_.size() - (outputs > 1 ? outputs : 0));
  for (std::size_t j = 0; j < x.size(); ++j) x[j] = scales_[j] > 0 ? z[layout.slots[j]] / scales_[j] : 0;
  given_.snap_to_bounds(x, outputs);
  Support support{{}, std::ssize(x)};
  const std::size_t count = x.size() - std::ranges::count(x, 0.0);
  support.places.reserve(count);
  result.x.clear();
  result.x.reserve(count);
  for (Index j = 0; j < support.size; ++j) {
    if (x[j] == 0) continue;
    support.places.push_back(j);
    result.x.push_back(x[j]);
  }
  result.support = std::move(support);
  result.intercepts.assign(outputs > 1 ? outputs : 0, 0.0);
  if (!response.intercept) return 0;

  std::vector<long double> exact(outputs);
  long double size = 0;
  for (Index k = 0; k < outputs; ++k) {
    exact[k] = static_cast<long double>(z[Layout::kOnes + k]) + response.centre[k];
    for (Index j = k; j < std::ssize(x); j += outputs) {
      if (x[j] == 0) continue;
      const long double shift = static_cast<long double>(layout.centres[layout.slots[j]]) * x[j];
      exact[k] -= shift;
      size += std::abs(shift);
    }
  }
  const long double mean = outputs > 1 ? std::reduce(exact.begin(), exact.end()) / outputs : 0;
  long double error = 0;
  for (Index k = 0; k < outputs; ++k) {
    double& rounded = outputs > 1 ? result.intercepts[k] : result.intercept;
    rounded = static_cast<double>(exact[k] - mean);
    error = std::max(error, std::abs(rounded - (exact[k] - mean)));
  }
  return (outputs > 1 ? 2 : 1) *
         static_cast<double>(error + std::numeric_limits<long double>::epsilon() * size);
}

std::vector<double> slot_coefficients(const Layout& layout, const Response& response, const Result& result) {
  std::vector<double> x(layout.size());
  std::vector<long double> intercepts(result.intercepts.begin(), result.intercepts.end());
  intercepts.resize(layout.outputs, static_cast<long double>(result.intercept) - response.centre[0]);
  for (std::size_t k = 0; k < result.x.size() && result.support; ++k) {
    const Index slot = layout.slots[result.support->places[k]];
    x[slot] = result.x[k];
    intercepts[layout.outputs > 1 ? slot % layout.outputs : 0] +=
        static_cast<long double>(layout.centres[slot]) * x[slot];
  }
  for (Index k = 0; k < layout.outputs && response.intercept; ++k)
    x[Layout::kOnes + k] = static_cast<double>(intercepts[k]);
  return x;
}

}  // namespace fpa
