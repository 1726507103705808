#include "methods/working_set/quadratic.hpp"

namespace fpa {

template <class Real>
void Quadratic<Real>::rebase() {
  double total = 0;
  for (Index k = 0; k < set.size(); ++k) total += work(k);
  runtime.team.for_ranges(set.size(), total, [&](Range range) {
    for (Index k = range.begin; k < range.end; ++k) g[k] = slope(k, image);
  });
  clear(image);
  runtime.work += total;
}

template <class Real>
void Quadratic<Real>::add_move(const double* from, const double* to, Real* v) const {
  std::vector<Index> moved;
  double total = 0;
  for (Index k = 0; k < set.size(); ++k) {
    if (from[k] == to[k]) continue;
    moved.push_back(k);
    total += work(k);
  }
  runtime.work += total;
  const int parts = runtime.team.parts(total);
  const Index length = pack.length();
  const Buffer<Real> sums((parts - 1) * length);
  runtime.team.run(parts, [&](int part) {
    Real* sum = part == 0 ? v : &sums[(part - 1) * length];
    if (sum != v) clear(sum);
    const Range range = split(std::ssize(moved), parts, part);
    for (Index p = range.begin; p < range.end; ++p) {
      add(moved[p], to[moved[p]] - from[moved[p]], sum);
    }
  });
  for (int part = 1; part < parts; ++part) pack.add_image(&sums[(part - 1) * length], 1, v);
}

template <class Real>
void Quadratic<Real>::sum_over_ranks(Real* images, Index count, std::span<double> scalars) const {
  if (runtime.ranks.alone()) return;
  const Index size = count * pack.length();
  std::vector<double> message(size + scalars.size());
  std::ranges::copy(scalars, std::copy_n(images, size, message.begin()));
  runtime.ranks.sum(message);
  std::transform(message.begin(), message.begin() + size, images,
                 [](double v) { return static_cast<Real>(v); });
  std::copy(message.begin() + size, message.end(), scalars.begin());
}

template struct Quadratic<float>;
template struct Quadratic<double>;

}  // namespace fpa
