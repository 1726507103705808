// Scores a fold's fits on the rows that it holds out.
#pragma once

#include "study/path.hpp"
#include "study/study.hpp"

namespace fpa {

class HeldOut {
 public:
  /// `moments`, if any, are those of the splits' partition. All arguments must outlive it.
  HeldOut(const Study& study, const Task& task, std::span<const double> training_weights,
          const Moments* moments);

  /// For the path's last result. The storage is the path's.
  double score(const Result& result, Path& path, Storage& storage) const;
  /// For a fit of this model, whose predictor on all rows is `all`. Of the two, it reads the dense result if
  /// it needs no rows, and else the predictor.
  [[nodiscard]] double score(const Result& result, std::span<const double> all,
                             const LinearModel& model) const;
  [[nodiscard]] bool needs_no_rows(const LinearModel& model) const {
    return model.problem.reduction && moments_ && score_ == Score::loss && !new_levels_;
  }
  /// For a predictor of the held-out rows, output after output, which it may change. Not for Cox's loss.
  [[nodiscard]] double score(std::span<double> u) const;
  /// For Cox's loss, and a predictor of all rows.
  [[nodiscard]] double partial_likelihood(std::span<const double> all, const Loss& training) const;

 private:
  // The held-out rows that have a label in Splits::new_levels.
  struct NewLevels {
    std::vector<Index> places;  // among the held-out rows
    std::vector<Index> labels;  // from 0
    Index count = 0;
    std::vector<double> weights;
    std::optional<Response> response;
    std::unique_ptr<Loss> loss;
  };

  void find_new_levels(std::span<const Index> labels);
  void fit_new_levels(std::span<double> u) const;

  const Response& all_rows_;
  Index fold_;
  Score score_;
  bool may_diverge_;
  const Moments* moments_;
  std::vector<Index> rows_;
  std::vector<double> weights_;  // of those
  double weight_ = 0;
  std::optional<Response> response_;
  std::unique_ptr<Loss> loss_;  // of the held-out rows; for Cox's loss, with the training rows
  std::optional<NewLevels> new_levels_;
};

}  // namespace fpa
