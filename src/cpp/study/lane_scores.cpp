// The part of LaneRoute that reads held-out rows.
#include <numeric>

#include "model/floor.hpp"
#include "study/held_out.hpp"
#include "study/lane_route.hpp"

namespace fpa {
namespace {

// The share of a held-out loss that may be a Gram matrix's rounding.
constexpr double kScoreRounding = 1e-9;
// The coefficients that one pass scores may be so many.
constexpr Index kScoredCoefficients = 1'000'000;

}  // namespace

Weighting LaneRoute::held_out_rows(Index split, std::vector<float>& counts) const {
  if (!study_.splits->partition().labels.empty()) return {.only = static_cast<std::int32_t>(split)};
  counts.assign(source_->rows, 0);
  for (const Index i : study_.splits->listed(split).held_out) ++counts[i];
  return {.counts = counts.data()};
}

void LaneRoute::score_by_gram(std::span<const Unscored> folds) {
  const Triangles* gram = engine_.gram();
  if (!gram || gram->sets == 1 || study_.score != Score::loss || !study_.splits->new_levels.empty()) return;
  study_.runtime.team.for_each(std::ssize(folds), kInfinity, [&](Index f, int) {
    const auto& [task, first] = folds[f];
    for (Fitted& fit : std::span(task->fits).subspan(first)) {
      std::vector<double> v = slot_coefficients(source_->layout, *task->response, fit.result);
      v[Layout::kResponse] = -1;
      const auto [loss, size] = half_square(source_->layout, *gram, task->split, v);
      if (pass_->rounding() * size <= kScoreRounding * loss)
        fit.error = loss / study_.splits->held_weights()[task->split];
    }
  });
}

// Some levels of one fold, which share a group.
struct LaneRoute::Levels {
  Task* task;
  std::vector<Fitted*> fits;
};

// Those that have no score yet. Each fold's first group comes before any fold's second.
std::deque<LaneRoute::Levels> LaneRoute::group_levels(std::span<const Unscored> folds, Index lanes) {
  std::vector<std::vector<Levels>> rounds;
  for (const auto& [task, first] : folds) {
    Index count = 0;
    for (Fitted& fit : std::span(task->fits).subspan(first)) {
      if (!std::isnan(fit.error)) continue;
      if (count / lanes == std::ssize(rounds)) rounds.emplace_back();
      if (count % lanes == 0) rounds[count / lanes].push_back({task, {}});
      rounds[count++ / lanes].back().fits.push_back(&fit);
    }
  }
  std::deque<Levels> all;
  for (auto& round : rounds) std::ranges::move(round, std::back_inserter(all));
  return all;
}

// Cox's loss of some rows is what they add to that of the training rows, so it needs the predictors of both.
bool LaneRoute::scores_beside_training() const {
  return study_.score == Score::loss && study_.definition.response.is(Family::Target::survival);
}

// `u` has so many lanes for each row and output.
void LaneRoute::score_predictors(const Levels& levels, const double* u, Index lanes) const {
  const Task& task = *levels.task;
  const bool beside = scores_beside_training();
  const std::vector<double> weights =
      beside ? study_.splits->training_weights(task.split) : std::vector<double>();
  const auto training = beside ? task.response->loss(weights) : nullptr;
  const HeldOut scorer(study_, task, weights, nullptr);
  std::vector<Index> rows = beside ? std::vector<Index>(source_->rows) : study_.splits->held_out(task.split);
  if (beside) std::iota(rows.begin(), rows.end(), 0);
  std::vector<double> own(rows.size() * task.response->outputs);
  for (Index lane = 0; lane < std::ssize(levels.fits); ++lane) {
    double* out = own.data();
    for (Index k = 0; k < task.response->outputs; ++k) {
      for (const Index i : rows) *out++ = u[(k * source_->rows + i) * lanes + lane];
    }
    levels.fits[lane]->error = beside ? scorer.partial_likelihood(own, *training) : scorer.score(own);
  }
}

// A mean loss is one of a pass's sums, unless that fails or a predictor must be floored. Other scores need
// the predictors, which one array holds for as many folds as share no row.
void LaneRoute::score_by_passes(std::span<const Unscored> folds, bool sums) {
  const Response& response = study_.definition.response;
  const Index lanes = sums || response.outputs == 1 ? kFitLanes : kLaneStep;
  const bool beside = scores_beside_training();
  std::deque<Levels> all = group_levels(folds, lanes);
  Buffer<double> u(sums || all.empty() ? 0 : source_->rows * response.outputs * lanes);
  while (!all.empty()) {
    std::vector<Levels> batch;
    std::map<Index, std::pair<Weighting, std::vector<float>>> rows;  // by split
    std::deque<Probe> probes;
    std::vector<LaneGroup> groups;
    for (; !all.empty() && std::ssize(probes) * pass_->layout.size() < kScoredCoefficients; all.pop_front()) {
      const Index split = all.front().task->split;
      const bool listed = study_.splits->partition().labels.empty();
      if (!batch.empty() &&
          (sums ? listed && !rows.contains(split) : listed || beside || rows.contains(split)))
        break;
      const auto [place, is_new] = rows.try_emplace(split);
      if (is_new && (sums || !beside)) place->second.first = held_out_rows(split, place->second.second);
      groups.emplace_back();
      for (const Fitted* fit : batch.emplace_back(std::move(all.front())).fits) {
        probes.push_back({.x = slot_coefficients(pass_->layout, response, fit->result),
                          .rows = place->second.first,
                          .wants_gradient = false,
                          .beside = beside ? std::optional(training_rows(split)) : std::nullopt});
        groups.back().probes.push_back(&probes.back());
      }
    }
    if (!(sums ? pass_->evaluate(groups) : pass_->predict(groups, u.data(), lanes))) return;
    study_.runtime.team.for_each(std::ssize(batch), sums ? 0 : kInfinity, [&](Index g, int) {
      if (!sums) return score_predictors(batch[g], u.data(), lanes);
      for (std::size_t lane = 0; lane < batch[g].fits.size(); ++lane) {
        const Probe& probe = *groups[g].probes[lane];
        if (study_.unpenalised && probe.range > kLogLeastLikely) continue;
        batch[g].fits[lane]->error = probe.loss / study_.splits->held_weights()[batch[g].task->split];
      }
    });
  }
}

std::vector<double> LaneRoute::held_out_predictor(const Task& task, const Result& fit) {
  std::vector<float> counts;
  Probe probe{slot_coefficients(source_->layout, *task.response, fit), held_out_rows(task.split, counts)};
  const LaneGroup group{{&probe}};
  std::vector<double> by_row(source_->rows);
  const double deadline = std::exchange(pass_->deadline, kInfinity);
  pass_->predict({&group, 1}, by_row.data(), 1);
  pass_->deadline = deadline;
  std::vector<double> u;
  for (const Index i : study_.splits->held_out(task.split)) u.push_back(by_row[i]);
  return u;
}

}  // namespace fpa
