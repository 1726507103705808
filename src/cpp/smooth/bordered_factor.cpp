#include "smooth/bordered_factor.hpp"

#include <cmath>
#include <numeric>

#include "design/products.hpp"

namespace fpa {

void BorderedFactor::assign(Index count, std::vector<OwnColumn> across,
                            FunctionRef<double(Index, Index)> corner, double least_pivot) {
  across_ = std::move(across);
  std::vector<Factor> factors;
  factors.reserve(across_.size());
  for (const OwnColumn& column : across_) factors.push_back({Factor::kOwn, nullptr, 0, column.column()});
  const std::vector<double> overlaps = gram_of(matrix_, factors, 0, {}, disjoint_);
  factor_.clear();
  factor_.append(count, least_pivot, [&](Index j, Range range, double* out) {
    for (Index i = range.begin; i < range.end; ++i)
      *out++ = corner(i, j) - (overlaps.empty() ? 0 : overlaps[i * count + j]);
  });
}

void BorderedFactor::append(std::span<const double> cosines, double least_pivot) {
  if (disjoint_ > 0) across_.push_back(OwnColumn::of({cosines.first(disjoint_)}, disjoint_));
  const Index last = factor_.size();
  factor_.append(1, least_pivot, [&](Index k, Range, double* out) {
    *out = (k == last ? 1 : cosines[disjoint_ + k]) -
           (disjoint_ > 0 ? across_[k].column().dot(cosines.data()) : 0);
  });
}

void BorderedFactor::solve(std::span<double> v) {
  const std::span<double> border = v.subspan(disjoint_);
  for (std::size_t k = 0; k < across_.size(); ++k) border[k] -= across_[k].column().dot(v.data());
  factor_.solve(border);
  for (std::size_t k = 0; k < across_.size(); ++k) {
    across_[k].column().add_to(-border[k], v.data());
    matrix_.runtime().work += static_cast<double>(2 * across_[k].values.size());
  }
}

// Each round brings the estimate nearer by a root: after these, it is short by at most a small factor.
double BorderedFactor::inverse_norm() {
  constexpr int kRounds = 8;
  std::vector<double> v(disjoint_ + factor_.size());
  for (std::size_t k = 0; k < v.size(); ++k) v[k] = std::sin(static_cast<double>((k + 1) * (k + 1)));
  double norm = 1;
  for (int round = 0; round < kRounds; ++round) {
    for (double& value : v) value /= norm;
    solve(v);
    norm = std::sqrt(std::inner_product(v.begin(), v.end(), v.begin(), 0.0));
  }
  return norm;
}

}  // namespace fpa
