#include "study/held_out.hpp"

#include "linalg/typical.hpp"
#include "study/classes.hpp"
#include "study/predictor.hpp"
#include "study/scores.hpp"

namespace fpa {
namespace {

// The coefficient of an unpenalised column is infinite where the column separates a fold's training rows. One
// held-out row's loss would then be as large as the method happened to make it, and would choose c. So, as in
// glmnet, no outcome is held to be less likely than this: 1e-5, and its logarithm.
constexpr double kLeastLikely = 1e-5;
constexpr double kLogLeastLikely = 11.5;

double typical_entry(std::span<const double> u) {
  return typical(sample_rows(std::ssize(u), {}), [&](Index i) { return u[i]; });
}

// The predictor below which the greater of two classes is less likely than that.
double least_likely_margin(const Family& family) {
  double below = -kLogLeastLikely;
  double above = 0;
  for (int step = 0; step < 50 && family.link.mean; ++step)
    (family.link.mean((below + above) / 2) < kLeastLikely ? below : above) = (below + above) / 2;
  return below;
}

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
}

void HeldOut::floor_probabilities(std::span<double> u) const {
  const Response& response = *response_;
  const Index count = response.rows;
  if (response.is(Family::Target::two_classes)) {
    const double least = least_likely_margin(*response.family);
    for (Index i = 0; i < count; ++i) u[i] = response.b[i] * std::max(response.b[i] * u[i], least);
  } else if (response.is(Family::Target::amount)) {
    const auto offset = [&](Index i) { return response.offset.empty() ? 0 : response.offset[i]; };
    const double least =
        typical(sample_rows(count, {}), [&](Index i) { return u[i] - offset(i); }) - kLogLeastLikely;
    for (Index i = 0; i < count; ++i) u[i] = response.b[i] > 0 ? std::max(u[i], least + offset(i)) : u[i];
  } else if (response.is(Family::Target::classes)) {
    for (Index i = 0; i < count; ++i) {
      double& own = u[static_cast<Index>(response.b[i]) * count + i];
      for (Index k = 0; k < response.outputs; ++k) own = std::max(own, u[k * count + i] - kLogLeastLikely);
    }
  }
}

double HeldOut::partial_likelihood(std::span<const double> all, const Loss& training) const {
  std::vector<double> u(all.begin(), all.end());
  if (may_diverge_) {
    const double middle = typical_entry(all);
    for (double& value : u) value = std::clamp(value, middle - kLogLeastLikely, middle + kLogLeastLikely);
  }
  return (value_of(*loss_, u) - value_of(training, u)) / weight_;
}

double HeldOut::score(std::span<double> u) const {
  if (weight_ == 0) return kNaN;
  if (may_diverge_) floor_probabilities(u);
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
