#include "methods/driver.hpp"

#include <cmath>

#include "methods/table.hpp"

namespace fpa {

std::string_view to_string(Status status) {
  switch (status) {
    case Status::converged:
      return "converged";
    case Status::max_iter:
      return "max_iter";
    case Status::time_limit:
      return "time_limit";
    case Status::stalled:
      return "stalled";
    case Status::stopped:
      return "stopped";
    case Status::diverged:
      return "diverged";
    case Status::unbounded:
      return "unbounded";
    case Status::not_finite:
      return "not_finite";
  }
  return "unknown";
}

bool passes(double objective, double gap, double stationarity, double tol) {
  if (!std::isfinite(objective)) return false;
  return std::isnan(gap) ? stationarity <= tol : gap <= tol * std::abs(objective);
}

namespace {

bool is_failure(Status status) {
  return status == Status::diverged || status == Status::unbounded || status == Status::not_finite;
}

}  // namespace

Result drive(Iteration& iteration, Runtime& runtime, const Callback& callback, double since) {
  const Options& options = runtime.options;
  const bool logs = options.log && runtime.ranks.rank() == 0;
  Result result;
  Progress figures;

  const auto record = [&] {
    figures.iteration = result.n_iter;
    figures.time = runtime.elapsed() - since;
    figures.work = runtime.work;
    result.history.push_back(figures);
    if (logs) options.log(table_row(figures));
  };
  const auto reason_to_stop = [&](std::optional<Status> verdict) -> std::optional<Status> {
    if (verdict && is_failure(*verdict)) return verdict;
    if (passes(figures.objective, figures.gap, figures.stationarity, options.tol) && !iteration.owes_a_step())
      return Status::converged;
    if (verdict == Status::stopped) return verdict;
    if (runtime.out_of_time()) return Status::time_limit;
    if (!verdict && result.n_iter >= options.max_iter) return Status::max_iter;
    return verdict;
  };

  const bool listened_to = runtime.ranks.any(static_cast<bool>(callback));
  if (logs) options.log(table_header());
  std::optional<Status> verdict = iteration.start(figures);
  record();
  while (!(verdict = reason_to_stop(verdict))) {  // S.1
    verdict = iteration.step(figures);            // S.2 to S.4
    ++result.n_iter;                              // S.5
    record();
    if (listened_to && runtime.ranks.any(callback && callback(figures)) && !verdict)
      verdict = Status::stopped;
  }

  iteration.finish(result);
  if (is_failure(*verdict)) {
    result.status = *verdict;
  } else if (passes(result.objective, result.gap, result.stationarity, options.tol)) {
    result.status = Status::converged;
  } else {
    result.status = *verdict == Status::converged ? Status::stalled : *verdict;
  }
  result.elapsed = runtime.elapsed() - since;
  if (logs) options.log(table_footer(result));
  return result;
}

}  // namespace fpa
