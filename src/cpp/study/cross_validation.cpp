// A fold is the whole of A with zero weights, so nothing is copied and its held-out predictions come with its
// fit. The folds and the path on all rows are tasks. Each runs on one thread, so results do not depend on how
// many there are.
#include "study/cross_validation.hpp"

#include <atomic>
#include <numeric>

#include "runtime/require.hpp"
#include "study/curve.hpp"
#include "study/distribution.hpp"
#include "study/held_out.hpp"
#include "study/path_levels.hpp"
#include "study/scores.hpp"

namespace fpa {
namespace {

// The standard error of a mean loss is about the loss over the root of the row count. By default a fold's KKT
// residual is this share of that. Few rows count as more, since the best level must be right to 0.1% too.
constexpr double kFoldResidual = 0.05;
constexpr double kFewestFoldRows = 2500;
// A fold whose own error is this many levels past its least, and this much above it, is far from the best
// level. Its KKT residual may be this many times as large.
constexpr Index kLevelsPastLeast = 10;
constexpr double kRisen = 1.05;
constexpr double kFarSlack = 5;
// At the first levels the folds hardly differ, so the standard error is tiny; and steps cost little.
constexpr std::size_t kFirstLevels = 5;
constexpr double kFirstSlack = 0.1;
// The tol of a fold that has no KKT residual to go by.
constexpr double kFoldStationarity = 1e-4;
// A cross-validation is worth threads if a solve of this many times its size is.
constexpr double kFitsPerStudy = 1000;

double slack_after(std::span<const double> errors) {
  if (errors.size() < kFirstLevels) return kFirstSlack;
  const auto least = std::ranges::min_element(errors);
  return errors.end() - least > kLevelsPastLeast && errors.back() > kRisen * *least ? kFarSlack : 1;
}

FoldFit sparse_fit(const Result& result) {
  FoldFit fit{{}, {}, result.intercepts.empty() ? std::vector{result.intercept} : result.intercepts};
  for (Index p = 0; p < std::ssize(result.x); ++p) {
    if (result.x[p] == 0) continue;
    fit.places.push_back(p);
    fit.values.push_back(result.x[p]);
  }
  return fit;
}

class Study {
 public:
  Study(const Definition& definition, const StudyOptions& options, Runtime& runtime)
      : d_(definition),
        options_(options),
        runtime_(runtime),
        splits_(definition, options.folds, options.seed),
        design_(design_for_paths(definition, runtime)),
        reduces_(Moments::pay(definition, runtime.ranks)),
        states_(splits_.count() + 1),
        held_weights_(splits_.count()) {
    const std::vector<double>& w = d_.options.sample_weight;
    total_weight_ = w.empty() ? static_cast<double>(d_.shape.rows) : std::accumulate(w.begin(), w.end(), 0.0);
    by_fold_ = reduces_ && !splits_.partition().labels.empty() && Moments::fit(d_, splits_.count());
    if (reduces_) {
      moments_.emplace(d_, *design_.storage, w, by_fold_ ? splits_.partition() : RowSets{});
    } else {
      design_.storage->scan({}, std::vector<double>(d_.shape.rows), false,
                            d_.automatic() && d_.response.outputs == 1);
    }
    cv_.errors.resize(splits_.count());
    if (options.keep_fits) cv_.fits.resize(splits_.count());
  }

  StudyResult run() {
    if (!options_.cs.empty()) {
      std::vector<double> levels = path_levels(options_.cs, 0, [] { return 0.0; });
      std::ranges::sort(levels, std::greater());
      solve(levels);
    } else {
      const auto storage = design_.storage->share(runtime_);
      const double first = all_rows(*storage).first_level();
      const double columns = runtime_.ranks.sum(static_cast<double>(d_.shape.cols));
      const auto rows = static_cast<double>(d_.shape.rows);
      for (std::vector<double> levels;
           !(levels = next_levels(cv_, held_weights_, losses_, first,
                                  2 * support() >= std::min(columns, rows), columns > rows))
                .empty();) {
        solve(levels);
        if (runtime_.out_of_time()) break;
      }
    }
    cv_.unconverged = unconverged_;
    return std::move(cv_);
  }

 private:
  Path all_rows(Storage& storage) const {
    return {d_, storage, d_.options.sample_weight, 1,
            reduces_ ? moments_->reduce(storage.runtime(), -1) : nullptr};
  }

  // Of the last fit to all rows, per output.
  double support() {
    if (cv_.path.empty()) return 0;
    const auto count = std::ranges::count_if(cv_.path.back().x, [](double x) { return x != 0; });
    return runtime_.ranks.sum(static_cast<double>(count)) / static_cast<double>(d_.response.outputs);
  }

