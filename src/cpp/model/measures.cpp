// Scores and measures of a predictor that is given.
#include <algorithm>
#include <array>

#include "loss/layout.hpp"
#include "model/floor.hpp"
#include "model/observed.hpp"
#include "runtime/require.hpp"
#include "study/scores.hpp"

namespace fpa {
namespace {

constexpr double kNoNullLoss = 1e-280;  // what is left where an intercept runs off to infinity

// As in scikit-learn, where the null model is perfect a model scores 1 if it is too, and else 0.
double share_explained(const Observations& given, std::span<const double> u) {
  const Observed observed(given);
  std::vector<double> own = observed.predictor(u);
  if (given.floored) floor_probabilities(observed.response, observed.offset, own);
  const double left = value_of(*observed.loss, own);
  const double total = null_model(observed).loss;
  if (total > kNoNullLoss) return 1 - left / total;
  return left > kNoNullLoss ? 0 : 1;
}

}  // namespace

std::string_view to_string(Score score) {
  return std::array{"loss", "mae", "error", "auc", "concordance"}.at(static_cast<std::size_t>(score));
}

std::string_view to_string(Measure measure) {
  return std::array{"r2", "deviance_explained", "accuracy", "auc", "concordance"}.at(
      static_cast<std::size_t>(measure));
}

std::vector<Score> scores_of(const LossFamily& family) {
  if (family.target == Family::Target::survival) return {Score::loss, Score::concordance};
  if (family.target == Family::Target::two_classes)
    return {Score::loss, Score::mae, Score::error, Score::auc};
  if (family.target == Family::Target::classes) return {Score::loss, Score::mae, Score::error};
  return {Score::loss, Score::mae};
}

std::vector<Measure> measures_of(const LossFamily& family) {
  std::vector<Measure> measures;
  if (family.in_squares) measures.push_back(Measure::r2);
  for (const Score score : scores_of(family)) {
    if (score == Score::error) measures.push_back(Measure::accuracy);
    if (score == Score::auc) measures.push_back(Measure::auc);
    if (score == Score::concordance) measures.push_back(Measure::concordance);
  }
  if (!family.link.name.empty()) measures.push_back(Measure::deviance_explained);
  return measures;
}

double score_of(Score score, const Observations& given, std::span<const double> u) {
  const Observed observed(given);
  check_score(score, observed.response);
  return score_of(score, observed.response, *observed.loss, observed.w, observed.predictor(u));
}

Derivatives derivatives_of(const Observations& given, std::span<const double> u) {
  const Observed observed(given);
  const std::vector<double> at = observed.predictor(u);
  std::vector<double> slope(at.size());
  std::vector<double> curvature(at.size());
  observed.loss->evaluate({0, observed.loss->terms()}, at.data(), slope.data(), curvature.data());
  // The transpose of a transpose is row by row again.
  return {by_column(slope, observed.response.outputs), by_column(curvature, observed.response.outputs)};
}

double measure_of(Measure measure, const Observations& observed, std::span<const double> u) {
  const LossFamily& family = loss_family(observed.model.loss.name);
  require(std::ranges::count(measures_of(family), measure) > 0, Argument{"measure"}, " is '",
          to_string(measure), "', which the ", family.name, " loss does not have");
  if (measure == Measure::deviance_explained) return share_explained(observed, u);
  if (measure == Measure::r2) {
    Observations squared = observed;
    squared.model = {};
    return share_explained(squared, u);
  }
  if (measure == Measure::accuracy) return 1 - score_of(Score::error, observed, u);
  return 1 - score_of(measure == Measure::auc ? Score::auc : Score::concordance, observed, u);
}

}  // namespace fpa
