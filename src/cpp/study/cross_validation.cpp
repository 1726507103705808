// Each value of l1_ratio has a task for each fold, and one for all rows.
#include "study/cross_validation.hpp"

#include <map>
#include <numeric>

#include "runtime/require.hpp"
#include "study/curve.hpp"
#include "study/distribution.hpp"
#include "study/grid.hpp"
#include "study/path_levels.hpp"
#include "study/relax.hpp"
#include "study/scores.hpp"
#include "study/task_loop.hpp"

namespace fpa {
namespace {

// The standard error of a mean loss is about the loss over the root of the row count. By default a fold's
// error is this share of that. Few rows count as more, since the best level must be right to 0.1% too.
constexpr double kFoldError = 0.05;
constexpr double kFewestFoldRows = 2500;
// The tol of a fold whose method has no estimate of that error.
constexpr double kFoldStationarity = 1e-4;
// A cross-validation is worth threads if a solve of this many times its size is.
constexpr double kFitsPerStudy = 1000;
// In least squares, up to this share of the rows are scored without an intercept for their new level. They
// cannot move the curve, and the others then need no pass.
constexpr double kFewNewRows = 1e-3;

// The tasks of one l1_ratio, and their curve.
struct Candidate {
  Penalty penalty;
  Task* all_rows = nullptr;
  Task* scout =
      nullptr;  // on all rows too, and solved beside the folds. Unless it is that task, it is inexact.
  std::vector<Task*> folds{};
  double first_level = 0;
  CrossValidation cv{};
  std::map<std::vector<Index>, Penalty> screened{};  // by the excluded columns
};

double least_mean(const CrossValidation& cv) { return std::fmin(cv.mean[cv.best], kInfinity); }

class Validation {
 public:
  Validation(const Definition& definition, const CrossValidationOptions& options, Runtime& runtime,
             bool winner_only)
      : d_(definition),
        options_(options),
        runtime_(runtime),
        splits_(definition, options.folds, options.seed),
        loop_(definition, runtime, options.progress, &splits_, options.score),
        winner_only_(winner_only),
        proves_last_(winner_only && options.l1_ratios.size() > 1 && !options.relax && !loop_.folds_follow() &&
                     definition.options.time_limit == kInfinity) {
    if (fits_new_levels()) splits_.new_levels = options.new_levels;
    require(options.excluded.empty() || std::ssize(options.excluded) == splits_.count() + 1,
            Argument{"excluded"}, " has ", options.excluded.size(),
            " lists; it needs one for each fold, and one for all rows");
    const std::vector<double> own{d_.penalty.l1_ratio()};
    for (const double ratio : options.l1_ratios.empty() ? own : options.l1_ratios) add_candidate(ratio);
  }

  std::vector<CrossValidation> run() {
    default_levels() ? solve_default_levels() : solve_given_levels();
    if (options_.relax) relax_all();
    const auto least = [](const Candidate& each) { return least_mean(each.cv); };
    const Candidate* winner = &*std::ranges::min_element(candidates_, {}, least);
    if (proves_last_) {
      winner->all_rows->levels = winner->cv.cs;
      loop_.solve();
    }
    std::vector<CrossValidation> found;
    for (Candidate& each : candidates_) {
      if (!winner_only_ || &each == winner) found.push_back(finish(each));
    }
    return found;
  }

 private:
  [[nodiscard]] bool default_levels() const { return options_.cs.empty() && options_.cs_by_ratio.empty(); }

  [[nodiscard]] bool fits_new_levels() const {
    const std::vector<Index>& labels = options_.new_levels;
    require(labels.empty() || std::ssize(labels) == d_.shape.rows, Argument{"new_levels"}, " has ",
            labels.size(), " labels, but ", Argument{"A"}, " has ", d_.shape.rows, " rows");
    const auto count = static_cast<double>(std::ranges::count_if(labels, [](Index own) { return own >= 0; }));
    const bool quadratic = d_.response.family->name == "squared";
    return !d_.response.is(Family::Target::survival) &&
           count > (quadratic ? kFewNewRows * static_cast<double>(d_.shape.rows) : 0);
  }

