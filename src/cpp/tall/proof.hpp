// The duality gap of a point, from sums over the rows alone.
#pragma once

#include "tall/quadratic_model.hpp"

namespace fpa {

/// A point, and what is known of the loss there.
struct SummedPoint {
  std::vector<double> z;
  std::vector<double> gradient;
  double loss = kNaN;
  double slope_size = kNaN;  ///< See Probe. NaN if it comes from a Gram matrix.
  double slope_norm = 0;
  double distance = kInfinity;     ///< of its predictors from those at which the Hessian was taken
  std::vector<double> diagonal{};  ///< See Probe.
  double noise = 0;                ///< The gradient errs by this times its slot's magnitude,
  double loss_error = 0;           ///< and the loss by this.
};

struct ProofInputs {
  const Unknowns& unknowns;
  const SlotPenalty& penalty;
  const SummedPoint& point;
  /// Moved to the point, and perhaps minimised since. It has the loss's own Hessian on the task's rows,
  /// unless `rate` is infinite.
  QuadraticModel& model;
  double rate;      ///< See Bending.
  double rounding;  ///< See Pass::hessian_rounding.
};

/// Infinite if there is no proof.
double prove(const ProofInputs& inputs, double objective);

/// The slots that have no penalty, and can move.
std::vector<Index> unpenalised_slots(const Unknowns& unknowns, const SlotPenalty& penalty);

/// See Result::stationarity. `curvature` bounds a term's second derivative, and `scale` is the null model's
/// loss.
double stationarity_of(const Unknowns& unknowns, const SlotPenalty& penalty, const SummedPoint& point,
                       double curvature, double scale);

}  // namespace fpa
