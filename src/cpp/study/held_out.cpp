#include "study/held_out.hpp"

#include <numeric>
#include <unordered_map>

#include "model/floor.hpp"
#include "model/intercepts.hpp"
#include "study/classes.hpp"
#include "study/predictor.hpp"
#include "study/scores.hpp"

namespace fpa {
namespace {

// How nearly the slopes of a new level cancel. Its loss errs by about the square.
constexpr double kNewLevelAccuracy = 1e-3;

}  // namespace

HeldOut::HeldOut(const Study& study, const Task& task, std::span<const double> training_weights,
                 const Moments* moments)
    : all_rows_(*task.response),
      fold_(task.split),
      score_(study.score),
      may_diverge_(study.unpenalised && score_ == Score::loss),
      moments_(moments),
      rows_(study.splits->held_out(fold_)) {
  for (const Index i : rows_) weight_ += weights_.emplace_back(study.splits->weight(i));
  if (all_rows_.is(Family::Target::survival) && score_ == Score::loss) {
    std::vector<double> both(training_weights.begin(), training_weights.end());
    for (const Index i : rows_) both[i] += study.splits->weight(i);
    loss_ = all_rows_.loss(both);
  } else {
    loss_ = response_.emplace(all_rows_.subset(rows_)).loss(weights_);
  }
  if (!study.splits->new_levels.empty()) find_new_levels(study.splits->new_levels);
}

void HeldOut::find_new_levels(std::span<const Index> labels) {
  NewLevels& own = new_levels_.emplace(NewLevels{});
  std::unordered_map<Index, Index> numbers;
  for (Index p = 0; p < std::ssize(rows_); ++p) {
    if (labels[rows_[p]] < 0 || weights_[p] == 0) continue;
    own.places.push_back(p);
    own.labels.push_back(numbers.try_emplace(labels[rows_[p]], std::ssize(numbers)).first->second);
    own.weights.push_back(weights_[p]);
  }
  if (numbers.empty()) return new_levels_.reset();
  own.count = std::ssize(numbers);
  own.loss = own.response.emplace(response_->subset(own.places)).loss(own.weights);
}

void HeldOut::fit_new_levels(std::span<double> u) const {
  const NewLevels& own = *new_levels_;
  const Index rows = std::ssize(own.places);
  const auto entry = [&](Index p) -> double& { return u[p / rows * response_->rows + own.places[p % rows]]; };
  std::vector<double> given(rows * response_->outputs);
  for (Index p = 0; p < std::ssize(given); ++p) given[p] = entry(p);
  std::vector<Index> outputs(response_->outputs);
  std::iota(outputs.begin(), outputs.end(), 0);
  std::vector<double> intercepts(own.count * response_->outputs);
  const Evaluation at =
      fit_intercepts(*own.loss, given, {rows, own.labels, own.count}, outputs, kNewLevelAccuracy, intercepts);
  for (Index p = 0; p < std::ssize(given); ++p) entry(p) = at.u[p];
}

double HeldOut::partial_likelihood(std::span<const double> all, const Loss& training) const {
  std::vector<double> u(all.begin(), all.end());
  if (may_diverge_) floor_probabilities(all_rows_, all_rows_.offset, u);
  return (value_of(*loss_, u) - value_of(training, u)) / weight_;
}

double HeldOut::score(std::span<double> u) const {
  if (weight_ == 0) return kNaN;
  if (new_levels_) fit_new_levels(u);
  if (may_diverge_) floor_probabilities(*response_, response_->offset, u);
  return score_of(score_, *response_, *loss_, weights_, u);
}

double HeldOut::score(const Result& result, Path& path, Storage& storage) const {
  const LinearModel& model = path.model();
  if (Fit* fit = path.on_rows()) return score(result, fit->predictor(), model);
  if (needs_no_rows(model)) return score(result, {}, model);
  return score(result, predictor_on_rows(all_rows_, result, storage), model);
}

double HeldOut::score(const Result& result, std::span<const double> all, const LinearModel& model) const {
  if (weight_ == 0) return kNaN;
  if (needs_no_rows(model)) return moments_->loss(fold_, result) / weight_;
  if (!response_) return partial_likelihood(all, model.loss);
  std::vector<double> u;
  u.reserve(response_->outputs * response_->rows);
  for (Index k = 0; k < response_->outputs; ++k) {
    for (const Index i : rows_) u.push_back(all[k * all_rows_.rows + i]);
  }
  floor_absent_classes(model, u);
  return score(u);
}

}  // namespace fpa
