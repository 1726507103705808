#include "methods/working_set/group_update.hpp"

#include "runtime/sum.hpp"

namespace fpa {
namespace {

// Above this size a group's Hessian costs more to form than the sweeps that it saves.
constexpr Index kLargestSmallGroup = 128;
constexpr int kMostGroupRounds = 6;

double dot(const double* a, const double* b, Index size) {
  return sum_over({0, size}, [=](Index j) { return a[j] * b[j]; });
}

}  // namespace

template <class Real>
void GroupUpdate<Real>::propose(const Quadratic<Real>& q, const WorkingSet::Block& block, const Real* v,
                                double* to, Scratch& scratch) {
  const auto& [h, first] = block;
  const Index size = h.size;
  scratch.values.resize(3 * size);
  double* g = scratch.values.data();
  double* d = g + size;
  double* y = d + size;
  const double* z = &q.z[first];
  const std::span ids(&q.ids[first], size);
  double work = 0;
  q.pack.dots(ids, v, g);
  for (Index j = 0; j < size; ++j) {
    g[j] = q.g[first + j] + q.unit * g[j];
    work += q.work(first + j);
  }
  scratch.work += work;
  std::copy_n(z, size, to);
  const bool zero = std::all_of(z, z + size, [](double value) { return value == 0; });
  if (zero && h.excess(g) <= 0) return;

  if (q.pack.orthogonal(ids)) {
    for (Index j = 0; j < size; ++j) d[j] = q.diagonal(first + j);
    return h.prox(z, g, d, to);
  }

  Known& known = known_[q.ids[first]];
  const auto area = static_cast<double>(size * size);
  if (size <= kLargestSmallGroup && area <= 2 * work + static_cast<double>(q.pack.length())) {
    if (known.hessian.empty()) {
      known.hessian.resize(size * size);
      q.pack.products(ids, ids, known.hessian.data(), size, scratch.products);
      for (Index j = 0; j < size; ++j) known.hessian[j * size + j] = q.diagonal(first + j);
      scratch.work += q.pack.product_share() * work * static_cast<double>(size);
    }
    const double* hessian = known.hessian.data();
    if (zero) {
      for (Index j = 0; j < size; ++j) d[j] = static_cast<double>(size) * q.diagonal(first + j);
      h.prox(z, g, d, to);
    }
    for (Index j = 0; j < size; ++j) {
      y[j] = dot(hessian + j * size, to, size);
      g[j] = (zero ? 0 : y[j]) - g[j];
    }
    const double round_work = 2 * area + 40 * static_cast<double>(size);
    const int rounds = std::clamp(static_cast<int>(work / round_work), 1, kMostGroupRounds);
    scratch.work += rounds * round_work;
    return h.descend(hessian, g, rounds, to, y);
  }

  // A proximal step, with a multiple of the diagonal that is raised until the step descends.
  scratch.image.resize(q.pack.length());
  for (bool descends = false; !descends;) {
    for (Index j = 0; j < size; ++j) d[j] = known.stiffness * q.diagonal(first + j);
    h.prox(z, g, d, to);
    q.clear(scratch.image.data());
    double assumed = 0;
    for (Index j = 0; j < size; ++j) {
      assumed += d[j] * (to[j] - z[j]) * (to[j] - z[j]);
      if (to[j] != z[j]) q.add(first + j, to[j] - z[j], scratch.image.data());
    }
    scratch.work += work;
    const double ratio = q.inner(scratch.image.data(), scratch.image.data()) / assumed;
    descends = !(ratio > 1.6) || known.stiffness >= static_cast<double>(size);
    if (ratio > 0)
      known.stiffness = std::clamp(known.stiffness * std::max(ratio, 0.8), 1.0, static_cast<double>(size));
  }
}

template class GroupUpdate<float>;
template class GroupUpdate<double>;

}  // namespace fpa
