#include "design/gathered_columns.hpp"

#include <algorithm>
#include <array>

namespace fpa {

GatheredColumns::Layout GatheredColumns::layout_of(Matrix& own) {
  Ranks& ranks = own.runtime().ranks;
  Layout layout{.entries = ranks.sum(own.entries()), .sparse = ranks.any(own.sparse() && own.cols() > 0)};
  const std::vector<double> widths = ranks.gather(std::array{static_cast<double>(own.cols())}).values;
  for (int rank = 0; rank < ranks.size(); ++rank) {
    if (rank == ranks.rank()) layout.first_own = layout.cols;
    layout.cols += static_cast<Index>(widths[rank]);
  }
  return layout;
}

// A column travels as its number, its count of entries, their values and, if sparse, their rows.
void GatheredColumns::fetch(std::span<const Index> columns, double most) {
  Ranks& ranks = own_.runtime().ranks;
  std::vector<Index> fresh;
  std::ranges::copy_if(columns, std::back_inserter(fresh), [&](Index j) { return !sent_[j]; });
  std::array sums{static_cast<double>(fresh.size()), own_.entries(fresh), own_.entries(columns)};
  ranks.sum(sums);
  if (sums[0] == 0) return;
  held_ += sums[1];
  if (held_ > most) {
    held_ = sums[2];
    copies_.clear();
    sent_.assign(sent_.size(), false);
    fresh.assign(columns.begin(), columns.end());
  }
  std::vector<double> message;
  ColumnBuffer buffer;
  for (const Index j : fresh) {
    sent_[j] = true;
    Column a = own_.column(j, buffer);
    a = sparse() ? buffer.listed(a) : a;
    message.insert(message.end(),
                   {static_cast<double>(first_own() + j), static_cast<double>(a.values.size())});
    message.insert(message.end(), a.values.begin(), a.values.end());
    if (sparse()) message.insert(message.end(), a.rows, a.rows + a.values.size());
  }
  own_.runtime().work += own_.entries(fresh);
  message = ranks.gather(message).values;
  for (auto at = message.begin(); at != message.end() && ranks.rank() == 0;) {
    ColumnBuffer& copy = copies_[static_cast<Index>(*at++)];
    const auto count = static_cast<Index>(*at++);
    copy.values.assign(at, at + count);
    at += count;
    if (!sparse()) continue;
    copy.rows.resize(count + 1);  // never null
    for (Index p = 0; p < count; ++p) copy.rows[p] = static_cast<std::int32_t>(*at++);
  }
}

Column GatheredColumns::column(Index j, ColumnBuffer& /*buffer*/) const {
  const ColumnBuffer& copy = copies_.at(j);
  return {copy.values, sparse() ? copy.rows.data() : nullptr};
}

void GatheredColumns::transpose_times(std::span<const double> r, std::span<double> out) {
  ColumnBuffer buffer;
  for (Index j = 0; j < cols(); ++j) out[j] = copies_.contains(j) ? column(j, buffer).dot(r.data()) : kNaN;
  runtime_.work += held_;
}

void GatheredColumns::transpose_times(std::span<const Index> columns, std::span<const double> r,
                                      std::span<double> out) {
  visit(columns, [&](Index k, const Column& a, int) { out[k] = a.dot(r.data()); });
}

void GatheredColumns::add_times(std::span<const Index> columns, std::span<const double> d,
                                std::span<double> u) {
  ColumnBuffer buffer;
  for (std::size_t k = 0; k < columns.size(); ++k) {
    if (d[k] == 0) continue;
    column(columns[k], buffer).add_to(d[k], u.data());
    runtime_.work += static_cast<double>(entries(columns[k]));
  }
}

}  // namespace fpa
