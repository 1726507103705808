// What a fitted linear model gives: predictions, scores and survival curves. Every table of numbers is row by
// row, and u is the predictor A x + intercept + offset. Bad input throws an InputError.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "fpa/cross_validation.hpp"
#include "fpa/loss.hpp"
#include "fpa/matrix_view.hpp"

namespace fpa {

struct Dimensions {
  Index rows = 0;
  Index cols = 0;
};

/// Checks all that can be checked of A without a pass over its entries.
Dimensions dimensions_of(const MatrixStack& A);

/// A x, where x has `outputs` values for each column. Of the options, it uses the threads and the interrupt.
std::vector<double> multiply(const MatrixStack& A, std::span<const double> x, Index outputs = 1,
                             const Options& options = {});

/// Histograms. `values` has equally many for each row, and `sets` a label under `n_sets`. The result has
/// their sums by column of A and by set, over the rows that lie in the column's own bins. It adds up over
/// rows.
std::vector<double> cell_sums(const BinnedView& A, std::span<const double> values,
                              std::span<const Index> sets, Index n_sets, const Options& options = {});

/// Each does nothing to a result that is already so. See Result::support.
void make_sparse(Result& result);
void make_dense(Result& result);

/// Throws if gamma is out of its bounds.
void check_penalty(const ConcavePenalty& penalty);

enum class Prediction : std::uint8_t {
  prediction,   ///< A mean or a quantile for each output, a class, or Cox's relative hazard.
  probability,  ///< One for each class.
  score,        ///< u itself.
};

/// For the rows of A. A result whose fit had an offset needs one: a value for each row, or for each row and
/// output. On several ranks, pass all the columns and the whole x.
std::vector<double> predict(const Result& result, const MatrixStack& A,
                            Prediction kind = Prediction::prediction, std::span<const double> offset = {},
                            const Options& options = {});

/// The same from u. If the model lists no classes, they are 0, 1 and so on. NaN gives NaN.
std::vector<double> predict(const ResponseModel& model, std::vector<double> u, Index outputs,
                            Prediction kind);

/// Rows whose response is known. It borrows the arrays, of which the last two may be empty.
struct Observations {
  ResponseModel model;  ///< With Cox's strata, if any. If it lists the classes, b may lack some.
  Index rows = 0;
  std::span<const double> b{};
  std::span<const double> sample_weight{};
  std::span<const double> offset{};  ///< Only for the null model: u has it already.
  /// For deviance_explained: whether no outcome counts as less likely than 1e-5, as in folds where a column
  /// has no penalty.
  bool floored = false;
};

/// How good a model is, where more is better. The null model has only intercepts and the offset.
enum class Measure : std::uint8_t {
  r2,                  ///< 1 - the squared error over the null model's, each summed over the outputs.
  deviance_explained,  ///< The same with the loss itself.
  accuracy,
  auc,
  concordance,  ///< Harrell's C, within strata.
};

/// The enumerator's name.
std::string_view to_string(Score score);
std::string_view to_string(Measure measure);

/// Those that apply to a loss. The first is the usual one.
std::vector<Score> scores_of(const LossFamily& family);
std::vector<Measure> measures_of(const LossFamily& family);

/// As cross_validate scores held-out rows, but that Cox's loss is these rows' own. NaN if there is no pair to
/// rank.
double score_of(Score score, const Observations& observed, std::span<const double> u);
double measure_of(Measure measure, const Observations& observed, std::span<const double> u);

/// The first and the second derivative of the weighted loss in each entry of u.
struct Derivatives {
  std::vector<double> slope;
  std::vector<double> curvature;
};

Derivatives derivatives_of(const Observations& observed, std::span<const double> u);

/// The null model's, one for each output. That of a class without weight is so far off that it does not
/// count.
std::vector<double> null_intercepts(const Observations& observed);

/// The cumulative hazard at u = 0 in one stratum, just after each time of death.
struct BaselineHazard {
  std::vector<double> times;
  std::vector<double> cumulative;
};

/// For Cox's model, in the sorted order of the strata. Centre u first if exp(u) might overflow.
std::vector<BaselineHazard> baseline_hazards(const Observations& observed, std::span<const double> u);

/// For each u and each time: the hazard summed up to it, and the probability of no event up to and with it.
std::vector<double> cumulative_hazards(const BaselineHazard& baseline, std::span<const double> u,
                                       std::span<const double> times);
std::vector<double> survival_curves(const BaselineHazard& baseline, std::span<const double> u,
                                    std::span<const double> times);

}  // namespace fpa