  void add_candidate(double ratio) {
    Candidate& added = candidates_.emplace_back(Candidate{d_.penalty.with_ratio(ratio)});
    added.cv.l1_ratio = ratio;
    added.cv.errors.resize(splits_.count());
    const auto penalty_of = [&](Index fit) {
      if (options_.excluded.empty() || options_.excluded[fit].empty()) return &added.penalty;
      const std::vector<Index>& columns = options_.excluded[fit];
      return &added.screened.try_emplace(columns, added.penalty.without(columns)).first->second;
    };
    added.all_rows =
        &loop_.add({.penalty = penalty_of(splits_.count()), .tol = d_.options.tol, .family = &added.penalty});
    const bool estimates = d_.automatic() && !d_.penalty.concave();
    const double tol = options_.fold_tol.value_or(
        estimates ? kFoldError / std::sqrt(static_cast<double>(d_.shape.rows) + kFewestFoldRows)
                  : kFoldStationarity);
    added.scout = proves_last_ ? &loop_.add({.penalty = penalty_of(splits_.count()),
                                             .tol = tol,
                                             .inexact = true,
                                             .family = &added.penalty})
                               : added.all_rows;
    for (Index fold = 0; fold < splits_.count(); ++fold) {
      added.folds.push_back(
          &loop_.add({.penalty = penalty_of(fold),
                      .split = fold,
                      .share = options_.rescale ? splits_.training_weight(fold) / splits_.total_weight() : 1,
                      .tol = tol,
                      .inexact = !options_.fold_tol,
                      .keeps_x = options_.keep || options_.keep_fits || options_.relax,
                      .defers_x = !options_.keep_fits && !options_.relax,
                      .family = &added.penalty}));
    }
  }

  void add_levels(Candidate& candidate, std::span<const double> levels) const {
    candidate.cv.cs.insert(candidate.cv.cs.end(), levels.begin(), levels.end());
    if (default_levels() || !proves_last_) candidate.scout->levels = candidate.cv.cs;
    for (Task* fold : candidate.folds) fold->levels = candidate.cv.cs;
  }

  void solve() {
    loop_.solve();
    const bool late = runtime_.out_of_time();
    for (Candidate& each : candidates_) {
      for (Index fold = 0; fold < splits_.count(); ++fold) {
        std::vector<double>& errors = each.cv.errors[fold];
        while (errors.size() < each.cv.cs.size())
          errors.push_back(each.folds[fold]->fits[errors.size()].error);
      }
      summarise(each.cv, splits_.held_weights());
      require(
          late || !std::isnan(each.cv.mean[0]),
          "no fold can be scored: each needs held-out rows with weight, and for a ranking, a pair to rank");
    }
  }

  void solve_given_levels() {
    for (std::size_t k = 0; k < candidates_.size(); ++k) {
      std::vector<double> levels = path_levels(
          options_.cs_by_ratio.empty() ? options_.cs : options_.cs_by_ratio[k], 0, [] { return 0.0; });
      std::ranges::sort(levels, std::greater());
      add_levels(candidates_[k], levels);
    }
    solve();
  }

  void solve_default_levels() {
    const double dual_norm = loop_.dual_norm(*candidates_.front().all_rows);
    for (Candidate& each : candidates_) {
      // Only with bounds can it depend on l1_ratio.
      const bool own = &each != &candidates_.front() && runtime_.ranks.any(d_.penalty.bounded());
      each.first_level = first_level(own ? loop_.dual_norm(*each.all_rows) : dual_norm, each.cv.l1_ratio);
    }
    std::vector<Candidate*> open;
    open.reserve(candidates_.size());
    for (Candidate& each : candidates_) open.push_back(&each);
    do {
      std::erase_if(open, [&](Candidate* each) { return !extend(*each); });
      solve();
    } while (!open.empty() && !runtime_.out_of_time());
  }

