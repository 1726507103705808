// What every solver takes and returns, whatever the problem and the method.
#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fpa/communicator.hpp"
#include "fpa/error.hpp"

namespace fpa {

using Index = std::int64_t;

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

struct Options {
  /// Stop at gap <= tol * |objective|; where there is no gap, at stationarity <= tol.
  double tol = 1e-6;
  Index max_iter = std::numeric_limits<Index>::max();
  /// Seconds for one call, set-up included.
  double time_limit = kInfinity;
  /// 0 takes the least of OpenMP's limit, the CPU mask and the container's CPU quota.
  int n_threads = 0;
  /// Receives the iteration table, one line a call. Empty: no table.
  std::function<void(std::string_view)> log;
  /// Called on the calling thread about twenty times a second. Throw from it to abandon the solve.
  std::function<void()> check_interrupt;
  /// Splits the columns of a linear model over ranks. Null: one process.
  std::shared_ptr<Communicator> comm;
};

enum class Status : std::uint8_t {
  converged,   ///< The returned point passes the test of Options::tol.
  max_iter,    ///< Options::max_iter was reached first.
  time_limit,  ///< Options::time_limit was reached first.
  stalled,     ///< The method can make no further progress, as when rounding cannot reach tol.
  stopped,     ///< The callback asked to stop.
  diverged,    ///< The iterates moved away from the optimum.
  unbounded,   ///< The objective falls without limit.
  not_finite,  ///< The problem returned NaN or infinity.
};

/// The enumerator's name.
std::string_view to_string(Status status);

/// The figures of one iteration. A figure that the method does not have is NaN.
struct Progress {
  Index iteration = 0;
  double time = 0;  ///< Seconds since the call began.
  double objective = kNaN;
  double gap = kNaN;
  double stationarity = kNaN;
  double tau = kNaN;
  double gamma = kNaN;
  Index selected = 0;  ///< Blocks selected in step S.3.
  double work = 0;     ///< Counted work so far on this rank. A pass over A counts one per stored entry.
};

/// Called after each iteration, on the calling thread. Return true to stop the run.
using Callback = std::function<bool(const Progress&)>;

struct ResponseModel;

/// Where a sparse x has its values.
struct Support {
  std::vector<Index> places;  ///< In the dense x, ascending.
  Index size = 0;             ///< Of the dense x.
};

struct Result {
  std::vector<double> x;  ///< Always feasible, with exact zeros.
  double intercept = 0;
  double c = kNaN;  ///< The penalty level of a linear model.
  double objective = kNaN;
  double gap = kNaN;           ///< An upper bound on objective - V*, or NaN. Never an estimate.
  double stationarity = kNaN;  ///< The size of the proximal-gradient step, free of the data's scale.
  Status status = Status::stalled;
  Index n_iter = 0;
  double elapsed = 0;             ///< Seconds, set-up included.
  std::vector<Progress> history;  ///< Entry 0 is the start; then one per iteration.
  /// With K > 1 outputs, theirs. Then `intercept` is 0, and x holds each column's K coefficients in turn.
  std::vector<double> intercepts{};
  std::string plan{};  ///< Names the route that a linear model took. Its words are no promise.
  /// What fpa::predict needs beside the coefficients. Null unless the result is a linear model's.
  std::shared_ptr<const ResponseModel> model{};
  /// Set only where the caller asks for sparse results. Then x holds only the values at these places.
  std::optional<Support> support{};

  [[nodiscard]] bool converged() const { return status == Status::converged; }
};

}  // namespace fpa
