#include "inference/clusters.hpp"

#include <algorithm>
#include <unordered_map>

#include "runtime/require.hpp"

namespace fpa {

Clusters::Clusters(const Definition& definition, std::span<const Index> labels)
    : of_(definition.shape.rows, -1) {
  require(labels.empty() || labels.size() == of_.size(), Argument{"clusters"}, " has ", labels.size(),
          " labels, but ", Argument{"A"}, " has ", of_.size(), " rows");
  const std::vector<double>& w = definition.options.sample_weight;
  std::unordered_map<Index, Index> numbers;
  for (std::size_t i = 0; i < of_.size(); ++i) {
    if (!w.empty() && w[i] == 0) continue;
    of_[i] = labels.empty() ? count_ : numbers.try_emplace(labels[i], count_).first->second;
    count_ = std::max(count_, of_[i] + 1);
    sizes_.resize(count_);
    ++sizes_[of_[i]];
    ++rows_;
  }
}

std::vector<double> Clusters::sums(std::span<const double> values) const {
  std::vector<double> sums(count_);
  for (std::size_t i = 0; i < of_.size(); ++i) {
    if (of_[i] >= 0) sums[of_[i]] += values[i];
  }
  return sums;
}

// It reads only the stored entries: a factor may have as many levels as there are clusters.
double Clusters::share_between(const Column& column) const {
  if (!shared()) return 1;
  std::unordered_map<Index, double> few;
  std::vector<double> all(std::ssize(column.values) >= count_ ? count_ : 0);
  double sum = 0;
  double square = 0;
  for (Index p = 0; p < std::ssize(column.values); ++p) {
    const Index cluster = of_[column.rows ? column.rows[p] : p];
    if (cluster < 0) continue;
    const double value = column.values[p];
    (all.empty() ? few[cluster] : all[cluster]) += value;
    sum += value;
    square += value * value;
  }
  const double common = sum * sum / static_cast<double>(rows_);
  double between = -common;
  for (const auto& [cluster, own] : few) between += own * own / static_cast<double>(sizes_[cluster]);
  for (std::size_t k = 0; k < all.size(); ++k) between += all[k] * all[k] / static_cast<double>(sizes_[k]);
  return square > common ? std::clamp(between / (square - common), 0.0, 1.0) : 0;
}

}  // namespace fpa
