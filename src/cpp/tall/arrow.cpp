#include "tall/arrow.hpp"

#include "linalg/cholesky.hpp"
#include "runtime/sum.hpp"

namespace fpa {

// The other sets are added up: a difference from the total would lose an exact zero.
double TriangleView::row(Index slot, Index count, double* out) const {
  std::fill_n(out, count, 0.0);
  double diagonal = 0;
  for (Index set = 0; set < triangles_.sets; ++set) {
    if (set == without_) continue;
    const double* own = &triangles_.values[set * layout.area() + layout.offsets[slot]];
    for_entries({0, count}, [=](Index j) { out[j] += own[j]; });
    diagonal += own[std::min(slot, layout.coupled)];
  }
  return diagonal;
}

SlotMoments TriangleView::moments() const {
  SlotMoments found{std::vector<double>(layout.size()), std::vector<double>(layout.size())};
  for (Index slot = 0; slot < layout.size(); ++slot) {
    found.squares[slot] = row(slot, 1, &found.sums[slot]) / 2;
    found.sums[slot] /= 2;
  }
  return found;
}

std::pair<double, double> half_square(const Layout& layout, const Triangles& triangles, Index set,
                                      std::span<const double> v) {
  double sum = 0;
  double size = 0;
  for (Index slot = 0; slot < layout.size(); ++slot) {
    if (v[slot] == 0) continue;
    const double* row = &triangles.values[set * layout.area() + layout.offsets[slot]];
    const Index before = std::min(slot, layout.coupled);
    double product = 0;
    kernels().f64.dots({row, 0, 1, before}, v.data(), &product);
    const double own = v[slot] * v[slot] * row[before] / 2;
    sum += own + v[slot] * product;
    size += own;
  }
  return {sum, size};
}

Arrow::Arrow(const TriangleView& sums, double scale, std::span<const double> factors,
             std::span<const double> damping)
    : coupled(sums.layout.coupled),
      diagonal(factors.size()),
      roots(factors.size()),
      total_curvature(scale * sums.row(Layout::kOnes, 0, nullptr)),
      pitch_(round_up(coupled, 4) | 4),  // which spreads a column over the cache's sets
      values_(size() * pitch_) {
  for (Index slot = 0; slot < size(); ++slot) {
    double* out = &values_[slot * pitch_];
    const Index before = std::min(slot, coupled);
    const double factor = scale * factors[slot];
    const double own =
        sums.row(slot, before, out) * factor * factors[slot] + (damping.empty() ? 0 : damping[slot]);
    for_entries({0, before}, [=, by = factors.data()](Index j) { out[j] *= factor * by[j]; });
    diagonal[slot] = own == 0 ? 1 : own;
    roots[slot] = std::sqrt(diagonal[slot]);
    if (slot < coupled) out[slot] = diagonal[slot];
  }
  for (Index first = 0; first < coupled; first += kPanel) {
    const Index last = std::min(first + kPanel, coupled);
    for (Index j = 0; j < last; ++j) {
      for (Index i = std::max(first, j + 1); i < last; ++i) values_[j * pitch_ + i] = values_[i * pitch_ + j];
    }
  }
}

double Arrow::add_times(std::span<const double> v, std::span<double> out) const {
  std::vector<const double*> lines;
  std::vector<double> factors;
  lines.reserve(size());
  factors.reserve(size());
  bool any_coupled = false;
  for (Index slot = 0; slot < size(); ++slot) {
    if (v[slot] == 0) continue;
    lines.push_back(row(slot));
    factors.push_back(v[slot]);
    any_coupled |= slot < coupled;
  }
  kernels().f64.combine({nullptr, 0, std::ssize(lines), coupled, lines.data()}, factors.data(), out.data());
  const Index disjoint = size() - coupled;
  factors.assign(disjoint, 0.0);
  if (any_coupled && disjoint > 0)
    kernels().f64.dots({row(coupled), pitch_, disjoint, coupled}, v.data(), factors.data());
  for (Index slot = coupled; slot < size(); ++slot)
    out[slot] += factors[slot - coupled] + diagonal[slot] * v[slot];
  return static_cast<double>((std::ssize(lines) + (any_coupled ? disjoint : 0)) * coupled) / 2;
}

double Arrow::least_eigenvalue(std::span<const Index> slots, Runtime& runtime) const {
  std::vector<Index> own;
  std::vector<Index> disjoint;
  for (const Index slot : slots) (slot < coupled ? own : disjoint).push_back(slot);
  const Index count = std::ssize(own);
  std::vector<double> eliminated(disjoint.empty() ? 0 : count * count);
  for (const Index slot : disjoint) {
    for (Index i = 0; i < count; ++i) {
      const double factor = row(slot)[own[i]] / diagonal[slot];
      for (Index j = i; j < count; ++j) eliminated[i * count + j] += factor * row(slot)[own[j]];
    }
  }
  return fpa::least_eigenvalue(count, runtime, [&](Index i, Index j, double shift) {
    const double taken = disjoint.empty() ? 0 : eliminated[i * count + j] / (1 - shift);
    return (row(own[i])[own[j]] - taken) / (roots[own[i]] * roots[own[j]]);
  });
}

}  // namespace fpa
