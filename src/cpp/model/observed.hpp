// Observations, checked and stored as the losses read them.
#pragma once

#include "fpa/model.hpp"
#include "loss/family.hpp"

namespace fpa {

struct Observed {
  explicit Observed(const Observations& given);
  Observed(const Observed&) = delete;
  Observed& operator=(const Observed&) = delete;

  /// A predictor that is given row by row, checked and laid out as the loss reads it.
  [[nodiscard]] std::vector<double> predictor(std::span<const double> by_row) const;

  std::vector<double> w;  ///< one for each row
  Response response;
  std::unique_ptr<Loss> loss;
  std::vector<double> offset;  ///< laid out as u, and never empty
};

/// The intercepts that minimise the loss beside the offset, and the loss there.
struct NullModel {
  std::vector<double> intercepts;
  double loss;
};
NullModel null_model(const Observed& observed);

}  // namespace fpa
