#include "study/lane_route.hpp"

#include <numeric>

#include "methods/table.hpp"
#include "tall/cox_pass.hpp"
#include "tall/matrix_blocks.hpp"
#include "tall/multinomial_pass.hpp"

namespace fpa {
namespace {

// The offsets' part in the first intercept is judged by so many rows.
constexpr Index kSampledOffsets = 2000;
// Levels that were solved in time are scored for this many seconds more.
constexpr double kScoringGrace = 0.3;

// Near the null model's. A location has lost a typical value already.
double first_intercept(const Definition& d) {
  const Response& response = d.response;
  if (!response.intercept || response.is(Family::Target::location)) return 0;
  const std::vector<double>& w = d.options.sample_weight;
  const double mean = (w.empty() ? std::reduce(response.b.begin(), response.b.end())
                                 : std::transform_reduce(w.begin(), w.end(), response.b.begin(), 0.0)) /
                      d.total_weight();
  const bool amount = response.is(Family::Target::amount);
  const auto link = response.family->link.predictor;
  double sum = 0;
  double count = 0;
  for (Index i = 0; i < std::ssize(response.offset); i += 1 + response.rows / kSampledOffsets, ++count)
    sum += amount ? std::exp(response.offset[i]) : response.offset[i];
  const double offset = count == 0 ? 0 : amount ? std::log(sum / count) : sum / count;
  return (link ? link(amount ? mean : (1 + mean) / 2) : mean) - offset;
}

// The classes' are measured from the first.
std::vector<double> first_intercepts(const Definition& d) {
  if (d.response.outputs == 1 || !d.response.intercept) return {first_intercept(d)};
  const auto loss = d.response.loss(d.options.sample_weight);
  std::vector<double> intercepts(d.response.outputs);
  for (Index k = 1; k < d.response.outputs; ++k)
    intercepts[k] = loss->best_constant(k) - loss->best_constant(0);
  return intercepts;
}

RowSets sets_of(const Study& study) { return study.splits ? study.splits->partition() : RowSets{}; }

std::unique_ptr<Pass> make_pass(const Study& study, const BlockSource& source) {
  const Response& response = study.definition.response;
  if (response.is(Family::Target::classes)) return make_multinomial_pass(source, response, study.runtime);
  if (response.is(Family::Target::survival))
    return make_cox_pass(source, response, study.definition.options.sample_weight, sets_of(study),
                         study.runtime);
  return std::make_unique<Pass>(source, *response.family, response.function, study.runtime);
}

// The engine's iterations are over before anyone can hear of them.
bool replay(const Task& task, const Options& options, const Result& result) {
  const bool logs = task.logs && options.log;
  bool stopped = false;
  if (logs) options.log(table_header());
  for (const Progress& figures : result.history) {
    if (logs) options.log(table_row(figures));
    if (task.callback && figures.iteration > 0 && !stopped) stopped = task.callback(figures);
  }
  if (logs) options.log(table_footer(result));
  return stopped;
}

}  // namespace

std::unique_ptr<LaneRoute> LaneRoute::make(Study& study) {
  if (study.plan.route != Route::lanes) return nullptr;
  const Definition& d = study.definition;
  auto source =
      make_matrix_blocks({.matrix = d.matrix,
                          .response = d.response,
                          .weights = d.options.sample_weight,
                          .sets = sets_of(study),
                          .quadratic = d.response.family->bending(d.response.function).rate == 0,
                          .grouped = d.penalty.largest_block() > 1 || !d.response.family->evaluate_lanes},
                         study.runtime);
  if (!source) return nullptr;
  const Layout& layout = source->layout;
  // Any other route would read a binned column as a dense one.
  const Index dense =
      layout.dense - layout.head + std::count(layout.is_binned.begin(), layout.is_binned.end(), true);
  study.plan =
      d.plan(true, Outline::Rows{layout.coupled - layout.head,
                                 static_cast<double>(source->rows * dense) + source->sparse_entries});
  return study.plan.route == Route::lanes ? std::make_unique<LaneRoute>(study, std::move(source)) : nullptr;
}

LaneRoute::LaneRoute(Study& study, std::unique_ptr<BlockSource> source)
    : study_(study),
      source_(std::move(source)),
      pass_(make_pass(study, *source_)),
      engine_(*pass_, study.definition.response, study.definition.problem(study.plan).joint,
              study.definition.options.standardize, study.definition.total_weight(),
              first_intercepts(study.definition)) {}

Weighting LaneRoute::training_rows(Index split) {
  if (split == Task::kAllRows) return {};
  if (!study_.splits->partition().labels.empty()) return {.without = static_cast<std::int32_t>(split)};
  std::vector<float>& counts = counts_[split];
  if (counts.empty()) {
    counts.resize(source_->rows);
    for (const Index i : study_.splits->listed(split).training) ++counts[i];
  }
  return {.counts = counts.data()};
}

void LaneRoute::open(std::span<const Task* const> tasks) {
  std::vector<const Task*> fresh;
  std::vector<PathRequest> requests;
  for (const Task* task : tasks) {
    if (!paths_.try_emplace(task).second || task->response != &study_.definition.response) continue;
    fresh.push_back(task);
    requests.push_back({*task->penalty, training_rows(task->split), task->share, task->tol, task->inexact,
                        task->family ? task->family : task->penalty});
  }
  if (fresh.empty()) return;
  auto made = engine_.make_paths(requests);
  for (std::size_t k = 0; k < made.size(); ++k) paths_[fresh[k]] = std::move(made[k]);
}

std::optional<double> LaneRoute::dual_norm(const Task& task) {
  open(std::vector{&task});
  LanePath* path = paths_[&task].get();
  if (!path) return {};
  path->levels = {kInfinity};
  engine_.run({&path, 1}, [] {});
  return path->dual_norm;
}

std::optional<double> LaneRoute::least_loss(const Task& task) {
  LanePath* path = paths_[&task].get();
  return path && !path->given_up ? path->least_loss() : std::nullopt;
}

std::string LaneRoute::plan_text() const {
  return study_.plan.text() + "; " + std::to_string(pass_->count) +
         (pass_->count == 1 ? " pass" : " passes") + " so far";
}

void LaneRoute::deliver(Task& task, LanePath& path) {
  for (; !path.finished.empty() && !task.ended; path.finished.pop_front()) {
    Result& result = path.finished.front().result;
    result.model = task.response->model;
    if (task.split == Task::kAllRows) result.plan = plan_text();
    const bool stopped = replay(task, study_.definition.options, result);
    study_.deliver(task, {std::move(result), path.finished.front().loss}, study_.runtime.ranks);
    task.ended |= stopped;
  }
  if (task.ended) path.levels.clear();
}

// A fold that runs out of digits goes on as a path.
void LaneRoute::solve_absorbed(std::span<Task* const> tasks) {
  const Triangles* gram = engine_.gram();
  if (!gram || gram->sets == 1 || study_.score != Score::loss || !study_.splits->new_levels.empty()) return;
  std::vector<Task*> own;
  for (Task* task : tasks) {
    const LanePath* path = paths_[task].get();
    if (!path || path->given_up || !task->defers_x || !task->inexact) continue;
    const auto fold = absorbed_.find(task);
    if (task->fits.empty() ? AbsorbedFold::suits(path->unknowns())
                           : fold != absorbed_.end() && fold->second->solved() == std::ssize(task->fits))
      own.push_back(task);
  }
  Runtime& runtime = study_.runtime;
  for (Index first = 0; first < std::ssize(own) && !runtime.out_of_time(); first += runtime.team.size()) {
    const auto some =
        std::span(own).subspan(first, std::min<Index>(runtime.team.size(), std::ssize(own) - first));
    for (Task* task : some) absorbed_.try_emplace(task);
    runtime.team.for_each(std::ssize(some), kInfinity, [&](Index k, int) {
      Task& task = *some[k];
      auto& fold = absorbed_.at(&task);
      if (!fold) fold = std::make_unique<AbsorbedFold>(paths_.at(&task)->unknowns(), *gram, task.split);
      while (task.levels_to_come() > 0) {
        const auto losses = fold->solve(task.next_c(), task.tol, pass_->rounding());
        if (!losses) break;
        Result result{.x = {}, .c = task.next_c(), .status = Status::converged, .history = {}};
        result.support = Support{{}, study_.definition.columns};
        result.model = task.response->model;
        const double error = losses->held_out / study_.splits->held_weights()[task.split];
        study_.deliver(task, {std::move(result), losses->training, error}, runtime.ranks);
      }
    });
    for (const Task* task : some) runtime.work += absorbed_[task]->take_work();
  }
}

void LaneRoute::recover(const Task& task, Index level, Result& fit) const {
  const auto fold = absorbed_.find(&task);
  if (fold != absorbed_.end() && level < fold->second->solved()) fold->second->recover(level, fit);
}

void LaneRoute::solve(std::span<Task* const> tasks, FunctionRef<void()> waiting) {
  open(tasks);
  solve_absorbed(tasks);
  std::vector<Task*> own;
  std::vector<LanePath*> paths;
  std::vector<Unscored> folds;
  for (Task* task : tasks) {
    LanePath* path = paths_[task].get();
    if (!path || path->given_up) continue;
    for (std::size_t k = task->fits.size(); k < task->levels.size(); ++k)
      path->levels.push_back(task->levels[k] * task->share);
    own.push_back(task);
    paths.push_back(path);
    if (task->split != Task::kAllRows && task->scored && study_.splits->held_weights()[task->split] > 0)
      folds.push_back({task, std::ssize(task->fits)});
  }
  engine_.run(paths, [&] {
    for (std::size_t k = 0; k < own.size(); ++k) deliver(*own[k], *paths[k]);
    waiting();
  });
  pass_->deadline += kScoringGrace;
  score_by_gram(folds);
  const Response& response = study_.definition.response;
  const bool floored =
      study_.unpenalised && !response.is(Family::Target::location) && !response.is(Family::Target::survival);
  if (study_.score == Score::loss && !floored && !folds.empty() && study_.splits->new_levels.empty())
    score_by_passes(folds, true);
  score_by_passes(folds, false);
  pass_->deadline = study_.runtime.options.time_limit;
  for (std::size_t k = 0; k < own.size(); ++k) {
    if (own[k]->split == Task::kAllRows && !own[k]->fits.empty() && !paths[k]->given_up)
      own[k]->fits.back().result.plan = plan_text();
  }
  // The last fit is where another route would go on from.
  for (const auto& [task, first] : folds) {
    for (Index k = first; k + 1 < std::ssize(task->fits) && !task->keeps_x; ++k) {
      task->fits[k].result.x = std::vector<double>();
      task->fits[k].result.support = Support{{}, study_.definition.columns * response.outputs};
    }
  }
}

}  // namespace fpa