  // Returns whether there is another round.
  bool extend(Candidate& candidate) {
    const std::vector<Fitted>& fits = candidate.scout->fits;
    std::vector<double> losses;
    losses.reserve(fits.size());
    for (const Fitted& fit : fits) losses.push_back(fit.loss / splits_.total_weight());
    const double support =
        runtime_.ranks.sum(fits.empty() ? 0 : static_cast<double>(fits.back().result.x.size())) /
        static_cast<double>(d_.response.outputs);
    const auto least_loss = [&]() -> std::optional<double> {
      const std::optional<double> least = loop_.least_loss(*candidate.scout);
      return least ? std::optional(*least / splits_.total_weight()) : std::nullopt;
    };
    const std::vector<double> levels = next_levels(
        {.cv = candidate.cv,
         .held_weights = splits_.held_weights(),
         .losses = losses,
         .first = candidate.first_level,
         .wide = d_.columns > d_.shape.rows,
         .filled = 2 * support >= static_cast<double>(std::min(d_.columns, d_.shape.rows)),
         .scores_loss = options_.score == Score::loss,
         .classes = d_.response.is(Family::Target::two_classes) || d_.response.is(Family::Target::classes),
         .brisk = options_.brisk,
         .least_loss = least_loss});
    add_levels(candidate, levels);
    return !levels.empty();
  }

  // The fits on all rows come first, so that no fold goes beyond their last refit.
  void relax_all() {
    std::vector<Task*> tasks;
    tasks.reserve(candidates_.size());
    for (Candidate& each : candidates_) tasks.push_back(each.all_rows);
    std::vector<std::vector<Relaxed>> whole(tasks.size());
    loop_.visit(tasks, [&](Index k, const TaskRows& rows) {
      whole[k] = relax(*tasks[k], rows, std::ssize(tasks[k]->fits));
    });
    tasks.clear();
    for (Candidate& each : candidates_) tasks.insert(tasks.end(), each.folds.begin(), each.folds.end());
    std::vector<std::vector<Relaxed>> folds(tasks.size());
    loop_.visit(tasks, [&](Index k, const TaskRows& rows) {
      folds[k] = relax(*tasks[k], rows, std::ssize(whole[k / splits_.count()]));
    });
    for (std::size_t k = 0; k < candidates_.size(); ++k)
      choose_blend(candidates_[k], whole[k], std::span(folds).subspan(k * splits_.count(), splits_.count()));
  }

  // A level is blended only if every fold has scored its blends.
  void choose_blend(Candidate& candidate, std::span<const Relaxed> whole,
                    std::span<const std::vector<Relaxed>> folds) {
    CrossValidation& cv = candidate.cv;
    cv.relaxed_levels = std::ssize(whole);
    for (const auto& fold : folds) cv.relaxed_levels = std::min(cv.relaxed_levels, std::ssize(fold));
    if (runtime_.out_of_time()) cv.unconverged += std::ssize(whole) - cv.relaxed_levels;
    const CrossValidation plain = cv;
    std::optional<std::size_t> winner;
    for (std::size_t blend = 0; blend < kBlends.size(); ++blend) {
      CrossValidation curve = plain;
      for (std::size_t fold = 0; fold < folds.size(); ++fold) {
        for (Index level = 0; level < cv.relaxed_levels; ++level)
          curve.errors[fold][level] = folds[fold][level].figures[blend];
      }
      curve.mean.clear();
      curve.standard_error.clear();
      summarise(curve, splits_.held_weights());
      if (!(least_mean(curve) < least_mean(cv))) continue;
      cv = std::move(curve);
      cv.blend = kBlends[blend];
      winner = blend;
    }
    for (Index level = 0; winner && level < cv.relaxed_levels; ++level) {
      Result& fit = candidate.all_rows->fits[level].result;
      fit = blend_of(fit, whole[level].refit, cv.blend);
      fit.objective = whole[level].figures[*winner];
      for (std::size_t fold = 0; fold < folds.size(); ++fold) {
        Result& own = candidate.folds[fold]->fits[level].result;
        own = blend_of(own, folds[fold][level].refit, cv.blend);
      }
    }
  }

