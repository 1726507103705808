// log sum_k exp(u_k) - u_b. A term is a row, with all its outputs.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "loss/elementary.hpp"
#include "loss/family.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

class MultinomialLoss final : public Loss {
 public:
  MultinomialLoss(const Response& response, std::span<const double> w)
      : rows_(response.rows), labels_(response.b.begin(), response.b.end()), totals_(response.outputs) {
    w_ = w.empty() ? std::vector<double>(rows_, 1) : std::vector<double>(w.begin(), w.end());
    for (Index i = 0; i < rows_; ++i) totals_[labels_[i]] += w_[i];
    // The intercept of a class with no weight falls for ever, which takes the class out of the sum.
    for (Index k = 0; k < response.outputs; ++k)
      (totals_[k] > 0 || !response.intercept ? present_ : absent_).push_back(k * rows_);
  }

  [[nodiscard]] Index terms() const override { return rows_; }

  double evaluate(Range range, const double* u, double* slope, double* curvature) const override {
    double sum = 0;
    for (Index first = range.begin; first < range.end; first += kRun) {
      const Index count = std::min(kRun, range.end - first);
      sum += vectorised(
          kRun, [&] { return evaluate_run(first, count, u + first, slope + first, curvature + first); });
      for (const Index k : absent_) {
        std::fill_n(slope + k + first, count, 0.0);
        std::fill_n(curvature + k + first, count, 0.0);
      }
    }
    return sum;
  }

  // A term is w times the divergence from p of s p + (1 - s) e_b. It is at most (1 - s) times that of e_b,
  // and at most its chi-square, (1 - s)^2 (1 - p_b) / p_b.
  [[nodiscard]] double scaling_gap(Range range, const Evaluation& at, double s) const override {
    double sum = 0;
    for (Index i = range.begin; i < range.end; ++i) {
      if (w_[i] == 0) continue;
      const double miss = -at.slope[own(i)] / w_[i];
      const bool small = miss < s && miss < 1 - 1e-8;
      sum += w_[i] * (1 - s) * (small ? (1 - s) * miss / (1 - miss) : surprise(at, i, at.u[own(i)]));
    }
    return sum;
  }

  // Each row's probabilities are mixed with one distribution q, by the least share at which a q exists that
  // gives each class its own weight. The divergence of q from p is at most that of p's rarest class.
  [[nodiscard]] Balance balance(const Evaluation& at) const override {
    double share = 0;
    std::vector<double> surpluses;
    for (const Index k : present_) {
      const double surplus =
          surpluses.emplace_back(sum_over({k, k + rows_}, [&](Index i) { return at.slope[i]; }));
      if (surplus > 0) share = std::max(share, surplus / (surplus + totals_[k / rows_]));
    }
    std::vector<double> least(rows_, kInfinity);
    std::vector<double> greatest(rows_, -kInfinity);
    for (const Index k : present_) {
      for (Index i = 0; i < rows_; ++i) {
        least[i] = std::min(least[i], at.u[k + i]);
        greatest[i] = std::max(greatest[i], at.u[k + i]);
      }
    }
    const double total = std::accumulate(totals_.begin(), totals_.end(), 0.0);
    const double spread = sum_over({0, rows_}, [&](Index i) { return w_[i] * (greatest[i] - least[i]); });
    // In one output, |q - p|^2 is at most the weighted sum of q^2 + p.
    double square = 0;
    for (std::size_t p = 0; p < present_.size() && share > 0; ++p) {
      const double predicted = totals_[present_[p] / rows_] + surpluses[p];
      const double q = std::clamp((predicted - surpluses[p] / share) / total, 0.0, 1.0);
      square = std::max(square, total * q * q + predicted);
    }
    return {share * std::sqrt(square), 0, share * (spread + total * std::log(totals_.size()))};
  }

  [[nodiscard]] double curvature_bound() const override { return 0.25; }
  [[nodiscard]] bool coupled() const override { return true; }