  // The path on all rows is the longest task, so it comes first.
  void solve(std::span<const double> levels) {
    cv_.cs.insert(cv_.cs.end(), levels.begin(), levels.end());
    const Index tasks = splits_.count() + 1;
    const auto report = [&] {
      if (options_.progress) options_.progress(done_, tasks * std::ssize(cv_.cs));
    };
    Options of_all = d_.options;  // NOLINT(cppcoreguidelines-slicing)
    of_all.log = nullptr;         // the threads' tables would mix
    Options of_folds = of_all;
    const bool guesses = d_.automatic() && !d_.penalty.concave();
    of_folds.tol = options_.fold_tol.value_or(
        guesses ? kFoldResidual / std::sqrt(static_cast<double>(d_.shape.rows) + kFewestFoldRows)
                : kFoldStationarity);
    runtime_.run_tasks(
        tasks, [&](Index task) -> const Options& { return task == 0 ? of_all : of_folds; },
        [&](Index task, Runtime& runtime) {
          const auto storage = design_.storage->share(runtime);
          task == 0 ? solve_all_rows(levels, *storage) : solve_fold(task - 1, levels, *storage);
        },
        report);
    report();
    cv_.path.back().history.back().work = runtime_.work;  // that of the whole call, folds too
    summarise(cv_, held_weights_);
  }

  void solve_all_rows(std::span<const double> levels, Storage& storage) {
    Path path = all_rows(storage);
    if (!cv_.path.empty()) path.resume(std::move(states_.back()));
    for (Index k = 0; k < std::ssize(levels); ++k, ++done_) {
      const double since = cv_.path.empty() ? 0 : storage.runtime().elapsed();
      cv_.path.push_back(path.solve({levels[k], {}, since, std::ssize(levels) - k - 1}));
      losses_.push_back(path.loss());
    }
    if (options_.cs.empty()) states_.back() = path.state();
  }

  void solve_fold(Index fold, std::span<const double> levels, Storage& storage) {
    Runtime& runtime = storage.runtime();
    const std::vector<double> weights = splits_.training_weights(fold);
    const double share =
        options_.rescale ? std::accumulate(weights.begin(), weights.end(), 0.0) / total_weight_ : 1;
    std::unique_ptr<Reduced> reduced;
    if (reduces_)
      reduced =
          by_fold_ ? moments_->reduce(runtime, fold) : Moments(d_, storage, weights).reduce(runtime, -1);
    Path path(d_, storage, weights, share, std::move(reduced));
    const HeldOut held_out(d_, splits_, fold, options_.score, weights, by_fold_ ? &*moments_ : nullptr);
    held_weights_[fold] = held_out.weight();
    if (!cv_.errors[fold].empty()) path.resume(std::move(states_[fold]));
    for (Index k = 0; k < std::ssize(levels); ++k, ++done_) {
      const Result result = path.solve({levels[k] * share,
                                        {},
                                        0,
                                        std::ssize(levels) - k - 1,
                                        true,
                                        !options_.fold_tol,
                                        options_.keep_fits,
                                        options_.score == Score::loss ? slack_after(cv_.errors[fold]) : 1});
      unconverged_ += result.converged() ? 0 : 1;
      cv_.errors[fold].push_back(held_out.score(result, path, storage));
      if (options_.keep_fits) cv_.fits[fold].push_back(sparse_fit(result));
    }
    if (options_.cs.empty()) states_[fold] = path.state();
  }

  const Definition& d_;
  const StudyOptions& options_;
  Runtime& runtime_;
  Splits splits_;
  Design design_;
  bool reduces_;
  bool by_fold_ = false;  // the moments are those of each fold's held-out rows
  std::optional<Moments> moments_;
  double total_weight_ = 0;
  std::vector<PathState> states_;  // by fold, and then for all rows
  std::vector<double> held_weights_;
  std::vector<double> losses_;  // of the fits to all rows
  std::atomic<Index> done_ = 0;
  std::atomic<Index> unconverged_ = 0;
  StudyResult cv_;
};

void require_same_folds(Ranks& ranks, const CrossValidationOptions& options) {
  if (ranks.alone()) return;
  require_same(ranks, "cs", options.cs);
  std::vector<double> figures{static_cast<double>(options.seed), static_cast<double>(options.score),
                              options.fold_tol.value_or(-1)};
  const auto add = [&](const std::vector<Index>& values) {
    figures.insert(figures.end(), values.begin(), values.end());
  };
  if (const auto* count = std::get_if<Index>(&options.folds)) add({*count});
  if (const auto* labels = std::get_if<std::vector<Index>>(&options.folds)) add(*labels);
  if (const auto* lists = std::get_if<std::vector<Fold>>(&options.folds)) {
    for (const Fold& fold : *lists) {
      add(fold.training);
      add(fold.held_out);
    }
  }
  require_same(ranks, "folds, seed, score or fold_tol", figures);
}

}  // namespace

StudyResult cross_validate(const Definition& definition, const StudyOptions& options) {
  StudyResult result;
  Runtime::run(definition.options, definition.size() * kFitsPerStudy, [&](Runtime& runtime) {
    check_score(options.score, definition.response);
    const double tol = options.fold_tol.value_or(0);
    require(tol >= 0 && tol < kInfinity, "fold_tol is ", tol, "; it must be finite and >= 0");
    require_same_folds(runtime.ranks, options);
    result = Study(definition, options, runtime).run();
  });
  return result;
}

}  // namespace fpa
