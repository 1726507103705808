// The joint subproblem of step S.2 while it is being solved: minimise over z
//
//   g'(z - z0) + |B (z - z0)|^2 / 2 + G(z)
//
// on the working set, where B is a pack and z0 the point at which g was last brought up to date.
#pragma once

#include <algorithm>
#include <vector>

#include "hessian/pack.hpp"
#include "penalty/working_set.hpp"
#include "runtime/buffer.hpp"

namespace fpa {

/// Images are stored in multiples of `unit`, which keeps them in the range of float.
template <class Real>
struct Quadratic {
  using Id = typename Pack<Real>::Id;

  Runtime& runtime;
  const Pack<Real>& pack;
  const WorkingSet& set;
  std::vector<Id> ids;
  std::vector<double> z;
  std::vector<double> g;
  std::vector<double> lower;  ///< The set's bounds, or tighter ones.
  std::vector<double> upper;
  double unit;
  Real* image;  ///< B (z - z0), the same on every rank

  /// The Hessian's diagonal, kept positive for empty columns.
  [[nodiscard]] double diagonal(Index k) const { return pack.facts(ids[k]).square + 1e-200; }
  [[nodiscard]] double work(Index k) const { return pack.facts(ids[k]).work; }

  /// The interval around `value` on which coordinate k meets no bound and no kink of its own term.
  [[nodiscard]] double floor_under(Index k, double value) const {
    return std::max(lower[k], set.kinked(k) & (value >= 0) ? 0 : -kInfinity);
  }
  [[nodiscard]] double ceiling_over(Index k, double value) const {
    return std::min(upper[k], set.kinked(k) & (value <= 0) ? 0 : kInfinity);
  }

  /// The smooth part's derivative at the point whose image is v.
  [[nodiscard]] double slope(Index k, const Real* v) const { return g[k] + unit * pack.dot(ids[k], v); }
  void add(Index k, double step, Real* v) const { pack.add(ids[k], step / unit, v); }
  [[nodiscard]] double inner(const Real* a, const Real* b) const { return unit * unit * pack.inner(a, b); }
  void clear(Real* v, Index count = 1) const { std::fill_n(v, count * pack.length(), Real{0}); }

  /// Makes z0 = z. The image starts again from zero, and so keeps the digits of small steps.
  void rebase();

  /// v += B (to - from). One process only.
  void add_move(const double* from, const double* to, Real* v) const;

  /// Adds up `count` consecutive images over the ranks, and some scalars with them.
  void sum_over_ranks(Real* images, Index count, std::span<double> scalars) const;
};

}  // namespace fpa
