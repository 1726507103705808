#include "loss/risk_sets.hpp"

#include <algorithm>
#include <tuple>

#include "loss/scaled.hpp"

namespace fpa {
namespace {

// Calls visit(node) on the few nodes of a binary tree over `count` leaves that together cover the range.
// Leaf t is node count + t, and node n has the children 2 n and 2 n + 1.
template <class Visit>
void cover(Range range, Index count, const Visit& visit) {
  for (Index low = range.begin + count, high = range.end + count; low < high; low /= 2, high /= 2) {
    if (low % 2 == 1) visit(low++);
    if (high % 2 == 1) visit(--high);
  }
}

}  // namespace

RiskSets::RiskSets(const Response& response, std::span<const double> w)
    : stratum(response.rows), at_risk(response.rows) {
  const auto stop = response.column(response.width - 2);
  const auto event = response.column(response.width - 1);
  const std::vector<Index>& given = response.function.strata;
  std::vector<Index> labels = given;
  std::ranges::sort(labels);
  labels.erase(std::unique(labels.begin(), labels.end()), labels.end());
  for (Index i = 0; i < response.rows; ++i) {
    if (!given.empty()) stratum[i] = std::ranges::lower_bound(labels, given[i]) - labels.begin();
    if (event[i] > 0 && w[i] > 0) deaths_.push_back(i);
  }
  std::ranges::sort(deaths_, {}, [&](Index i) { return std::tuple(stratum[i], stop[i], i); });
  strata.resize(std::max<std::size_t>(labels.size(), 1));
  for (Index p = 0; p < std::ssize(deaths_); ++p) {
    const Index i = deaths_[p];
    Range& own = strata[stratum[i]];
    if (own.size() > 0 && times.back() == stop[i]) continue;
    if (own.size() == 0) own.begin = count();
    times.push_back(stop[i]);
    death_starts_.push_back(p);
    own.end = count();
  }
  death_starts_.push_back(std::ssize(deaths_));
  for (Index i = 0; i < response.rows; ++i) {
    if (w[i] == 0) continue;
    const Range own = strata[stratum[i]];
    const auto after = [&](double time) {
      return std::upper_bound(times.begin() + own.begin, times.begin() + own.end, time) - times.begin();
    };
    at_risk[i] = {response.width == 3 ? after(response.b[i]) : own.begin, after(stop[i])};
    nested_ &= at_risk[i].begin == own.begin;
  }
}

template <class Real>
std::vector<Real> RiskSets::sum_over_rows(const std::vector<Real>& v) const {
  const Index rows = std::ssize(at_risk);
  std::vector<Real> sums(nested_ ? count() : 2 * count());
  if (nested_) {
    for (Index i = 0; i < rows; ++i) {
      if (at_risk[i].size() > 0) sums[at_risk[i].end - 1] += v[i];
    }
    for (const Range own : strata) {
      for (Index t = own.end - 2; t >= own.begin; --t) sums[t] += sums[t + 1];
    }
    return sums;
  }
  for (Index i = 0; i < rows; ++i) cover(at_risk[i], count(), [&](Index node) { sums[node] += v[i]; });
  for (Index node = 2; node < 2 * count(); ++node) sums[node] += sums[node / 2];
  return {sums.begin() + count(), sums.end()};
}

template <class Real>
void RiskSets::sum_over_times(const std::vector<Real>& h, const std::vector<Real>& v, double* out) const {
  const Index rows = std::ssize(at_risk);
  std::vector<Real> sums(nested_ ? 0 : count());
  sums.insert(sums.end(), h.begin(), h.end());
  if (nested_) {
    for (const Range own : strata) {
      for (Index t = own.begin + 1; t < own.end; ++t) sums[t] += sums[t - 1];
    }
    for (Index i = 0; i < rows; ++i)
      out[i] = at_risk[i].size() > 0 ? static_cast<double>(sums[at_risk[i].end - 1] * v[i]) : 0;
    return;
  }
  for (Index node = count() - 1; node > 0; --node) sums[node] = sums[2 * node] + sums[2 * node + 1];
  for (Index i = 0; i < rows; ++i) {
    Real sum{};
    cover(at_risk[i], count(), [&](Index node) { sum += sums[node]; });
    out[i] = static_cast<double>(sum * v[i]);
  }
}

template std::vector<double> RiskSets::sum_over_rows(const std::vector<double>&) const;
template std::vector<Scaled> RiskSets::sum_over_rows(const std::vector<Scaled>&) const;
template void RiskSets::sum_over_times(const std::vector<double>&, const std::vector<double>&, double*) const;
template void RiskSets::sum_over_times(const std::vector<Scaled>&, const std::vector<Scaled>&, double*) const;

}  // namespace fpa
