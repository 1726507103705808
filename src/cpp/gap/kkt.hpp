// How far a point is from the KKT conditions, by its gradient alone. It reads no rows, and proves nothing.
#pragma once

#include <array>
#include <span>

#include "smooth/linear_model.hpp"

namespace fpa {

/// Of all ranks.
struct KktSummary {
  double objective = 0;
  double penalty = 0;
  double step = 0;          ///< The greatest curvature times square of a coordinate's proximal-gradient step.
  double stationarity = 0;  ///< The root of that, free of the objective's scale. DualityGap sets it.
  /// The greatest scale of the gradient that is dual feasible, and the one that ignores bounds and ridges.
  std::array<double, 2> scales{1, 1};
  double terms = 0;      ///< sum |x_j| |a_j|
  double residual = 0;   ///< The coordinates' violations, times their sizes.
  double shortfall = 0;  ///< The greatest violation, as a share of the threshold and itself.
  double apart = 0;      ///< The curvature along x, if the columns were orthogonal.
};

/// Every block that is not listed must be zero, and stay so under a proximal step. Where there is to be no
/// gap, the step also counts the penalty that an empty column could save. Collective.
KktSummary summarise_kkt(const LinearModel& model, double c, const Point& point,
                         std::span<const double> gradient, std::span<const Index> blocks, bool gapless);

/// See KktSummary.
struct ResidualTerms {
  double residual;  ///< with the intercept's
  double shortfall;
  double apart;
  double loss;
  double origin_loss;
  bool quadratic;
};

/// About how far the loss is from the optimum's, on these rows or on others like them.
double weighted_residual(const Response& response, const ResidualTerms& terms);
double weighted_residual(const LinearModel& model, const Point& point, const KktSummary& kkt);

}  // namespace fpa
