#include "study/held_out.hpp"

#include <numeric>

#include "study/scores.hpp"

namespace fpa {
namespace {

// A class that the training rows lack gets 1e-5 times the likeliest one's probability, near glmnet's floor.
constexpr double kUnseenClass = 11.5;

}  // namespace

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

// Only for least squares, whose b holds the offset.
std::vector<double> HeldOut::predict(const Result& result, Storage& storage) const {
  const Index outputs = definition_.response.outputs;
  std::vector<Index> columns(storage.cols());
  std::iota(columns.begin(), columns.end(), 0);
  std::vector<double> x(storage.cols());
  std::vector<double> u;
  for (Index k = 0; k < outputs; ++k) {
    for (Index j = 0; j < storage.cols(); ++j) x[j] = result.x[j * outputs + k];
    u.insert(u.end(), storage.rows(),
             (outputs > 1 ? result.intercepts[k] : result.intercept) - definition_.response.centre[k]);
    storage.add_times(columns, x, std::span(u).last(storage.rows()));
  }
  return u;
}

double HeldOut::score(const Result& result, Path& path, Storage& storage) const {
  Fit* fit = path.on_rows();
  if (weight_ == 0) return kNaN;
  if (!fit && moments_ && score_ == Score::loss) return moments_->loss(fold_, result) / weight_;
  const std::vector<double> own = fit ? std::vector<double>() : predict(result, storage);
  const std::span<const double> all = fit ? fit->predictor() : own;
  if (!response_) return (value_of(*loss_, all) - value_of(fit->model().loss, all)) / weight_;
  const Index outputs = response_->outputs;
  const Index count = response_->rows;
  std::vector<double> u;
  u.reserve(outputs * count);
  for (Index k = 0; k < outputs; ++k) {
    for (const Index i : rows_) u.push_back(all[k * storage.rows() + i]);
  }
  for (Index k = 0; k < outputs && response_->is(Family::Target::classes); ++k) {
    if (!fit->model().absent(k)) continue;
    for (Index i = 0; i < count; ++i) {
      double peak = -kInfinity;
      for (Index other = 0; other < outputs; ++other)
        peak = std::max(peak, other == k ? peak : u[other * count + i]);
      u[k * count + i] = peak - kUnseenClass;
    }
  }
  return score_of(score_, *response_, *loss_, weights_, u);
}

}  // namespace fpa
