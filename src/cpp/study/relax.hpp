// The relaxed Lasso (Meinshausen, 2007; Hastie, Tibshirani and Tibshirani, 2020): each fit of a task, blended
// with the unpenalised refit on its features.
#pragma once

#include <array>

#include "study/row_route.hpp"

namespace fpa {

/// The penalised fit's share in each blend, beside the share 1.
inline constexpr std::array<double, 4> kBlends{0.75, 0.5, 0.25, 0};

struct Relaxed {
  Result refit;  ///< Sparse.
  /// By blend: a fold's held-out score, or on all rows the penalised objective.
  std::array<double, kBlends.size()> figures{};
};

/// For the task's first `levels` fits, which must have their x. It ends before the first that has no refit.
std::vector<Relaxed> relax(const Task& task, const TaskRows& rows, Index levels);

/// Of two sparse results. It has the first one's other fields, but no gap: a blend minimises nothing.
Result blend_of(const Result& fit, const Result& refit, double blend);

}  // namespace fpa
