#include "tall/unknowns.hpp"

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

Unknowns::Unknowns(const Layout& layout, const Response& response, const Penalty& penalty, double share,
                   bool standardize, const SlotMoments& moments)
    : layout(layout),
      response(response),
      total_weight(moments.sums[Layout::kOnes]),
      factors(layout.size(), 1.0),
      spreads(moments.squares),
      given_(penalty),
      penalty_(penalty) {
  const Index columns = std::ssize(layout.slots);
  const bool centres = response.intercept || standardize;
  std::vector<double> by_column(columns);
  for (Index j = 0; j < columns; ++j) {
    const Index slot = layout.slots[j];
    const double square = moments.squares[slot];
    by_column[j] = centres ? square - moments.sums[slot] * moments.sums[slot] / total_weight : square;
    if (response.intercept) spreads[slot] = by_column[j];
    sound_ &= square == 0 || (by_column[j] >= kLeastSpreadLeft * square && square < kWidestSquares &&
                              square > 1 / kWidestSquares);
  }
  Units units;
  units.set_scales(by_column, total_weight, standardize, response.intercept, penalty);
  scales_ = std::move(units.scales);
  penalty_.rescale(scales_);
  penalty_.adapt(share, total_weight);
  factors[Layout::kOnes] = response.intercept ? 1 : 0;
  for (Index j = 0; j < columns; ++j) factors[layout.slots[j]] = units.factors[j];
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
  if (response.intercept) level.blocks.push_back({{}, &slots_.back()});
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

std::vector<double> Unknowns::coefficients(std::span<const double> z) const {
  std::vector<double> x(z.size());
  for (std::size_t slot = 0; slot < z.size(); ++slot) x[slot] = z[slot] * factors[slot];
  if (layout.head > Layout::kResponse) x[Layout::kResponse] = 0;
  return x;
}

// Large centres may cancel. This runs for every fold and level, where an ExactSum would show in the time.
double Unknowns::to_user(std::span<const double> z, Result& result) const {
  std::vector<double> x(scales_.size());
  for (std::size_t j = 0; j < x.size(); ++j) x[j] = scales_[j] > 0 ? z[layout.slots[j]] / scales_[j] : 0;
  given_.snap_to_bounds(x, 1);
  long double intercept = static_cast<long double>(z[Layout::kOnes]) + response.centre[0];
  long double size = 0;
  Support support{{}, std::ssize(x)};
  const std::size_t count = x.size() - std::ranges::count(x, 0.0);
  support.places.reserve(count);
  result.x.clear();
  result.x.reserve(count);
  for (Index j = 0; j < support.size; ++j) {
    if (x[j] == 0) continue;
    const long double shift = static_cast<long double>(layout.centres[layout.slots[j]]) * x[j];
    intercept -= shift;
    size += std::abs(shift);
    support.places.push_back(j);
    result.x.push_back(x[j]);
  }
  result.support = std::move(support);
  result.intercept = static_cast<double>(intercept);
  return static_cast<double>(std::abs(result.intercept - intercept) +
                             std::numeric_limits<long double>::epsilon() * size);
}

std::vector<double> slot_coefficients(const Layout& layout, const Response& response, const Result& result) {
  std::vector<double> x(layout.size());
  long double intercept = static_cast<long double>(result.intercept) - response.centre[0];
  for (std::size_t k = 0; k < result.x.size() && result.support; ++k) {
    const Index slot = layout.slots[result.support->places[k]];
    x[slot] = result.x[k];
    intercept += static_cast<long double>(layout.centres[slot]) * x[slot];
  }
  x[Layout::kOnes] = static_cast<double>(intercept);
  return x;
}

}  // namespace fpa
