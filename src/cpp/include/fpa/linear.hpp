// Penalised linear models. With u = A x + intercept + offset and z_j = s_j x_j, minimise
//
//   V(x) = sum_j w_j loss(u_j, b_j) + c sum_i p_i (r |z_i|_2 + (1 - r) |z_i|_2^2 / 2) + l1 |z|_1 + l2 |z|_2^2
//
// over lower <= x <= upper, where a block z_i is one coordinate or a group. Bad input throws
// std::invalid_argument.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <variant>
#include <vector>

#include "fpa/cross_validation.hpp"
#include "fpa/inference.hpp"
#include "fpa/loss.hpp"
#include "fpa/matrix_view.hpp"
#include "fpa/method.hpp"
#include "fpa/run.hpp"

namespace fpa {

enum class Algorithm : std::uint8_t {
  automatic,  ///< The working-set method.
  paper,      ///< The paper's section "Numerical Results".
  // The paper's baselines, for the Lasso with no intercept and no sample weights.
  fista,
  fista_scaled,  ///< FISTA in the variables that give every column the norm 1.
  grock,
  gauss_seidel,
  admm,
};

/// An empty vector takes the default.
struct LinearOptions : Options {
  bool fit_intercept = false;          ///< The intercept is neither penalised nor bounded.
  std::vector<double> sample_weight;   ///< w: one per row.
  std::vector<double> penalty_weight;  ///< p: one per block, in sorted label order. Infinity holds it at 0.
  double l1 = 0;
  double l2 = 0;
  std::vector<double> lower;  ///< One value for all columns, or one each.
  std::vector<double> upper;
  std::variant<Algorithm, Method> method = Algorithm::automatic;
  Index grock_coordinates = 1;  ///< GRock's P: coordinates moved per iteration. Above 1 it may diverge.
  double l1_ratio = 1;          ///< r
  /// Whether s_j is column j's weighted standard deviation, and a constant column is held at 0. Else s = 1.
  bool standardize = false;
  std::vector<double> offset{};  ///< One per row, or each row's outputs in turn.
  /// Whether a column's K coefficients are one block. By default true for least squares, else false.
  std::optional<bool> grouped{};
  std::optional<ConcavePenalty> penalty{};  ///< Then the gap is NaN, and runs stop on stationarity.
};

struct PathOptions {
  std::vector<double> cs;
  Callback callback{};
  /// The path ends before the first level at which more columns than this have a coefficient that is not
  /// zero.
  Index max_features = std::numeric_limits<Index>::max();
  bool sparse = false;  ///< See Result::support.
  FitCounter progress{};
};

/// Borrows A and copies everything else. Each call reads A afresh and checks its values in its first pass,
/// so calls share no state and may run at the same time. With Options::comm every call is collective.
class LinearSolver {
 public:
  /// Only run() needs c. `groups` holds one label per column, in any order, or is empty.
  LinearSolver(const MatrixStack& A, std::span<const double> b, std::optional<double> c = {},
               LossFunction loss = {}, std::span<const Index> groups = {}, LinearOptions options = {});

  /// Solves from x0, moved into the bounds; from zero if x0 is empty.
  [[nodiscard]] Result run(std::span<const double> x0 = {}, const Callback& callback = {}) const;

  /// One warm-started result per value of `cs`, in the order given. Empty: 100 values on a log scale from
  /// c_max down to the solver's c, or to c_max / 1000 if c is not between 0 and c_max. A callback that
  /// stops ends the path at that point.
  [[nodiscard]] std::vector<Result> path(std::span<const double> cs = {},
                                         const Callback& callback = {}) const;

  /// The same, with more options.
  [[nodiscard]] std::vector<Result> path_with(const PathOptions& options) const;

  /// The held-out score of each level, and the path on all rows. With several values of l1_ratio, those of
  /// the one that reaches the least mean.
  [[nodiscard]] CrossValidation cross_validate(const CrossValidationOptions& options = {}) const;
  /// The same for every value of l1_ratio, in the order given.
  [[nodiscard]] std::vector<CrossValidation> cross_validate_each(const CrossValidationOptions& options) const;

  /// How often each column is selected on half of the rows.
  [[nodiscard]] Stability stability(const StabilityOptions& options = {}) const;
  /// Estimates, intervals and p-values that allow for the selection, for one output. They do not depend on c.
  /// Columns with a penalty_weight of 0 are always adjusted for.
  [[nodiscard]] Intervals intervals(const IntervalOptions& options = {}) const;

  /// The least c at which every penalised block is zero, or as near zero as its bounds allow.
  [[nodiscard]] double c_max() const;

  struct Definition;

 protected:
  explicit LinearSolver(std::shared_ptr<const Definition> definition);

 private:
  std::shared_ptr<const Definition> definition_;
};

/// loss = (u - b)^2.
class LassoSolver : public LinearSolver {
 public:
  LassoSolver(const MatrixView& A, std::span<const double> b, double c, LinearOptions options = {});
};

/// loss = (u - b)^2. `groups` holds one label per column, in any order.
class GroupLassoSolver : public LinearSolver {
 public:
  GroupLassoSolver(const MatrixView& A, std::span<const double> b, double c, std::span<const Index> groups,
                   LinearOptions options = {});
};

/// loss = log(1 + exp(-b u)). b holds two distinct values: the greater counts as +1, the lesser as -1.
class LogisticSolver : public LinearSolver {
 public:
  LogisticSolver(const MatrixView& A, std::span<const double> b, double c, std::span<const Index> groups = {},
                 LinearOptions options = {});
};

/// loss = max(0, 1 - b u)^2, with b as for LogisticSolver.
class SVMSolver : public LinearSolver {
 public:
  SVMSolver(const MatrixView& A, std::span<const double> b, double c, std::span<const Index> groups = {},
            LinearOptions options = {});
};

}  // namespace fpa
