#include "tall/free_factor.hpp"

#include "runtime/sum.hpp"

namespace fpa {
namespace {

// This share of the diagonal makes a singular matrix definite. A step along a dependency is then so long that
// it ends at the first coordinate that leaves.
constexpr double kFactorRidge = 1e-11;
// Removed slots keep their room in the factor, up to this share of it.
constexpr double kMostRemoved = 0.25;

}  // namespace

FreeFactor::FreeFactor(const Arrow& hessian, Runtime& runtime)
    : hessian_(hessian),
      runtime_(runtime),
      factor_(runtime),
      places_(hessian.coupled, -1),
      stiffness_(hessian.size() - hessian.coupled) {
  if (!stiffness_.empty()) eliminated_.resize(hessian.coupled * hessian.coupled);
}

// Returns whether anything changed.
bool FreeFactor::eliminate(std::span<const double> stiffness, bool afresh) {
  if (afresh) {
    std::ranges::fill(eliminated_, 0.0);
    std::ranges::fill(stiffness_, 0.0);
  }
  const Index width = hessian_.coupled;
  std::vector<const double*> lines;
  std::vector<double> inverses;
  for (Index k = 0; k < std::ssize(stiffness_); ++k) {
    if ((stiffness[k] > 0) == (stiffness_[k] > 0)) continue;
    lines.push_back(hessian_.row(width + k));
    inverses.push_back(stiffness[k] > 0 ? 1 / stiffness[k] : -1 / stiffness_[k]);
    stiffness_[k] = stiffness[k];
  }
  constexpr Index kRun = 64;  // lines, which stay in the first-level cache
  double factors[kRun];
  for (Index first = 0; first < std::ssize(lines); first += kRun) {
    const Index count = std::min(kRun, std::ssize(lines) - first);
    for (Index i = 0; i < width; ++i) {
      for (Index k = 0; k < count; ++k) factors[k] = lines[first + k][i] * inverses[first + k];
      kernels().f64.combine({nullptr, 0, count, width, &lines[first]}, factors, &eliminated_[i * width]);
    }
  }
  runtime_.work += static_cast<double>(std::ssize(lines) * width * width) / 4;
  return !lines.empty();
}

void FreeFactor::append(std::span<const FreeSlot> free) {
  for (const FreeSlot& one : free) {
    if (places_[one.slot] >= 0) continue;
    places_[one.slot] = std::ssize(members_);
    members_.push_back({one, scale_of(one.slot, one.ridge + one.tangent)});
  }
  factor_.append(
      std::ssize(members_) - factor_.size(), kFactorRidge / 16, [&](Index i, Range columns, double* out) {
        const auto& [own, scale] = members_[i];
        const double* row = hessian_.row(own.slot);
        const double* taken = eliminated_.empty() ? nullptr : &eliminated_[own.slot * hessian_.coupled];
        for (Index j = columns.begin; j < columns.end; ++j) {
          const FreeSlot& other = members_[j].free;
          double entry = row[other.slot] - (taken ? taken[other.slot] : 0);
          if (own.group && own.group == other.group) entry -= own.tangent * own.unit * other.unit;
          out[j - columns.begin] = entry * scale * members_[j].scale;
        }
        if (i >= columns.begin)
          out[i - columns.begin] += (own.ridge + own.tangent) * scale * scale + kFactorRidge;
      });
}

void FreeFactor::cover(std::span<const FreeSlot> free, std::span<const double> stiffness, bool again) {
  std::vector<bool> stays(members_.size());
  Index arriving = 0;
  bool group_arrives = false;
  for (const FreeSlot& one : free) {
    const bool arrives = places_[one.slot] < 0;
    arrives ? void(++arriving) : void(stays[places_[one.slot]] = true);
    group_arrives |= arrives && one.group;
  }
  const Index size = std::ssize(members_);
  const Index count = std::ssize(free);
  double update = 0;
  for (Index i = 0; i < size; ++i)
    update += !stays[i] && places_[members_[i].free.slot] == i ? std::pow(size - i, 2) : 0;
  if (again && arriving == 0 && update == 0)
    wasted_ += static_cast<double>(count * (count + hessian_.size()));
  const double anew = Cholesky::work_to_append(0, count) + static_cast<double>(2 * count * count);
  const bool stale = wasted_ > anew;
  const bool crowded =
      static_cast<double>(size + arriving - count) > kMostRemoved * static_cast<double>(size) + kPanel;
  if (eliminate(stiffness, stale) || stale || crowded || group_arrives || update > anew) {
    factor_.clear();
    members_.clear();
    std::ranges::fill(places_, -1);
    wasted_ = 0;
  }
  for (Index i = std::ssize(members_) - 1; i >= 0; --i) {
    if (!stays[i] && places_[members_[i].free.slot] == i) remove(members_[i].free.slot);
  }
  append(free);
  scales_.resize(free.size());
  for (std::size_t k = 0; k < free.size(); ++k) {
    const Member& own = members_[places_[free[k].slot]];
    scales_[k] = own.free.ridge == free[k].ridge ? own.scale
                                                 : scale_of(free[k].slot, free[k].ridge + own.free.tangent);
  }
}

void FreeFactor::remove(Index slot) { factor_.remove(std::exchange(places_[slot], -1)); }

void FreeFactor::solve(std::span<const FreeSlot> free, std::span<double> v) {
  right_.assign(members_.size(), 0.0);
  for (std::size_t k = 0; k < free.size(); ++k) {
    if (const Index i = places_[free[k].slot]; i >= 0) right_[i] = v[k] * scales_[k];
  }
  factor_.solve(right_);
  for (std::size_t k = 0; k < free.size(); ++k) {
    const Index i = places_[free[k].slot];
    v[k] = i >= 0 ? right_[i] * scales_[k] : 0;
  }
}

}  // namespace fpa
