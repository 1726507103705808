// The loss of a linear model, and the concave penalties.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "fpa/run.hpp"

namespace fpa {

enum class Ties : std::uint8_t { efron, breslow };

/// Each term is shifted so that its least value is 0. Where b has several columns, it is given row by row.
///
///   name                 term                                       b
///   "squared"            (u - b)^2                                  K columns for K outputs
///   "logistic"           log(1 + exp(-b u))                         two values; the greater counts as +1
///   "probit"             -log Phi(b u)                              likewise
///   "hinge2"             max(0, 1 - b u)^2                          likewise
///   "poisson"            exp(u) - b u                               at least 0
///   "negative_binomial"  (b + theta) log(theta + exp(u)) - b u      at least 0
///   "gamma"              b exp(-u) + u                              above 0
///   "tweedie"            exp((2-p) u)/(2-p) - b exp((1-p) u)/(1-p)  at least 0
///   "huber"              (u - b)^2 within delta, and linear beyond
///   "quantile"           the check loss of b - u, averaged over normal noise of the deviation `width`
///   "multinomial"        log sum_k exp(u_k) - u_b                   labels; outputs are in their sorted
///   order "cox"                minus the log partial likelihood           (time, event) or (start, stop,
///   event)
struct LossFunction {
  std::string name = "squared";
  double parameter = kNaN;      ///< Tweedie's p, in (1, 2); Huber's delta or theta, above 0; q, in (0, 1).
  Ties ties = Ties::efron;      ///< Cox only.
  std::vector<Index> strata{};  ///< Cox only: a label per row, or empty.
  double width = kNaN;          ///< Quantiles only. NaN: it follows the residuals' scale and the row count.
};

struct LossParameter {
  std::string_view name;
  double low;  ///< The bounds are open.
  double high;
  double usual = kNaN;  ///< What a front end may take if the user gives none.
  double LossFunction::* field = &LossFunction::parameter;
  /// If there is one, the field may be NaN. A solver then takes this function of the residuals' scale and
  /// the number of rows.
  double (*automatic)(const LossFunction& loss, double scale, double rows) = nullptr;
};

/// Between one output's predictor u and its mean: a number, a relative hazard, or the probability of the
/// greater of two classes, the lesser having mean(-u). The functions are null for "softmax", and where there
/// is no link.
struct LossLink {
  std::string_view name{};  ///< "identity", "log", "logit", "probit" or "softmax". Empty if there is none.
  double (*predictor)(double mean) = nullptr;
  double (*mean)(double u) = nullptr;
};

/// One row of the table of losses: all that a front end needs to know of it.
struct LossFamily {
  enum class Target : std::uint8_t {
    location,     ///< numbers, and the loss sees only u - b
    amount,       ///< numbers from 0 up, whose mean is exp(u)
    two_classes,  ///< stored as -1 and +1
    classes,      ///< stored as 0 to K - 1
    survival,     ///< the last column is the event
  };

  std::string_view name;
  Target target;
  LossLink link{};
  std::string_view
      ratio{};              ///< What exp(coefficient) is a ratio of, if anything: "odds", "rate" or "hazard".
  bool in_squares = false;  ///< Whether the loss is in the squared units of b.
  std::string_view amount{};  ///< What an error calls one amount: "a Poisson count".
  bool positive = false;      ///< Whether an amount must be above 0.
  bool several = false;       ///< Whether b may have a column for each of several outputs.
  std::vector<LossParameter> parameters{};
  std::string_view title{};        ///< If it has parameters, the name of its class in Python.
  std::string_view description{};  ///< And that class's text.

  /// Throws if a parameter is out of its bounds.
  void check_parameters(const LossFunction& loss) const;
};

/// Every loss.
std::span<const LossFamily* const> loss_families();

/// Throws for a name that is not listed.
const LossFamily& loss_family(std::string_view name);

/// How a linear model's predictor u = A x + intercept + offset becomes a prediction.
struct ResponseModel {
  LossFunction loss{};            ///< With every parameter filled in, and without strata.
  std::vector<double> classes{};  ///< The distinct values of b, ascending, if they are classes.
  bool offset = false;            ///< Whether the fit had one.
};

/// In place of t = c r p_i times |z_i|, a function of |z_i| whose slope falls from t to 0 at gamma lambda,
/// where lambda = t / (kappa sum w), and kappa is 2 for the squared and Huber losses and else 1.
struct ConcavePenalty {
  enum class Shape : std::uint8_t {
    mcp,   ///< The slope falls from zero on. gamma > 1.
    scad,  ///< It falls from lambda on. gamma > 2.
  };
  Shape shape = Shape::mcp;
  double gamma = 3;
};

}  // namespace fpa
