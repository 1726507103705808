#include "loss/cox_lanes.hpp"

#include <numeric>

#include "loss/form.hpp"
#include "loss/risk_sets.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

using CoxValues = CoxLanes::Lanes;

// The square of a smaller sum of risks would leave the range of a double.
constexpr double kLeastLaneRisk = 1e-140;
// A larger predictor has lost digits that no bound on the rounding allows for.
constexpr double kLargestLanePredictor = 500;
// So many of a time's logarithms are taken as that of one product. No factor is under 1 / deaths.
constexpr Index kJoinedLogarithms = 24;

template <class Body>
FPA_INLINE inline void for_fit_lanes(const Body& body) {
  FPA_INDEPENDENT
  for (Index k = 0; k < kFitLanes; ++k) body(k);
}

// Calls body(lane, the row's value there, its weight) for each row of the range.
template <class Body>
FPA_INLINE inline void for_cox_rows(Range range, double* rows, const double* w,
                                    const CoxLanes::Shares& shares, const Body& body) {
  for (Index p = range.begin; p < range.end; ++p) {
    const double* share = shares.shares[shares.kinds[p]].data();
    double* row = rows + p * kFitLanes;
    const double weight = w[p];
    for_fit_lanes([&](Index k) FPA_INLINE { body(k, row[k], weight * share[k]); });
  }
}

// The deaths at one time.
struct LaneDeaths {
  CoxValues risk{};  // T
  CoxValues weight{};
  CoxValues count{};
  CoxValues loss{};
};

// Adds to the loss what Efron's ties have beyond Breslow's, and turns Breslow's hazard into theirs.
FPA_INLINE inline void untie(LaneDeaths& deaths, Index most, const CoxValues& inverse_total, double* hazard,
                             double* relief) {
  CoxValues step;
  CoxValues mean{};
  CoxValues spared{};
  for_fit_lanes([&](Index k) FPA_INLINE { step[k] = 1 / at_least(deaths.count[k], 1); });
  for (Index first = 0; first < most; first += kJoinedLogarithms) {
    CoxValues above;
    CoxValues below;
    for_fit_lanes([&](Index k) FPA_INLINE { above[k] = below[k] = 1; });
    for (Index number = first; number < std::min(first + kJoinedLogarithms, most); ++number) {
      for_fit_lanes([&, before = static_cast<double>(number)](Index k) FPA_INLINE {
        const double share = before < deaths.count[k] ? step[k] : 0;
        const double f = before * share;
        const double left = 1 - f * deaths.risk[k] * inverse_total[k];
        const double term = share / left;
        mean[k] += term;
        spared[k] += f * term;
        above[k] *= left;
        below[k] *= 1 - f;
      });
    }
    for_fit_lanes([&](Index k) FPA_INLINE {
      const double ratio = above[k] / below[k];
      deaths.loss[k] += deaths.weight[k] * step[k] * logarithm(ratio, ratio - 1);
    });
  }
  for_fit_lanes([&](Index k) FPA_INLINE {
    relief[k] = hazard[k] * spared[k];
    hazard[k] *= mean[k];
  });
}

}  // namespace

CoxLanes::CoxLanes(const Response& response, std::span<const double> w)
    : positions(response.rows), efron_(response.function.ties == Ties::efron), w_(response.rows, 1.0) {
  const RiskSets sets(response, w.empty() ? w_ : w);
  strata_ = sets.strata;
  const Index times = sets.count();
  std::vector<Index> parts(response.rows);
  for (Index i = 0; i < response.rows; ++i)
    parts[i] = sets.at_risk[i].size() > 0 ? 2 * sets.at_risk[i].end - 1 : 2 * times;
  for (Index t = 0; t < times; ++t) {
    for (const Index i : sets.deaths_at(t)) --parts[i];
  }
  starts_.resize(2 * times + 2);
  for (const Index part : parts) ++starts_[part + 1];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  std::vector<Index> next = starts_;
  for (Index i = 0; i < response.rows; ++i) {
    positions[i] = static_cast<std::int32_t>(next[parts[i]]++);
    if (!w.empty()) w_[positions[i]] = w[i];
  }
  first_buckets_.push_back(0);
  for (Index t = 0; t < times; ++t) {
    const auto first = static_cast<std::int32_t>(rank());
    buckets.insert(buckets.end(), dying_at(t).size(), has_ties(t) ? first + 1 : first);
    buckets.insert(buckets.end(), censored_after(t).size(), first);
    first_buckets_.push_back(first + (has_ties(t) ? 2 : 1));
  }
}

