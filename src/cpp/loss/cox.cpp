// Minus the log partial likelihood. With r = w exp(u), d deaths at one time, of mean weight v, add
//
//   v sum_{k < d} log(R - f_k T) - sum_tied w u,   R = sum_{at risk} r,   T = sum_tied r,
//
// less the least value of that. Efron's ties have f_k = k / d, and Breslow's 0. All rows form one term.
#include <algorithm>
#include <cmath>

#include "loss/elementary.hpp"
#include "loss/risk_sets.hpp"
#include "loss/scaled.hpp"
#include "loss/ties.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

// A stratum's greatest u is moved to this. Its square still fits a double, and rows up to 650 below it count.
// If a time's deaths are further below, as on separable data, the risks are Scaled: several times slower.
constexpr double kCeiling = 320;
constexpr double kLeastRisk = 1e-150;

template <class Real>
struct Risks {
  std::vector<double> shifts;  // by stratum: its rows hold r exp(-shift)
  std::vector<Real> rows;
  std::vector<Real> total{};  // R, by time
  std::vector<Real> tied{};   // T
};

class CoxLoss final : public Loss {
  // Returns task(the Risks at u).
  template <class Task>
  auto with_risks(const double* u, const Task& task) const {
    Risks<double> risks = summed(shifted_risks(u));
    if (std::ranges::all_of(risks.tied, [](double tied) { return tied > kLeastRisk; }))
      return task(std::move(risks));
    Risks<Scaled> scaled{std::vector<double>(sets_.strata.size()), {}};
    for (std::size_t i = 0; i < w_.size(); ++i) scaled.rows.push_back({w_[i], u[i]});
    return task(summed(std::move(scaled)));
  }

 public:
  CoxLoss(const Response& response, std::span<const double> w)
      : w_(w.empty() ? std::vector<double>(response.rows, 1) : std::vector<double>(w.begin(), w.end())),
        sets_(response, w_),
        efron_(response.function.ties == Ties::efron),
        dying_(sets_.count()) {
    for (Index t = 0; t < sets_.count(); ++t) {
      for (const Index i : sets_.deaths_at(t)) dying_[t] += w_[i];
    }
  }

  [[nodiscard]] Index terms() const override { return 1; }

  double evaluate(Range /*terms*/, const double* u, double* slope, double* curvature) const override {
    return with_risks(u, [&](const auto& risks) { return evaluate_from(risks, u, slope, curvature); });
  }

  // Each logarithm is a log-sum-exp, whose slope is a distribution p on the rows at risk. Scaling the whole
  // slope by s mixes p with e, the tied rows' shares of their weight. The divergence of that from p is at
  // most (1 - s)^2 X, and at most (1 - s) log(1 + X), where X is the chi-square of e from p.
  [[nodiscard]] double scaling_gap(Range /*terms*/, const Evaluation& at, double s) const override {
    return with_risks(at.u.data(), [&]<class Real>(const Risks<Real>& risks) {
      double sum = 0;
      for (Index t = 0; t < sets_.count(); ++t) {
        Real ratio{};
        for (const Index i : sets_.deaths_at(t))
          ratio += w_[i] / dying_[t] * w_[i] / dying_[t] / risks.rows[i];
        ties_at(t).for_each([&](double v, double f) {
          const auto moment = static_cast<double>(ratio * (risks.total[t] - f * risks.tied[t]));
          const double chi = std::max(moment / (1 - f) - 1, 0.0) + 1e-15;
          sum += v * ((1 - s) * (1 + chi) <= 1 ? (1 - s) * chi : std::log1p(chi));
        });
      }
      return (1 - s) * sum;
    });
  }

  // The loss is blind to a constant, so its slopes sum to zero by themselves.
  [[nodiscard]] Balance balance(const Evaluation& /*at*/) const override { return {}; }
  [[nodiscard]] double best_constant(Index /*output*/) const override { return 0; }
  [[nodiscard]] bool coupled() const override { return true; }

  [[nodiscard]] Coupling coupling(const Evaluation& at) const override {
    return with_risks(at.u.data(), [&](auto risks) { return coupling_from(std::move(risks)); });
  }

  [[nodiscard]] double deviation(Index /*row*/, const double* /*u*/) const override {
    reject("score is 'mae', but Cox's model predicts no mean; use 'loss' or 'concordance'");
  }

  [[nodiscard]] std::vector<BaselineHazard> baselines(const double* u) const {
    return with_risks(u, [&]<class Real>(const Risks<Real>& risks) {
      using std::log;
      std::vector<BaselineHazard> all(sets_.strata.size());
      for (std::size_t s = 0; s < all.size(); ++s) {
        Real sum{};
        for (Index t = sets_.strata[s].begin; t < sets_.strata[s].end; ++t) {
          ties_at(t).for_each([&](double v, double f) { sum += v / (risks.total[t] - f * risks.tied[t]); });
          all[s].times.push_back(sets_.times[t]);
          all[s].cumulative.push_back(std::exp(log(sum) - risks.shifts[s]));
        }
      }
      return all;
    });
  }

