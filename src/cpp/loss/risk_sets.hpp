// Who is at risk when, in survival data. The distinct times at which rows that count die are numbered stratum
// by stratum, so a row is at risk over a range of them: those after its start, up to and with its stop.
#pragma once

#include <span>
#include <vector>

#include "fpa/model.hpp"
#include "loss/family.hpp"

namespace fpa {

class RiskSets {
 public:
  /// `w` has one weight per row.
  RiskSets(const Response& response, std::span<const double> w);

  [[nodiscard]] Index count() const { return std::ssize(times); }
  [[nodiscard]] std::span<const Index> deaths_at(Index t) const {
    return std::span(deaths_).subspan(death_starts_[t], death_starts_[t + 1] - death_starts_[t]);
  }

  /// For each time, the sum of v over the rows at risk. Nothing is ever subtracted. Real is double or Scaled.
  template <class Real>
  [[nodiscard]] std::vector<Real> sum_over_rows(const std::vector<Real>& v) const;
  /// For each row, the sum of h over the times at which it is at risk, times the row's v.
  template <class Real>
  void sum_over_times(const std::vector<Real>& h, const std::vector<Real>& v, double* out) const;

  std::vector<double> times;
  std::vector<Range> strata;   ///< their times, in sorted label order
  std::vector<Index> stratum;  ///< by row
  std::vector<Range> at_risk;  ///< by row; empty for one that does not count

 private:
  std::vector<Index> deaths_;
  std::vector<Index> death_starts_;
  bool nested_ = true;  // no row enters after its stratum's first death
};

/// For Cox's model with the predictor u, in sorted label order. Empty w is all ones.
std::vector<BaselineHazard> baseline_hazards(const Response& response, std::span<const double> w,
                                             std::span<const double> u);

}  // namespace fpa