CoxLanes::State CoxLanes::make_state() const {
  return {Buffer<double>(std::ssize(w_) * kFitLanes), Buffer<double>(std::ssize(starts_) * kFitLanes)};
}

CoxLanes::Sums CoxLanes::evaluate(const State& state, const Shares& shares, bool goes_on) const {
  return with_widest_vectors([&]() FPA_INLINE {
    double* const rows = state.rows.data();
    const auto filled = [](double value) FPA_INLINE {
      Lanes lanes;
      lanes.fill(value);
      return lanes;
    };
    const double taken = goes_on ? 1 : 0;  // A choice would keep the loops from being vectorised.
    Sums sums;
    Lanes greatest = filled(-kInfinity);
    Lanes least = filled(kInfinity);
    for (const Range times : strata_) {
      if (times.size() == 0) continue;
      Lanes peak = filled(-kInfinity);
      Lanes above = peak;
      Lanes below = filled(kInfinity);
      for (Index p = starts_[2 * times.begin]; p < starts_[2 * times.end]; ++p) {
        for_cox_rows({p, p + 1}, rows, w_.data(), shares,
                     [&, first = rows[p * kFitLanes]](Index k, double u, double w) FPA_INLINE {
                       const double high = w > 0 ? u : -kInfinity;
                       const double low = w > 0 ? u : kInfinity;
                       peak[k] = at_least(high, peak[k]);
                       least[k] = at_most(low, least[k]);
                       above[k] = at_least(high - first, above[k]);
                       below[k] = at_most(low - first, below[k]);
                     });
      }

      Lanes total{};
      for (Index t = times.end - 1; t >= times.begin; --t) {
        for_cox_rows(censored_after(t), rows, w_.data(), shares,
                     [&](Index k, double& u, double w) FPA_INLINE {
                       const double e = finite_exponential(at_most(u - peak[k], 0));
                       total[k] += w * e;
                       u = taken * e + (1 - taken) * u;
                     });
        LaneDeaths deaths;
        for_cox_rows(dying_at(t), rows, w_.data(), shares, [&](Index k, double& u, double w) FPA_INLINE {
          const double exponent = at_most(u - peak[k], 0);
          const double e = finite_exponential(exponent);
          deaths.risk[k] += w * e;
          deaths.weight[k] += w;
          deaths.count[k] += w > 0 ? 1.0 : 0.0;
          deaths.loss[k] -= w * exponent;
          u = taken * e + (1 - taken) * u;
        });
        double* hazard = &state.hazards[2 * t * kFitLanes];
        Lanes inverse;
        for_fit_lanes([&](Index k) FPA_INLINE {
          total[k] += deaths.risk[k];
          inverse[k] = 1 / at_least(total[k], kLeastLaneRisk);
          const double own = deaths.weight[k] * inverse[k];
          const double term = total[k] > kLeastLaneRisk && own > 1e-300 ? -logarithm(own, own - 1) : kNaN;
          deaths.loss[k] += weighted(deaths.weight[k], term);
          hazard[k] = own;
          hazard[kFitLanes + k] = 0;
        });
        if (has_ties(t)) untie(deaths, dying_at(t).size(), inverse, hazard, hazard + kFitLanes);
        for_fit_lanes([&](Index k) FPA_INLINE {
          sums.loss[k] += deaths.loss[k];
          sums.deaths[k] += deaths.weight[k];
        });
      }
      for_fit_lanes([&](Index k) FPA_INLINE {
        greatest[k] = at_least(peak[k], greatest[k]);
        sums.range_apart[k] = at_least(sums.range_apart[k], above[k] - below[k]);
        sums.loss[k] += total[k] > 0 && std::abs(peak[k]) > kLargestLanePredictor ? kNaN : 0;
      });
    }
    for_fit_lanes([&](Index k) FPA_INLINE {
      sums.range[k] = greatest[k] - least[k];
      sums.loss[k] = at_least(sums.loss[k], 0);
    });
    return sums;
  });
}

