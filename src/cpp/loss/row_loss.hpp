// The common part of the losses that have one term for each entry of u.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "kernels/kernels.hpp"
#include "loss/family.hpp"
#include "runtime/sum.hpp"

namespace fpa {

class RowLoss : public Loss {
 public:
  RowLoss(const Response& response, std::span<const double> w);

  [[nodiscard]] Index terms() const final { return std::ssize(b_); }
  [[nodiscard]] Balance balance(const Evaluation& at, std::span<const double> slopes) const final;

 protected:
  /// The sum of term(i, w_i) over the range.
  template <class Term>
  double weighted_sum(Range range, const Term& term) const {
    if (w_.empty()) return sum_over(range, [term](Index i) { return term(i, 1.0); });
    return sum_over(range, [term, w = w_.data()](Index i) { return term(i, w[i]); });
  }

  [[nodiscard]] Range rows_of(Index output) const { return {output * rows_, (output + 1) * rows_}; }
  [[nodiscard]] double mean_of_b(Index output) const;

  std::span<const double> b_;
  std::vector<double> w_;  // as long as b, or empty
  Index rows_;
};

/// A loss whose third derivative is no larger than its second.
class ConcordantLoss : public RowLoss {
 public:
  using RowLoss::RowLoss;

  double tilt(Range range, const Evaluation& at, Bend bend, double* out) const final;
  [[nodiscard]] bool tilts() const final { return true; }
};

/// One term before its weight, and its derivatives in u.
struct Term {
  double value;
  double slope;
  double curvature;
};

/// exp(x) - 1 - x, given e = exp(x), without cancellation near 0.
inline double beyond_tangent(double x, double e) {
  const double series =
      x * x * (1.0 / 2 + x * (1.0 / 6 + x * (1.0 / 24 + x * (1.0 / 120 + x * (1.0 / 720)))));
  return std::abs(x) < 0.01 ? series : e - 1 - x;
}

/// A loss with a log link. With d = u - log b, or u
/// where b is 0, `Form` has
///   rates                     one or two factors r for which it needs exp(r d)
///   size(b)                   a number per row, computed once
///   term(b, size, d, e1, e2)  the Term, given the first and the last of those exponentials
template <class Form>
class LogLinkLoss final : public ConcordantLoss {
 public:
  LogLinkLoss(const Response& response, std::span<const double> w, Form form)
      : ConcordantLoss(response, w), form_(form), logs_(b_.size()), sizes_(b_.size()) {
    for (std::size_t i = 0; i < b_.size(); ++i) {
      logs_[i] = b_[i] > 0 ? std::log(b_[i]) : 0;
      sizes_[i] = form.size(b_[i]);
    }
  }

  double evaluate(Range range, const double* u, double* slope, double* curvature) const override {
    constexpr Index kRun = 256;
    double sum = 0;
    double e[kRates][kRun];
    const double* b = b_.data();
    const double* logs = logs_.data();
    const double* sizes = sizes_.data();
    const Form form = form_;
    for (Index first = range.begin; first < range.end; first += kRun) {
      const Range run{first, std::min(first + kRun, range.end)};
      for (std::size_t r = 0; r < kRates; ++r) {
        for_entries(run, [=, out = e[r], rate = form.rates[r]](Index i) {
          out[i - first] = rate * (u[i] - logs[i]);
        });
        kernels().exponentials(e[r], run.size());
      }
      sum += weighted_sum(run, [=, e1 = e[0], e2 = e[kRates - 1]](Index i, double w) {
        const Term t = form.term(b[i], sizes[i], u[i] - logs[i], e1[i - first], e2[i - first]);
        // A row that does not count may have overflowed.
        slope[i] = w > 0 ? w * t.slope : 0;
        curvature[i] = w > 0 ? w * t.curvature : 0;
        return w > 0 ? w * t.value : 0;
      });
    }
    return sum;
  }

  // The curvature keeps half its value within log 2 of u. If the slope has fallen by the share 1 - s by then,
  // the term is at most that fall squared over the curvature. Else it is convex in s, and the loss at s = 0.
  [[nodiscard]] double scaling_gap(Range range, const Evaluation& at, double s) const override {
    constexpr double kHalfLog2 = 0.34;
    const auto near = [&](Index i) { return (1 - s) * std::abs(at.slope[i]) <= kHalfLog2 * at.curvature[i]; };
    double sum = sum_over(range, [&](Index i) {
      const double term = at.slope[i] * at.slope[i] / (at.curvature[i] + 1e-300);
      return near(i) ? term : 0;
    });
    sum *= (1 - s) * (1 - s);
    if (sum_over(range, [&](Index i) { return near(i) ? 0.0 : 1.0; }) == 0) return sum;
    for (Index i = range.begin; i < range.end; ++i) {
      if (near(i)) continue;
      const double d = at.u[i] - logs_[i];
      const Term t = form_.term(b_[i], sizes_[i], d, std::exp(form_.rates.front() * d),
                                std::exp(form_.rates.back() * d));
      sum += (1 - s) * (w_.empty() ? 1 : w_[i]) * t.value;
    }
    return sum;
  }

  [[nodiscard]] double best_constant(Index output) const override { return std::log(mean_of_b(output)); }
  [[nodiscard]] double deviation(Index row, const double* u) const override {
    return std::abs(b_[row] - std::exp(u[row]));
  }

 private:
  static constexpr std::size_t kRates = std::tuple_size_v<decltype(Form::rates)>;

  Form form_;
  std::vector<double> logs_;
  std::vector<double> sizes_;
};

}  // namespace fpa
