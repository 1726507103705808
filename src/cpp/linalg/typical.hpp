// A typical entry of a column. Measured from it, a column with a large mean keeps its digits, a constant one
// is exactly zero, and an outlier does no harm.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "fpa/run.hpp"

namespace fpa {

/// A few rows that count, spread over all. Empty w is all ones.
inline std::vector<Index> sample_rows(Index rows, std::span<const double> w) {
  constexpr Index kCount = 15;
  std::vector<Index> sample;
  for (Index i = 0; i < rows; ++i) {
    if (!w.empty() && w[i] == 0) continue;
    sample.push_back(i);
    i += rows / kCount;
  }
  return sample;
}

/// The median of value(i) over the sample.
template <class Value>
double typical(std::span<const Index> sample, const Value& value) {
  std::vector<double> values;
  for (const Index i : sample) {
    if (const double v = value(i); v == v) values.push_back(v);
  }
  if (values.empty()) return 0;
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::ranges::nth_element(values, middle);
  return *middle;
}

}  // namespace fpa
