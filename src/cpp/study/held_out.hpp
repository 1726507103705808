// Scores a fold's fits on the rows that it holds out.
#pragma once

#include "study/path.hpp"
#include "study/splits.hpp"

namespace fpa {

class HeldOut {
 public:
  /// `moments`, if any, are those of the splits' partition. All arguments must outlive it.
  HeldOut(const Definition& definition, const Splits& splits, Index fold, Score score,
          std::span<const double> training_weights, const Moments* moments);

  [[nodiscard]] double weight() const { return weight_; }
  /// For the path's last result. The storage is the path's.
  double score(const Result& result, Path& path, Storage& storage) const;

 private:
  const Definition& definition_;
  Index fold_;
  Score score_;
  const Moments* moments_;
  std::vector<Index> rows_;
  std::vector<double> weights_;  // of those
  double weight_ = 0;
  std::optional<Response> response_;
  std::unique_ptr<Loss> loss_;  // of the held-out rows; for Cox's loss, with the training rows
};

}  // namespace fpa
