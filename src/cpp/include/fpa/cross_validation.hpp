// What LinearSolver::cross_validate takes and returns.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <variant>
#include <vector>

#include "fpa/run.hpp"

namespace fpa {

/// Each is a weighted mean over the held-out rows, or over their pairs, and less is better.
enum class Score : std::uint8_t {
  loss,         ///< For Cox: the loss of the training and held-out rows, less that of the training rows.
  mae,          ///< |b - its predicted mean|, summed over the outputs. A class is 0 or 1.
  error,        ///< The share of wrong classes.
  auc,          ///< 1 - the area under the ROC curve, for two classes.
  concordance,  ///< 1 - Harrell's C within strata, for Cox.
};

/// A row that is listed twice counts twice.
struct Fold {
  std::vector<Index> training;
  std::vector<Index> held_out;
};

/// A number of folds, to which the rows are dealt after a shuffle, class by class or event by event; or a
/// label per row, each of which is held out in turn; or the folds themselves.
using Folds = std::variant<Index, std::vector<Index>, std::vector<Fold>>;

/// Called on the calling thread with the number of fits done, and of those planned so far.
using FitCounter = std::function<void(Index done, Index planned)>;

struct CrossValidationOptions {
  /// Empty: levels fall from c_max until no lower one can be clearly better.
  std::vector<double> cs;
  Folds folds = Index{10};
  std::uint64_t seed = 0;
  Score score = Score::loss;
  /// Proves each fold's fit to this tol. Without it, folds are solved only as far as the curve needs.
  std::optional<double> fold_tol;
  FitCounter progress;
  /// Tuned on the same folds, in place of the solver's own l1_ratio.
  std::vector<double> l1_ratios{};
  /// In place of `cs`: levels of its own for each of those.
  std::vector<std::vector<double>> cs_by_ratio{};
  bool rescale = true;     ///< Whether a fold's c, l1 and l2 are scaled by its share of the weight.
  bool keep = false;       ///< Whether to return CrossValidation::held_out.
  bool keep_fits = false;  ///< Whether to return CrossValidation::fold_fits.
  bool sparse = false;     ///< Whether the path is sparse. See Result::support.
  /// Whether to tune a blend of each fit with the unpenalised refit on its features. One process only.
  bool relax = false;
  /// For an unpenalised factor. By row: a label for its level, if the fold that holds the row out cannot
  /// learn that level's effect, and else -1. The rows of each label are scored with the intercept that suits
  /// them best, but not for Cox. With `keep`, fold_fits then has the fits at `best` and at `one_se`.
  std::vector<Index> new_levels{};
  /// Empty, or the columns that are held at zero in each fold, and last on all rows. Then a screening of the
  /// columns can be repeated without each fold's held-out rows. One process only.
  std::vector<std::vector<Index>> excluded{};
  /// Whether the default levels are fewer, and end as soon as the curve stops falling. That suits many
  /// overlapping columns, whose lowest levels cost most and only overfit.
  bool brisk = false;
};

struct CrossValidation {
  std::vector<double> cs;                   ///< From the largest down.
  std::vector<std::vector<double>> errors;  ///< By fold and level. NaN where a fold has no pair to rank.
  std::vector<double> mean;                 ///< Folds count by their held-out weight.
  std::vector<double> standard_error;
  Index best = 0;            ///< The level with the least mean.
  Index one_se = 0;          ///< The first level within one standard error of it.
  std::vector<Result> path;  ///< The fits to all rows, each solved to Options::tol.
  Index unconverged = 0;     ///< Fits of folds that ended short of their accuracy.
  double l1_ratio = 1;
  /// At `best`, each row's outputs in turn: the predictor u, with its offset, by the last fold that held the
  /// row out, or NaN. Cox's is measured from its mean over that fold's training rows.
  std::vector<double> held_out{};
  std::vector<double> held_out_one_se{};  ///< The same at `one_se`.
  /// By fold and level. They are sparse, and have no history.
  std::vector<std::vector<Result>> fold_fits{};
  /// With `relax`, the penalised fit's share in the winning blend: 1, 0.75, 0.5, 0.25 or 0. All else is then
  /// that blend's. A blend minimises nothing, so it has no gap; its status is that of the penalised fit.
  double blend = 1;
  /// The first so many levels have a refit, on all rows and in every fold. Later ones are not blended.
  Index relaxed_levels = 0;
};

}  // namespace fpa