  [[nodiscard]] Coupling coupling(const Evaluation& at) const override {
    Coupling coupling;
    coupling.across = at.slope;
    std::vector<double> inverse_roots(rows_);
    for (Index i = 0; i < rows_; ++i) {
      coupling.across[own(i)] += w_[i];
      inverse_roots[i] = w_[i] > 0 ? 1 / std::sqrt(w_[i]) : 0;
    }
    for (const Index k : present_) {
      for (Index i = 0; i < rows_; ++i) coupling.across[k + i] *= inverse_roots[i];
    }
    return coupling;
  }

  [[nodiscard]] double best_constant(Index output) const override {
    return std::log(totals_[output] / std::ranges::max(totals_));
  }

  [[nodiscard]] double deviation(Index row, const double* u) const override {
    double sum = 0;
    for (const Index k : present_) sum += std::exp(u[k + row] - u[own(row)]);
    return 2 * (1 - 1 / sum);
  }

 private:
  static constexpr Index kRun = 512;

  [[nodiscard]] Index own(Index i) const { return labels_[i] * rows_ + i; }

  // -log of the probability that row i gives an output with this predictor.
  [[nodiscard]] double surprise(const Evaluation& at, Index i, double predictor) const {
    double peak = -kInfinity;
    for (const Index k : present_) peak = std::max(peak, at.u[k + i]);
    double sum = 0;
    for (const Index k : present_) sum += std::exp(at.u[k + i] - peak);
    return peak - predictor + std::log(sum) + 1e-15;
  }

  // The pointers are at the row `first`. The row's own class is kept out of the sum of the exponentials, so
  // that 1 - p keeps its digits where the fit is good.
  double evaluate_run(Index first, Index count, const double* u, double* slope, double* curvature) const {
    double peaks[kRun];
    double others[kRun] = {};
    double owns[kRun];
    double inverses[kRun];
    const double* w = &w_[first];
    std::copy_n(u + present_[0], count, peaks);
    for (const Index k : present_) {
      for (Index i = 0; i < count; ++i) peaks[i] = std::max(peaks[i], u[k + i]);
    }
    for (const Index k : present_) {
      for (Index i = 0; i < count; ++i) slope[k + i] = u[k + i] - peaks[i];
      exponentials(slope + k, count);
    }
    for (Index i = 0; i < count; ++i)
      owns[i] = w[i] > 0 ? std::exchange(slope[own(first + i) - first], 0) : 1;
    for (const Index k : present_) {
      for (Index i = 0; i < count; ++i) others[i] += slope[k + i];
    }
    for (Index i = 0; i < count; ++i) inverses[i] = 1 / (owns[i] + others[i]);
    for (const Index k : present_) {
      for (Index i = 0; i < count; ++i) {
        const double p = slope[k + i] * inverses[i];
        slope[k + i] = w[i] * p;
        curvature[k + i] = w[i] * p * (1 - p);
      }
    }
    double sum = 0;
    for (Index i = 0; i < count; ++i) {
      if (w[i] == 0) continue;
      const Index at = own(first + i) - first;
      slope[at] = -w[i] * others[i] * inverses[i];
      curvature[at] = -slope[at] * owns[i] * inverses[i];
      sum += w[i] * (peaks[i] - u[at] + std::log1p(others[i] + (owns[i] - 1)));
    }
    return sum;
  }

  Index rows_;
  std::vector<Index> labels_;
  std::vector<double> w_;
  std::vector<double> totals_;  // of the weight, by class
  std::vector<Index> present_;  // where each class's part of u begins
  std::vector<Index> absent_;
};

}  // namespace

Family multinomial_family() {
  return {{.name = "multinomial", .target = Family::Target::classes, .link = {"softmax"}},
          make_loss<MultinomialLoss>,
          nullptr,
          [](const LossFunction&) { return Bending{0.25, kLogSumExpRate}; }};
}

}  // namespace fpa
