// Stability selection: a task for each half-sample.
#include <algorithm>
#include <numeric>
#include <random>

#include "inference/clusters.hpp"
#include "inference/inference.hpp"
#include "runtime/require.hpp"
#include "study/path_levels.hpp"
#include "study/task_loop.hpp"

namespace fpa {
namespace {

// With q^2 this share of p, one false selection is expected at the highest cutoff.
constexpr double kSquaredSize = 0.8;
constexpr double kLowestCutoff = 0.6;
constexpr double kHighestCutoff = 0.9;
// A half-sample's noise is larger than that of all rows, so its path begins above their c_max.
constexpr double kFirstHalfLevel = 1.5;
constexpr double kHalfLevelStep = 0.88;
constexpr double kLastHalfLevel = 1e-4;
constexpr double kHalfTol = 2e-4;
// Only the end of a path counts. So after the first pair, each begins this many levels before the earlier end
// of those two. One that has too many features there goes back by the second number.
constexpr Index kLevelsBeforeEnd = 1;
constexpr Index kLevelsBack = 3;
// A path that ends before this share of the columns does not repay a Gram matrix of them all.
constexpr double kFewColumns = 0.25;
// But on so few columns, the lanes' shared passes gain more than that matrix costs.
constexpr Index kNarrowForLanes = 200;
// The half-samples of one task loop list at most so many rows between them.
constexpr Index kMostListedRows = 20'000'000;

// Shuffles the clusters, and deals them out in the order of their share of a class or of the events.
class Dealer {
 public:
  Dealer(const Definition& d, const Clusters& clusters, std::uint64_t seed)
      : rows_(d.shape.rows), clusters_(clusters), generator_(seed), kinds_(clusters.count()) {
    const Response& response = d.response;
    if (response.is(Family::Target::location)) return;
    std::vector<double> kinds(response.b.end() - rows_, response.b.end());
    if (response.is(Family::Target::amount))
      std::ranges::replace_if(kinds, [](double b) { return b > 0; }, 1);
    std::ranges::transform(clusters.sums(kinds), clusters.sums(std::vector<double>(rows_, 1)), kinds_.begin(),
                           std::divides());
  }

  void add_pair(std::vector<Fold>& halves) {
    std::vector<Index> order(clusters_.count());
    std::iota(order.begin(), order.end(), 0);
    for (Index k = clusters_.count() - 1; k > 0; --k) std::swap(order[k], order[generator_() % (k + 1)]);
    order.resize(order.size() / 2 * 2);
    std::ranges::stable_sort(order, {}, [&](Index k) { return kinds_[k]; });
    std::vector<int> sides(clusters_.count(), -1);
    for (std::size_t k = 0; k < order.size(); k += 2) {
      sides[order[k]] = static_cast<int>(generator_() % 2);
      sides[order[k + 1]] = 1 - sides[order[k]];
    }
    Fold half;
    for (Index i = 0; i < rows_; ++i) {
      const int side = clusters_.of(i) < 0 ? -1 : sides[clusters_.of(i)];
      if (side >= 0) (side == 0 ? half.training : half.held_out).push_back(i);
    }
    halves.push_back({half.held_out, half.training});
    halves.push_back(std::move(half));
  }

 private:
  Index rows_;
  const Clusters& clusters_;
  std::mt19937_64 generator_;
  std::vector<double> kinds_;  // by cluster
};

// Counts what the half-samples select.
class Tally {
 public:
  explicit Tally(const Definition& d)
      : outputs_(d.response.outputs),
        blocks_(d.shape.cols, -1),
        by_column_(d.shape.cols),
        by_block_(d.penalty.blocks()) {
    for (Index i = 0; i < d.penalty.blocks(); ++i) {
      const BlockPenalty h = d.penalty.block(i, 1);
      if (d.penalty.weight(i) == 0) unpenalised += h.size;
      if (d.penalty.weight(i) == 0 || (h.low(0) == 0 && h.high(0) == 0 && h.size == 1)) continue;
      ++candidates;
      for (Index p = d.penalty.start(i); p < d.penalty.start(i + 1); ++p) blocks_[d.penalty.column(p)] = i;
    }
  }

  // Counts the last fit before the first that has more than `most` blocks. Returns how many came before that.
  Index add(const Task& task, Index most) {
    std::vector<Index> columns;
    std::vector<Index> blocks;
    Index fits = 0;
    for (const Fitted& fit : task.fits) {
      require(fit.result.status != Status::time_limit, Argument{"time_limit"},
              " ran out before all half-samples were fitted");
      std::vector<Index> own = distinct(fit.result.support->places, [&](Index p) { return p / outputs_; });
      std::vector<Index> own_blocks = distinct(own, [&](Index j) { return blocks_[j]; });
      if (std::ssize(own_blocks) > most) break;
      columns = std::move(own);
      blocks = std::move(own_blocks);
      ++fits;
    }
    for (const Index j : columns) ++by_column_[j];
    for (const Index i : blocks) ++by_block_[i];
    return fits;
  }

  [[nodiscard]] Stability summary(Index halves) const {
    const auto total = static_cast<double>(halves);
    Stability found{.shares = by_column_, .halves = halves, .candidates = candidates};
    for (double& share : found.shares) share /= total;
    found.mean_size = std::accumulate(by_block_.begin(), by_block_.end(), 0.0) / total;
    const double square = found.mean_size * found.mean_size / static_cast<double>(candidates);
    found.cutoff = std::clamp(std::ceil(50 * (1 + square)) / 100, kLowestCutoff, kHighestCutoff);
    found.bound = square / (2 * found.cutoff - 1);
    found.stable = std::ranges::count_if(by_block_, [&](double n) { return n / total >= found.cutoff; });
    return found;
  }