CoxLanes::Lanes CoxLanes::find_slopes(const State& state, const Shares& shares) const {
  std::fill(state.rows.data() + buckets.size() * kFitLanes, state.rows.data() + w_.size() * kFitLanes, 0.0);
  return with_widest_vectors([&]() FPA_INLINE {
    Lanes squares{};
    for (const Range times : strata_) {
      Lanes cumulative{};
      for (Index t = times.begin; t < times.end; ++t) {
        const double* hazard = &state.hazards[2 * t * kFitLanes];
        for_fit_lanes([&](Index k) FPA_INLINE { cumulative[k] += hazard[k]; });
        const auto enter = [&](Index k, double& value, double w, double slope) FPA_INLINE {
          value = w * slope;
          squares[k] += value * slope;
        };
        for_cox_rows(dying_at(t), state.rows.data(), w_.data(), shares,
                     [&](Index k, double& e, double w)
                         FPA_INLINE { enter(k, e, w, e * (cumulative[k] - hazard[kFitLanes + k]) - 1); });
        for_cox_rows(censored_after(t), state.rows.data(), w_.data(), shares,
                     [&](Index k, double& e, double w) FPA_INLINE { enter(k, e, w, e * cumulative[k]); });
      }
    }
    return squares;
  });
}

CoxLanes::Curvature CoxLanes::curvature(const State& state, const Shares& shares, Index lane) const {
  Curvature found{std::vector<double>(w_.size()), std::vector<double>(w_.size()),
                  std::vector<TieSquares<double>>(first_buckets_.size() - 1)};
  const auto weight = [&](Index p) { return w_[p] * shares.shares[shares.kinds[p]][lane]; };
  for (const Range times : strata_) {
    double total = 0;
    for (Index t = times.end - 1; t >= times.begin; --t) {
      TiedDeaths deaths{0, 0};
      double tied = 0;
      for (Index p = dying_at(t).begin; p < censored_after(t).end; ++p) {
        total += found.risks[p] = weight(p) * state.rows[p * kFitLanes + lane];
        if (p >= dying_at(t).end || weight(p) == 0) continue;
        tied += found.risks[p];
        deaths = {deaths.weight + weight(p), efron_ ? deaths.logarithms + 1 : 1};
      }
      if (deaths.weight > 0) found.squares[t] = TieSquares<double>::of(deaths, total, tied);
    }
    double cumulative = 0;
    for (Index t = times.begin; t < times.end; ++t) {
      const double* hazard = &state.hazards[2 * t * kFitLanes + lane];
      cumulative += *hazard;
      for (Index p = dying_at(t).begin; p < censored_after(t).end; ++p)
        found.diagonal[p] = found.risks[p] * (cumulative - (p < dying_at(t).end ? hazard[kFitLanes] : 0));
    }
  }
  return found;
}

void CoxLanes::project(const Curvature& curvature, double* sums, Index width) const {
  std::vector<double> running(width);
  for (const Range times : strata_) {
    std::ranges::fill(running, 0.0);
    for (Index t = times.end - 1; t >= times.begin; --t) {
      const TieSquares<double> squares = curvature.squares[t];
      double* first = sums + first_buckets_[t] * width;
      double* second = has_ties(t) ? first + width : nullptr;
      for_entries({0, width}, [=, total = running.data()](Index j) {
        const double tied = second ? second[j] : 0;
        total[j] += first[j] + tied;
        first[j] = squares.first * (total[j] - squares.lean * tied);
        if (second) second[j] = squares.second * tied;
      });
    }
  }
}

}  // namespace fpa
