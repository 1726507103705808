// The deaths at one time in Cox's loss. See loss/cox.cpp for v, f, R and T.
#pragma once

#include <algorithm>
#include <cmath>

#include "fpa/run.hpp"

namespace fpa {

struct TiedDeaths {
  double weight;
  Index logarithms;  ///< With Efron's ties, one for each death. Else 1.

  /// Calls term(v, f) for each logarithm.
  template <class Term>
  void for_each(const Term& term) const {
    const double share = 1 / static_cast<double>(logarithms);
    for (Index k = 0; k < logarithms; ++k) term(weight * share, static_cast<double>(k) * share);
  }
};

/// A time takes sum_k v (A - f_k B)^2 / (R - f_k T)^2 from the curvature along a, where A and B are R and T
/// with r a in place of r. That is a sum of two squares, or of one if there is one logarithm.
template <class Real>
struct TieSquares {
  Real first{};  ///< the factor of A - lean B
  double lean = 0;
  Real second{};  ///< the factor of B

  static TieSquares of(const TiedDeaths& deaths, const Real& total, const Real& tied) {
    double moments[3] = {};
    deaths.for_each([&](double v, double f) {
      const double term = v / std::pow(1 - static_cast<double>(f * tied / total), 2);
      moments[0] += term;
      moments[1] += term * f;
      moments[2] += term * f * f;
    });
    const double lean = moments[1] / moments[0];
    return {std::sqrt(moments[0]) / total, lean,
            std::sqrt(std::max(moments[2] - lean * moments[1], 0.0)) / total};
  }
};

}  // namespace fpa
