#include "penalty/working_set.hpp"

#include "runtime/sum.hpp"

namespace fpa {

WorkingSet::WorkingSet(const Penalty& penalty, std::vector<Index> chosen, double c)
    : numbers(std::move(chosen)) {
  columns = penalty.columns_of(numbers);
  blocks.resize(numbers.size());
  resize(size());
  for (Index p = 0, first = 0; p < std::ssize(numbers); first += blocks[p++].h.size)
    enter(blocks[p] = {penalty.block(numbers[p], c), first});
}

WorkingSet::WorkingSet(const WorkingSet& whole, std::span<const Index> places) {
  for (const Index place : places) {
    const auto& [h, first] = whole.blocks[place];
    numbers.push_back(whole.numbers[place]);
    add(h);
    columns.insert(columns.end(), &whole.columns[first], &whole.columns[first] + h.size);
  }
}

void WorkingSet::resize(Index count) {
  for (auto* values : {&l1_, &l2_, &lower, &upper}) values->resize(count);
}

void WorkingSet::enter(const Block& block) {
  const auto& [h, first] = block;
  if (!h.separable()) groups.push_back(block);
  curved_ |= h.l2 > 0;
  for (Index j = 0; j < h.size; ++j) {
    l1_[first + j] = h.l1;
    l2_[first + j] = h.l2;
    lower[first + j] = h.low(j);
    upper[first + j] = h.high(j);
  }
}

void WorkingSet::add(const BlockPenalty& h) {
  resize(size() + h.size);
  blocks.push_back({h, size()});
  enter(blocks.back());
}

std::vector<double> WorkingSet::gather(std::span<const double> by_column) const {
  std::vector<double> values(columns.size());
  for (Index k = 0; k < size(); ++k) values[k] = by_column[columns[k]];
  return values;
}

void WorkingSet::scatter(std::span<const double> values, std::span<double> by_column) const {
  for (Index k = 0; k < size(); ++k) by_column[columns[k]] = values[k];
}

std::span<const WorkingSet::Block> WorkingSet::groups_in(Range range) const {
  return {std::ranges::lower_bound(groups, range.begin, {}, &Block::first),
          std::ranges::lower_bound(groups, range.end, {}, &Block::first)};
}

double WorkingSet::linear_change(const double* g, const double* x, const double* z, Range range) const {
  double sum = sum_over(range, [=, l1 = l1_.data(), l2 = l2_.data()](Index k) {
    return (g[k] + l2[k] * (z[k] + x[k])) * (z[k] - x[k]) + l1[k] * (std::abs(z[k]) - std::abs(x[k]));
  });
  for (const auto& [h, first] : groups_in(range)) sum += h.norm_change(x + first, z + first);
  return sum;
}

void WorkingSet::prox(const double* x, const double* g, const double* d, double* z) const {
#pragma omp simd
  for (Index k = 0; k < size(); ++k)
    z[k] = std::min(std::max(shrink(k, d[k] * x[k] - g[k]) / (d[k] + curvature(k)), lower[k]), upper[k]);
  for (const auto& [h, first] : groups) h.prox(x + first, g + first, d + first, z + first);
}

void WorkingSet::interpolate(const double* x, const double* z, double t, double* out) const {
  for (Index k = 0; k < size(); ++k)
    out[k] = std::min(std::max(x[k] + t * (z[k] - x[k]), lower[k]), upper[k]);
}

}  // namespace fpa