  // In the user's terms: a least-squares b has lost its centre and the offset.
  std::vector<double> held_out_predictors(const Candidate& candidate, Index level) {
    const Response& response = d_.response;
    const Index outputs = response.outputs;
    const std::vector<double>& offset = d_.options.offset;
    const bool owes_offset = response.offset.empty() && !offset.empty();
    std::vector<double> all(response.rows * outputs, kNaN);
    for (const Task* fold : candidate.folds) {
      if (std::isnan(fold->fits[level].loss)) continue;
      const std::vector<Index> rows = splits_.held_out(fold->split);
      const std::vector<double> u = loop_.held_out_predictor(*fold, loop_.fit_at(*fold, level));
      for (Index p = 0; p < std::ssize(u); ++p) {
        const Index k = p / std::ssize(rows);
        const Index i = rows[p % std::ssize(rows)];
        const double owed = owes_offset ? offset[offset.size() == all.size() ? i * outputs + k : i] : 0;
        all[i * outputs + k] = u[p] + response.centre[k] + owed;
      }
    }
    return all;
  }

  CrossValidation finish(Candidate& candidate) {
    CrossValidation& cv = candidate.cv;
    if (options_.keep) {
      cv.held_out = held_out_predictors(candidate, cv.best);
      cv.held_out_one_se = cv.one_se == cv.best ? cv.held_out : held_out_predictors(candidate, cv.one_se);
    }
    for (Task* fold : candidate.folds) {
      cv.unconverged +=
          std::ranges::count_if(fold->fits, [](const Fitted& f) { return !f.result.converged(); });
      if (options_.keep_fits) {
        cv.fold_fits.push_back(take_results(*fold, true));
      } else if (options_.keep && !options_.new_levels.empty()) {
        cv.fold_fits.push_back({loop_.fit_at(*fold, cv.best), loop_.fit_at(*fold, cv.one_se)});
      }
    }
    cv.path = take_results(*candidate.all_rows, options_.sparse);
    cv.path.back().history.back().work = runtime_.work;  // that of the whole call, folds too
    return std::move(cv);
  }

  const Definition& d_;
  const CrossValidationOptions& options_;
  Runtime& runtime_;
  Splits splits_;
  TaskLoop loop_;
  bool winner_only_;
  bool proves_last_;  // Only the winner's path is proved, once it is known.
  std::deque<Candidate> candidates_;
};

void check_ratios(const CrossValidationOptions& options) {
  const std::vector<double>& ratios = options.l1_ratios;
  for (Index k = 0; k < std::ssize(ratios); ++k)
    require(ratios[k] >= 0 && ratios[k] <= 1, Argument{"l1_ratios", k}.is(ratios[k]),
            "; it must be in [0, 1]");
  const std::size_t grids = options.cs_by_ratio.size();
  require(grids == 0 || grids == std::max<std::size_t>(ratios.size(), 1), "cs has ", grids,
          " rows, but l1_ratios has ", ratios.size(), " values");
  for (const std::vector<double>& cs : options.cs_by_ratio) require(!cs.empty(), "a row of cs is empty");
}

void require_same_folds(Ranks& ranks, const CrossValidationOptions& options) {
  if (ranks.alone()) return;
  require_same(ranks, "cs", options.cs);
  require_same(ranks, "l1_ratios", options.l1_ratios);
  for (const std::vector<double>& cs : options.cs_by_ratio) require_same(ranks, "cs", cs);
  std::vector<double> figures{static_cast<double>(options.keep), static_cast<double>(options.seed),
                              static_cast<double>(options.score), static_cast<double>(options.brisk),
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
  require_same(ranks, "folds, seed, score, keep or fold_tol", figures);
}

}  // namespace

std::vector<CrossValidation> cross_validate(const Definition& definition,
                                            const CrossValidationOptions& options, bool winner_only) {
  std::vector<CrossValidation> found;
  Runtime::run(definition.options, definition.size() * kFitsPerStudy, [&](Runtime& runtime) {
    check_score(options.score, definition.response);
    check_ratios(options);
    require(!options.relax || runtime.ranks.alone(), Argument{"relax"}, " needs all columns in one process");
    require(options.excluded.empty() || runtime.ranks.alone(), Argument{"excluded"},
            " needs all columns in one process");
    const double tol = options.fold_tol.value_or(0);
    require(tol >= 0 && tol < kInfinity, Argument{"fold_tol"}.is(tol), "; it must be finite and >= 0");
    require_same_folds(runtime.ranks, options);
    found = Validation(definition, options, runtime, winner_only).run();
  });
  return found;
}

}  // namespace fpa