  Index candidates = 0;   // blocks
  Index unpenalised = 0;  // columns

 private:
  // The images that are not negative.
  static std::vector<Index> distinct(std::span<const Index> values, FunctionRef<Index(Index)> image) {
    std::vector<Index> all;
    for (const Index value : values) {
      if (image(value) >= 0) all.push_back(image(value));
    }
    std::ranges::sort(all);
    all.erase(std::unique(all.begin(), all.end()), all.end());
    return all;
  }

  Index outputs_;
  std::vector<Index> blocks_;  // by column; -1 if it is no candidate
  std::vector<double> by_column_;
  std::vector<double> by_block_;
};

std::vector<double> half_levels(double c_max, double c) {
  require(c_max < kInfinity, "c_max is infinite, so stability has no path to follow");
  const double last = std::max(c, kLastHalfLevel * c_max);
  std::vector<double> levels{kFirstHalfLevel * c_max};
  while (levels.back() > last) levels.push_back(levels.back() * kHalfLevelStep);
  levels.back() = last;
  return levels;
}

// Fits the half-samples of one task loop, and counts them in the tally.
class HalfPaths {
 public:
  HalfPaths(const Definition& d, const Splits& splits, Runtime& runtime, Tally& tally, Index most)
      : d_(d), splits_(splits), loop_(d, runtime, silent_, &splits), tally_(tally), most_(most) {
    const double dual_norm = loop_.dual_norm(loop_.add({.tol = d.options.tol}));
    levels_ = half_levels(first_level(dual_norm, d.penalty.l1_ratio()), d.c.value_or(0));
  }

  void run(FunctionRef<void(Index)> report) {
    const Index count = std::ssize(levels_);
    const Task& one = add(0, {0, count});
    const Task& other = add(1, {0, count});
    loop_.solve();
    const Index reached = std::min(tally_.add(one, most_), tally_.add(other, most_));
    Range levels{std::max<Index>(reached - 1 - (reached < count ? kLevelsBeforeEnd : 0), 0), count};
    std::vector<Index> open(splits_.count() - 2);
    std::iota(open.begin(), open.end(), 2);
    for (; !open.empty() && levels.size() > 0;
         levels = {std::max<Index>(levels.begin - kLevelsBack, 0), levels.begin}) {
      report(splits_.count() - std::ssize(open));
      std::vector<const Task*> tasks;
      for (const Index half : std::exchange(open, {})) tasks.push_back(&add(half, levels));
      loop_.solve();
      for (const Task* task : tasks) {
        if (tally_.add(*task, most_) == 0) open.push_back(task->split);
      }
    }
  }

 private:
  const Task& add(Index half, Range levels) {
    return loop_.add({.split = half,
                      .share = splits_.training_weight(half) / splits_.total_weight(),
                      .tol = kHalfTol,
                      .inexact = true,
                      .max_features = tally_.unpenalised + most_ * d_.penalty.largest_block(),
                      .scored = false,
                      .levels = {levels_.begin() + levels.begin, levels_.begin() + levels.end}});
  }

  const Definition& d_;
  const Splits& splits_;
  FitCounter silent_;
  TaskLoop loop_;
  Tally& tally_;
  Index most_;
  std::vector<double> levels_;
};

}  // namespace

Stability find_stability(const Definition& d, const StabilityOptions& options, Runtime& runtime) {
  require(options.halves >= 2, Argument{"halves"}.is(static_cast<double>(options.halves)),
          "; it must be >= 2");
  require(d.penalty.l1_ratio() > 0 || d.options.l1 > 0, Argument{"l1_ratio"},
          " is 0, which selects every feature, so stability has no meaning");
  const Clusters clusters(d, options.clusters);
  require(clusters.count() >= 4, "stability needs 4 or more ", clusters.shared() ? "clusters" : "rows",
          ", but there are ", clusters.count());
  Tally tally(d);
  require(tally.candidates > 0, "stability needs a feature that is penalised");
  const auto usual = static_cast<Index>(std::sqrt(kSquaredSize * static_cast<double>(tally.candidates)));
  const Index most = std::clamp<Index>(std::max(usual, options.least_size), 1, clusters.rows() / 4);
  const Index halves = options.halves + options.halves % 2;

  Dealer dealer(d, clusters, options.seed);
  Definition planned = d;
  const Plan plan = d.plan(true);
  if (!d.forced && (plan.route == Route::lanes ? d.shape.cols > kNarrowForLanes : plan.gram) &&
      static_cast<double>(tally.unpenalised + most) < kFewColumns * static_cast<double>(d.shape.cols))
    planned.forced = Route::sweeps;
  for (Index done = 0; done < halves;) {
    std::vector<Fold> lists;
    do dealer.add_pair(lists);
    while (done + std::ssize(lists) < halves && std::ssize(lists) * d.shape.rows < kMostListedRows);
    const Folds folds = std::move(lists);
    const Splits splits(d, folds, 0);
    HalfPaths(planned, splits, runtime, tally, most).run([&](Index more) {
      if (options.progress) options.progress(done + more, halves);
    });
    done += splits.count();
  }
  return tally.summary(halves);
}

}  // namespace fpa
