#include "methods/homotopy/safe_screen.hpp"

#include <algorithm>
#include <bit>
#include <cstring>

#include "runtime/widest.hpp"

namespace fpa {
namespace {

// Against an entry of a pass over A: what a pass costs for each column beside its entries, and what reading
// one by itself does.
constexpr double kPassColumnWork = 16;
constexpr double kReadColumnWork = 60;
// Room for the rounding of a bound: in float, as a share of a column's norm times the slope's; and in double.
constexpr double kFloatSlack = 1e-5;
constexpr double kDoubleSlack = 1e-9;
// A norm counts as no less than this share of the greatest, so that what underflows has been allowed for.
constexpr double kLeastUnitNorm = 1e-20;
// A smaller matrix has been copied by columns, so it gains nothing from Matrix::hold.
constexpr double kFewestHeldEntries = 5e6;
constexpr Index kFlagRun = 64;

// Bit k is flag k, of kFlagRun that are each 0 or 1.
std::uint64_t bits_of(const std::uint8_t* flags) {
  constexpr std::uint64_t kGather =
      std::endian::native == std::endian::little ? 0x0102040810204080 : 0x8040201008040201;
  std::uint64_t bits = 0;
  for (Index first = 0; first < kFlagRun; first += 8) {
    std::uint64_t bytes = 0;
    std::memcpy(&bytes, flags + first, sizeof(bytes));
    bits |= (bytes * kGather) >> 56 << first;
  }
  return bits;
}

}  // namespace

SafeScreen::SafeScreen(const LinearModel& model)
    : model_(model),
      norms_(model.matrix().cols()),
      watched_(norms_.size(), 1),
      flags_(round_up(std::ssize(norms_), kFlagRun)),
      unit_norms_(norms_.size()),
      unit_coarseness_(norms_.size()),
      unit_gradients_(norms_.size()),
      ceilings_(norms_.size(), kInfinity),
      last_slope_(model.origin().slope),
      products_(norms_.size()) {
  const Index count = std::ssize(norms_);
  const Penalty& penalty = model.penalty;
  for_entries({0, count}, [out = norms_.data(), squares = model.squares().data()](Index j) {
    out[j] = std::sqrt(squares[j]);
  });
  for (Index j = 0; j < count; ++j) {
    if (penalty.weight(j) > 0) unit_ = std::max(unit_, norms_[j] / penalty.weight(j));
  }
  if (!(unit_ > 0)) unit_ = 1;
  const bool sketched = model.matrix().sketched();
  for (Index j = 0; j < count; ++j) {
    const double factor = 1 / (unit_ * penalty.weight(j));
    unit_norms_[j] = static_cast<float>(std::max(norms_[j] * factor, kLeastUnitNorm));
    if (sketched) unit_coarseness_[j] = static_cast<float>(model.matrix().coarseness(j) * factor);
  }
  take_reference(model.origin().slope, model.origin_gradient(), 0);
}

void SafeScreen::take_reference(std::span<const double> slope, std::span<const double> gradient,
                                double error) {
  const double norm = model_.slope_norm(slope);
  const double inverse = norm > 0 ? 1 / norm : 0;
  reference_.assign(slope.begin(), slope.end());
  for (double& value : reference_) value *= inverse;
  error_ = error * inverse;
  spent_ = 0;
  for_entries({0, std::ssize(gradient)},
              [=, out = unit_gradients_.data(), factor = inverse / unit_](Index j) {
                out[j] = static_cast<float>(std::abs(gradient[j]) * factor);
              });
  const Penalty& penalty = model_.penalty;
  for (Index j = 0; j < std::ssize(gradient) && penalty.weighted(); ++j)
    unit_gradients_[j] = static_cast<float>(std::abs(gradient[j]) * inverse / (unit_ * penalty.weight(j)));
}

// A bound that is NaN or infinite, as that of a column with the weight 0 is, leaves its column in doubt.
std::vector<Index> SafeScreen::in_doubt(const Point& point, double c) {
  const Penalty& penalty = model_.penalty;
  const double* r = point.slope.data();
  const double* old = reference_.data();
  const double norm = model_.slope_norm(point.slope) + 1e-300;
  const double multiple = model_.slope_product(point.slope, reference_);
  const double rest = model_.row_norm([=](Index i) { return r[i] - multiple * old[i]; });
  const double least = penalty.weighted() ? c * penalty.l1_ratio() : penalty.threshold(c);
  const auto bar = static_cast<float>(std::min(least / (unit_ * norm) * (1 - kFloatSlack), 1e30));
  const auto by_gradient = static_cast<float>(std::abs(multiple) / norm);
  const auto by_coarseness = static_cast<float>(std::abs(multiple) / norm * error_);
  const auto by_norm = static_cast<float>(rest / norm + kFloatSlack);
  with_widest_vectors([&]() FPA_INLINE {
    const float* gradients = unit_gradients_.data();
    const float* coarseness = unit_coarseness_.data();
    const float* norms = unit_norms_.data();
    const std::uint8_t* watched = watched_.data();
    std::uint8_t* flags = flags_.data();
    const float a = by_gradient;
    const float b = by_coarseness;
    const float e = by_norm;
    const float limit = bar;
    const Index count = std::ssize(norms_);
#pragma omp simd simdlen(32)
    for (Index j = 0; j < count; ++j)
      flags[j] = watched[j] & (a * gradients[j] + b * coarseness[j] + e * norms[j] < limit ? 0 : 1);
  });
  model_.runtime.work += static_cast<double>(norms_.size());
  std::vector<Index> listed;
  listed.reserve(flags_.size() / 8);
  for (Index first = 0; first < std::ssize(flags_); first += kFlagRun) {
    for (std::uint64_t bits = bits_of(&flags_[first]); bits != 0; bits &= bits - 1)
      listed.push_back(first + std::countr_zero(bits));
  }
  const double way = travelled_ * (1 + kDoubleSlack);
  std::size_t kept = 0;
  for (const Index j : listed) {
    listed[kept] = j;
    kept += ceilings_[j] + norms_[j] * way < (1 - kDoubleSlack) * least * penalty.weight(j) ? 0 : 1;
  }
  listed.resize(kept);
  return listed;
}

// A pass is made once the columns that were read since the last one have cost as much.
std::vector<Index> SafeScreen::violators(const Point& point, std::span<const Index> members, double c,
                                         std::span<double> gradient) {
  Matrix& matrix = model_.matrix();
  travelled_ += model_.slope_distance(point.slope, last_slope_);
  last_slope_ = point.slope;
  for (const Index j : members_) watched_[j] = 1;
  members_.assign(members.begin(), members.end());
  for (const Index j : members_) watched_[j] = 0;
  std::vector<Index> listed = in_doubt(point, c);
  const double work =
      static_cast<double>(listed.size()) * (static_cast<double>(model_.features().rows()) + kReadColumnWork);
  if (spent_ + work > matrix.estimate_work() + kPassColumnWork * static_cast<double>(matrix.cols())) {
    const double error = matrix.estimate(point.slope, products_).bound;
    take_reference(point.slope, products_, error);
    listed = in_doubt(point, c);
  } else {
    spent_ += work;
  }
  if (model_.storage.entries() > kFewestHeldEntries) {
    std::vector<Index> held = listed;
    held.insert(held.end(), members.begin(), members.end());
    matrix.hold(held);
  }
  const auto found = std::span(products_).first(listed.size());
  matrix.transpose_times(listed, point.slope, found);
  std::size_t kept = 0;
  for (std::size_t k = 0; k < found.size(); ++k) {
    const Index j = listed[k];
    ceilings_[j] = std::abs(found[k]) - norms_[j] * travelled_;
    if (std::abs(found[k]) <= threshold(j, c)) continue;
    gradient[j] = found[k];
    listed[kept++] = j;
  }
  listed.resize(kept);
  return listed;
}

}  // namespace fpa
