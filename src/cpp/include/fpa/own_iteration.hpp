// A method of your own, under the driver that stops, records and reports for every other.
#pragma once

#include <functional>
#include <optional>

#include "fpa/method.hpp"
#include "fpa/run.hpp"

namespace fpa {

/// `start` measures the first point, and `step` takes one iteration and measures the next. Each fills in the
/// figures that it knows, with the work so far, and returns a status if the method cannot go on.
struct OwnIteration {
  std::function<std::optional<Status>(Progress&)> start;
  std::function<std::optional<Status>(Progress&)> step;
  /// Writes the point to return, and its objective, gap and stationarity.
  std::function<void(Result&)> finish;
};

Result drive(const OwnIteration& iteration, const Options& options = {}, const Callback& callback = {});

/// Each throws for a field that is out of its range whatever the problem. A solver checks the same.
void validate(const Options& options);
void validate(const Method& method);

}  // namespace fpa