 private:
  template <class Real>
  double evaluate_from(const Risks<Real>& risks, const double* u, double* slope, double* curvature) const {
    using std::log;
    std::vector<Real> hazards(sets_.count());
    std::vector<Real> reliefs(sets_.count());  // the part that the tied rows themselves are spared
    double sum = 0;
    for (Index t = 0; t < sets_.count(); ++t) {
      // Near its least value the time's term is a sum of two small ones: the rivals, and the tied rows'
      // spread.
      const Real rivals = risks.total[t] - risks.tied[t];
      double product = 0;  // of the factors 1 + rivals / ((1 - f) T), less 1
      double weight = 0;
      ties_at(t).for_each([&](double v, double f) {
        const Real inverse = 1 / (risks.total[t] - f * risks.tied[t]);
        hazards[t] += v * inverse;
        reliefs[t] += v * f * inverse;
        const Real odds = rivals / ((1 - f) * risks.tied[t]);
        const double ratio = std::max(static_cast<double>(odds), 0.0);
        if (product > 1e100) sum += v * std::log1p(std::exchange(product, 0));
        if (ratio > 1e100) {
          sum += v * log(odds);
        } else {
          product += ratio + product * ratio;
        }
        weight = v;
      });
      sum += weight * std::log1p(product) + spread_of_ties(t, u, risks);
    }
    sets_.sum_over_times(hazards, risks.rows, curvature);
    std::copy_n(curvature, w_.size(), slope);
    for (Index t = 0; t < sets_.count(); ++t) {
      for (const Index i : sets_.deaths_at(t)) {
        curvature[i] -= static_cast<double>(reliefs[t] * risks.rows[i]);
        slope[i] = curvature[i] - w_[i];
      }
    }
    return sum;
  }

  template <class Real>
  [[nodiscard]] Coupling coupling_from(Risks<Real> risks) const {
    std::vector<TieSquares<Real>> squares;
    Coupling coupling;
    for (Index t = 0; t < sets_.count(); ++t) {
      squares.push_back(TieSquares<Real>::of(ties_at(t), risks.total[t], risks.tied[t]));
      coupling.rank += squares[t].lean > 0 ? 2 : 1;
    }
    coupling.project = [this, r = std::move(risks.rows), squares = std::move(squares)](const double* a,
                                                                                       double* out) {
      std::vector<Real> weighted(r.size());
      for (std::size_t i = 0; i < r.size(); ++i) weighted[i] = a[i] * r[i];
      const std::vector<Real> totals = sets_.sum_over_rows(weighted);
      for (Index t = 0; t < sets_.count(); ++t) {
        Real tied{};
        for (const Index i : sets_.deaths_at(t)) tied += weighted[i];
        *out++ = static_cast<double>(squares[t].first * (totals[t] - squares[t].lean * tied));
        if (squares[t].lean > 0) *out++ = static_cast<double>(squares[t].second * tied);
      }
    };
    return coupling;
  }

  [[nodiscard]] Risks<double> shifted_risks(const double* u) const {
    const Index rows = std::ssize(w_);
    std::vector<double> peaks(sets_.strata.size(), -kInfinity);
    std::vector<double> risks(rows);
    const auto counts = [&](Index i) { return sets_.at_risk[i].size() > 0; };
    for (Index i = 0; i < rows; ++i) {
      double& peak = peaks[sets_.stratum[i]];
      if (counts(i) && u[i] > peak) peak = u[i];
    }
    // Adding the ceiling to an exponent would round it, so only those that need the range take that way.
    const double lift = std::exp(kCeiling);
    const auto below = [&](Index i) { return counts(i) ? u[i] - peaks[sets_.stratum[i]] : 0; };
    for (Index i = 0; i < rows; ++i) risks[i] = below(i);
    exponentials(risks.data(), rows);
    for (Index i = 0; i < rows; ++i) {
      const double e = risks[i] > 1e-290 ? risks[i] * lift : std::exp(below(i) + kCeiling);
      risks[i] = counts(i) ? w_[i] * e : 0;
    }
    for (double& peak : peaks) peak -= kCeiling;
    return {std::move(peaks), std::move(risks)};
  }

  template <class Real>
  [[nodiscard]] Risks<Real> summed(Risks<Real> risks) const {
    risks.total = sets_.sum_over_rows(risks.rows);
    risks.tied.resize(sets_.count());
    for (Index t = 0; t < sets_.count(); ++t) {
      for (const Index i : sets_.deaths_at(t)) risks.tied[t] += risks.rows[i];
    }
    return risks;
  }

  [[nodiscard]] TiedDeaths ties_at(Index t) const {
    return {dying_[t], efron_ ? std::ssize(sets_.deaths_at(t)) : 1};
  }

  // W log(sum_tied w exp(u) / W) - sum_tied w u, where W is their weight.
  template <class Real>
  [[nodiscard]] double spread_of_ties(Index t, const double* u, const Risks<Real>& risks) const {
    const auto tied = sets_.deaths_at(t);
    if (tied.size() == 1) return 0;
    const Index top = std::ranges::max(tied, {}, [&](Index i) { return u[i]; });
    double sum =
        dying_[t] * std::log(static_cast<double>(risks.tied[t] / risks.rows[top]) * w_[top] / dying_[t]);
    for (const Index i : tied) sum += w_[i] * (u[top] - u[i]);
    return std::max(sum, 0.0);
  }

  std::vector<double> w_;
  RiskSets sets_;
  bool efron_;
  std::vector<double> dying_;  // weight, by time
};

}  // namespace

std::vector<BaselineHazard> baseline_hazards(const Response& response, std::span<const double> w,
                                             std::span<const double> u) {
  return CoxLoss(response, w).baselines(u.data());
}

Family cox_family() {
  return {{.name = "cox", .target = Family::Target::survival, .link = kLogLink, .ratio = "hazard"},
          make_loss<CoxLoss>,
          nullptr,
          [](const LossFunction&) { return Bending{kInfinity, kLogSumExpRate}; }};
}

}  // namespace fpa
