#include "python/inference.hpp"

#include <algorithm>
#include <array>

namespace fpa::python {

py::dict from_stability(const Stability& stability) {
  using py::literals::operator""_a;
  return py::dict("shares"_a = to_array(stability.shares), "halves"_a = stability.halves,
                  "candidates"_a = stability.candidates, "mean_size"_a = stability.mean_size,
                  "cutoff"_a = stability.cutoff, "stable"_a = stability.stable, "bound"_a = stability.bound);
}

py::dict from_intervals(const Intervals& intervals) {
  using py::literals::operator""_a;
  constexpr std::array kCauses{"",         "excluded",  "determined", "separates", "one_cluster",
                               "few_rows", "unfinished"};
  const auto figures = [&](double Interval::* field) {
    std::vector<double> values(intervals.columns.size());
    std::ranges::transform(intervals.columns, values.begin(), field);
    return to_array(values);
  };
  py::list causes;
  for (const Interval& interval : intervals.columns) causes.append(kCauses[static_cast<int>(interval.cause)]);
  return py::dict("estimate"_a = figures(&Interval::estimate), "low"_a = figures(&Interval::low),
                  "high"_a = figures(&Interval::high), "p_value"_a = figures(&Interval::p_value),
                  "p_adjusted"_a = figures(&Interval::p_adjusted), "causes"_a = causes,
                  "selected"_a = intervals.selected);
}

}  // namespace fpa::python
