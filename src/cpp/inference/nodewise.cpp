#include "inference/nodewise.hpp"

#include <algorithm>
#include <numeric>

#include "study/task_loop.hpp"

namespace fpa {
namespace {

// The level is the root of this times log(p) / n, in units of the residual's spread. At 2 hardly any noise
// would enter. But a needless control costs one degree of freedom, and a missing one a bias.
constexpr double kNodeLevel = 1.2;
// A node gets another level while its residual's spread has fallen to this share of what the last assumed.
constexpr double kNodeFall = 0.8;
constexpr int kMostNodeRounds = 4;
constexpr double kNodeTol = 1e-3;
constexpr double kMostNeighbours = 0.25;  // of the rows
// The responses and penalties of one task loop hold about so many numbers.
constexpr Index kBatchNumbers = 4'000'000;
constexpr Index kLeastBatch = 16;

// Centred, and with a spread of 1.
std::vector<double> unit_column(const Matrix& matrix, Index j, std::span<const double> w, bool centred) {
  ColumnBuffer buffer;
  std::vector<double> a(w.size());
  const Range rows{0, std::ssize(a)};
  matrix.column(j, buffer).expand(rows, a.data());
  const double total = std::accumulate(w.begin(), w.end(), 0.0);
  const double mean = centred ? sum_over(rows, [&](Index i) { return w[i] * a[i]; }) / total : 0;
  const double square = sum_over(rows, [&](Index i) { return w[i] * (a[i] - mean) * (a[i] - mean); });
  for (double& value : a) value = square > 0 ? (value - mean) * std::sqrt(total / square) : 0;
  return a;
}

// `options` holds the unusable columns at zero.
void solve_nodes(const Definition& d, Matrix& matrix, LinearOptions& options, double columns,
                 std::span<Node> nodes) {
  const std::span<const double> w = d.options.sample_weight;
  const double total = std::accumulate(w.begin(), w.end(), 0.0);
  const FitCounter silent;
  std::deque<Response> responses;
  std::deque<Penalty> penalties;
  std::vector<Task*> tasks;
  TaskLoop loop(d, matrix.runtime(), silent);
  for (const Node& node : nodes) {
    const bool centred = d.response.intercept;
    responses.emplace_back(LossFunction{}, d.shape.rows, unit_column(matrix, node.column, w, centred), w,
                           centred);
    const double weight = std::exchange(options.penalty_weight[node.column], kInfinity);
    penalties.emplace_back(d.shape.cols, std::span<const Index>(), options);
    options.penalty_weight[node.column] = weight;
    tasks.push_back(
        &loop.add({.response = &responses.back(),
                   .penalty = &penalties.back(),
                   .tol = kNodeTol,
                   .inexact = true,
                   .max_features = static_cast<Index>(kMostNeighbours * node.rows) + 1,
                   .levels = {2 * total * std::sqrt(kNodeLevel * std::log(columns) / node.rows)}}));
  }
  loop.solve();
  for (int round = 1; round < kMostNodeRounds; ++round) {
    for (Task* task : tasks) {
      if (task->ended) continue;
      const double level = task->levels.front() * std::sqrt(task->fits.back().loss / total);
      if (level > 0 && level < kNodeFall * task->levels.back()) task->levels.push_back(level);
    }
    loop.solve();
  }
  for (std::size_t k = 0; k < nodes.size(); ++k) {
    if (!tasks[k]->fits.empty()) nodes[k].others = tasks[k]->fits.back().result.support->places;
  }
}

}  // namespace

void find_neighbours(const Definition& definition, Matrix& matrix, std::span<const double> w,
                     std::span<const Index> usable, std::span<Node> nodes, const FitCounter& progress) {
  if (usable.size() < 2) return;
  const Shape& shape = definition.shape;
  LinearOptions options;
  static_cast<Options&>(options) = definition.options;
  options.fit_intercept = definition.response.intercept || definition.response.is(Family::Target::survival);
  options.sample_weight.assign(w.begin(), w.end());
  options.standardize = true;
  Definition squares = *define(definition.matrix, std::vector<double>(shape.rows), {}, {}, {}, options);
  // Each fit has few columns and a response of its own, so no Gram matrix of all columns pays.
  squares.forced = squares.plan(true).sketch ? Route::sketch : Route::sweeps;

  options.penalty_weight.assign(shape.cols, kInfinity);
  for (const Index j : usable) options.penalty_weight[j] = 1;
  const Index batch = std::max(kBatchNumbers / (shape.rows + 3 * shape.cols), kLeastBatch);
  const Index count = std::ssize(nodes);
  for (Index first = 0; first < count; first += batch) {
    if (progress) progress(first, count);
    solve_nodes(squares, matrix, options, static_cast<double>(usable.size()),
                nodes.subspan(first, std::min(batch, count - first)));
  }
}

}  // namespace fpa
