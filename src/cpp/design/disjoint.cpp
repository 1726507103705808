#include "design/disjoint.hpp"

#include <algorithm>
#include <numeric>

namespace fpa {
namespace {

std::span<const std::int32_t> listed_rows(const Column& column) {
  return {column.rows, column.rows ? column.values.size() : 0};
}

// Takes each column, in this order, that meets none taken before.
std::vector<Index> take_disjoint(std::span<const Column> columns, std::span<const Index> order,
                                 Index height) {
  std::vector<char> taken(height);
  std::vector<Index> places;
  for (const Index k : order) {
    const auto rows = listed_rows(columns[k]);
    if (rows.empty() || std::ranges::any_of(rows, [&](std::int32_t i) { return taken[i] != 0; })) continue;
    for (const std::int32_t i : rows) taken[i] = 1;
    places.push_back(k);
  }
  return places;
}

// Where the longest run of disjoint neighbours begins.
Index longest_run(std::span<const Column> columns, Index height) {
  std::vector<Index> latest(height, -1);  // by row: the last column with an entry there
  Range best;
  for (Range run; run.end < std::ssize(columns);) {
    for (const std::int32_t i : listed_rows(columns[run.end])) {
      run.begin = std::max(run.begin, latest[i] + 1);
      latest[i] = run.end;
    }
    if (++run.end - run.begin > best.size()) best = run;
  }
  return best.begin;
}

}  // namespace

OwnColumn OwnColumn::of(const Column& column, Index height) {
  const Index count = std::ssize(column.values);
  const Index nonzeros = count - std::ranges::count(column.values, 0.0);
  if (count == height && 2 * nonzeros > height) return {{column.values.begin(), column.values.end()}};
  if (nonzeros == 0) return {{0.0}, {0}};  // with no rows it would be dense
  OwnColumn own;
  own.values.reserve(nonzeros);
  own.rows.reserve(nonzeros);
  for (Index p = 0; p < count; ++p) {
    if (column.values[p] == 0) continue;
    own.values.push_back(column.values[p]);
    own.rows.push_back(column.rows ? column.rows[p] : static_cast<std::int32_t>(p));
  }
  return own;
}

// A factor's dummies are usually neighbours. Where they are not, the shortest columns exclude fewest others.
std::vector<Index> find_disjoint(std::span<const Column> columns, Index height) {
  std::vector<Index> order(columns.size());
  std::iota(order.begin(), order.end(), 0);
  std::rotate(order.begin(), order.begin() + longest_run(columns, height), order.end());
  std::vector<Index> best = take_disjoint(columns, order, height);
  if (static_cast<double>(best.size()) < 0.999 * static_cast<double>(columns.size())) {
    std::ranges::stable_sort(order, {}, [&](Index k) { return columns[k].values.size(); });
    if (auto other = take_disjoint(columns, order, height); other.size() > best.size())
      best = std::move(other);
  }
  std::ranges::sort(best);
  return best;
}

DisjointColumns::DisjointColumns(std::span<const Column> columns, Index height)
    : size_(std::ssize(columns)), owners_(height, -1), values_(height) {
  for (Index k = 0; k < size_; ++k) {
    for (std::size_t p = 0; p < columns[k].values.size(); ++p) {
      owners_[columns[k].rows[p]] = static_cast<std::int32_t>(k);
      values_[columns[k].rows[p]] = columns[k].values[p];
    }
  }
}

std::vector<double> DisjointColumns::products(std::span<const double> r) const {
  std::vector<double> out(size_);
  for_entries([&](Index i, Index k, double a) { out[k] += a * r[i]; });
  return out;
}

std::vector<double> DisjointColumns::squares(std::span<const double> weights) const {
  std::vector<double> out(size_);
  for_entries([&](Index i, Index k, double a) { out[k] += a * a * (weights.empty() ? 1 : weights[i]); });
  return out;
}

OwnColumn DisjointColumns::products(const Column& other, std::span<const double> weights,
                                    std::span<const double> scales) const {
  const auto for_terms = [&](const auto& task) {
    for (Index p = 0; p < std::ssize(other.values); ++p) {
      const Index i = other.rows ? other.rows[p] : p;
      if (owners_[i] >= 0)
        task(owners_[i], other.values[p] * values_[i] * (weights.empty() ? 1 : weights[i]));
    }
  };
  if (16 * std::ssize(other.values) >= size_) {
    std::vector<double> sums(size_);
    for_terms([&](Index k, double term) { sums[k] += term; });
    for (Index k = 0; k < size_; ++k) sums[k] *= scales[k];
    return OwnColumn::of({sums}, size_);
  }
  std::vector<std::pair<std::int32_t, double>> terms{{0, 0.0}};
  for_terms([&](std::int32_t k, double term) { terms.emplace_back(k, term * scales[k]); });
  std::ranges::sort(terms);
  OwnColumn out;
  for (const auto& [k, term] : terms) {
    if (out.rows.empty() || out.rows.back() != k) {
      out.rows.push_back(k);
      out.values.push_back(0);
    }
    out.values.back() += term;
  }
  return out;
}

}  // namespace fpa
