#include "study/held_out.hpp"

#include "study/classes.hpp"
#include "study/scores.hpp"

namespace fpa {

HeldOut::HeldOut(const Definition& definition, const Splits& splits, Index fold, Score score,
                 std::span<const double> training_weights, const Moments* moments)
    : definition_(definition), fold_(fold), score_(score), moments_(moments), rows_(splits.held_out(fold)) {
  for (const Index i : rows_) weight_ += weights_.emplace_back(splits.weight(i));
  if (definition.response.is(Family::Target::survival) && score == Score::loss) {
    std::vector<double> both(training_weights.begin(), training_weights.end());
    for (const Index i : rows_) both[i] += splits.weight(i);
    loss_ = definition.response.loss(both);
  } else {
    loss_ = response_.emplace(definition.response.subset(rows_)).loss(weights_);
  }
}

double HeldOut::score(const Result& result, Path& path, Storage& storage) const {
  Fit* fit = path.on_rows();
  if (weight_ == 0) return kNaN;
  if (!fit && moments_ && score_ == Score::loss) return moments_->loss(fold_, result) / weight_;
  const std::vector<double> own =
      fit ? std::vector<double>() : predictor_on_rows(definition_, result, storage);
  const std::span<const double> all = fit ? fit->predictor() : own;
  if (!response_) return (value_of(*loss_, all) - value_of(fit->model().loss, all)) / weight_;
  const Index outputs = response_->outputs;
  const Index count = response_->rows;
  std::vector<double> u;
  u.reserve(outputs * count);
  for (Index k = 0; k < outputs; ++k) {
    for (const Index i : rows_) u.push_back(all[k * storage.rows() + i]);
  }
  if (fit) floor_absent_classes(fit->model(), u);
  return score_of(score_, *response_, *loss_, weights_, u);
}

}  // namespace fpa
