// The loss of a linear model, and the concave penalties.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "fpa/run.hpp"

namespace fpa {

enum class Ties : std::uint8_t { efron, breslow };

/// Each term is shifted so that its least value is 0. Where b has several columns, it is given row by row.
///
///   name           term                                          b
///   "squared"      (u - b)^2                                     K columns for K outputs
///   "logistic"     log(1 + exp(-b u))                            two values; the greater counts as +1
///   "hinge2"       max(0, 1 - b u)^2                             likewise
///   "poisson"      exp(u) - b u                                  at least 0
///   "gamma"        b exp(-u) + u                                 above 0
///   "tweedie"      exp((2-p) u)/(2-p) - b exp((1-p) u)/(1-p)     at least 0
///   "huber"        (u - b)^2 within delta, and linear beyond
///   "multinomial"  log sum_k exp(u_k) - u_b                      labels; outputs are in their sorted order
///   "cox"          minus the log partial likelihood              (time, event) or (start, stop, event)
struct LossFunction {
  std::string name = "squared";
  double parameter = kNaN;      ///< Tweedie's p, in (1, 2); Huber's delta, above 0.
  Ties ties = Ties::efron;      ///< Cox only.
  std::vector<Index> strata{};  ///< Cox only: a label per row, or empty.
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
