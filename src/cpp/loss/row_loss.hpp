// The common part of the losses that have one term for each entry of u.
#pragma once

#include <algorithm>
#include <cmath>

#include "loss/family.hpp"
#include "loss/form.hpp"
#include "runtime/sum.hpp"

namespace fpa {

class RowLoss : public Loss {
 public:
  RowLoss(const Response& response, std::span<const double> w);

  [[nodiscard]] Index terms() const final { return std::ssize(b_); }
  [[nodiscard]] Balance balance(const Evaluation& at) const final;
  [[nodiscard]] double deviation(Index row, const double* u) const override;

 protected:
  /// The sum of term(i, w_i) over the range.
  template <class Term>
  double weighted_sum(Range range, const Term& term) const {
    if (w_.empty()) return sum_over(range, [term](Index i) { return term(i, 1.0); });
    return sum_over(range, [term, w = w_.data()](Index i) { return term(i, w[i]); });
  }

  /// kFormRun weights, from this row's on.
  [[nodiscard]] const double* run_of_weights(Index first) const;
  [[nodiscard]] Range rows_of(Index output) const { return {output * rows_, (output + 1) * rows_}; }
  [[nodiscard]] double mean_of_b(Index output) const;
  /// A fit moves u about this far, whatever the outliers are.
  [[nodiscard]] double median_size_of_b() const;
  /// The weight of the class +1 over that of -1.
  [[nodiscard]] double odds_of_classes() const;

  const Family& family_;
  std::span<const double> b_;
  std::vector<double> w_;  // as long as b, or empty
  Index rows_;
};

/// Evaluates a Form. A subclass adds what the proof needs.
template <class RowForm>
class FormLoss : public RowLoss {
 public:
  using Form = RowForm;

  FormLoss(const Response& response, std::span<const double> w)
      : RowLoss(response, w), form_(form_of<Form>(response.function)) {
    if constexpr (HasSizes<Form>) {
      logs_.resize(b_.size());
      sizes_.resize(b_.size());
      prepare_rows(form_, terms(), b_.data(), logs_.data(), sizes_.data());
    }
  }

  double evaluate(Range range, const double* u, double* slope, double* curvature) const final {
    double sum = 0;
    for (Index i = range.begin; i < range.end; i += kFormRun) {
      sum += evaluate_rows(form_, std::min(kFormRun, range.end - i), u + i, rows_from(i), run_of_weights(i),
                           slope + i, curvature + i);
    }
    return sum;
  }

  [[nodiscard]] double curvature_bound() const final { return form_.bending().greatest; }
  [[nodiscard]] bool quadratic() const final { return form_.bending().rate == 0; }

 protected:
  /// Row i's part of f.
  [[nodiscard]] double value_at(Index i, double u) const {
    return weighted(w_.empty() ? 1 : w_[i], whole_value<Form>(term_of(form_, u, rows_from(i), 0)));
  }

  Form form_;

 private:
  [[nodiscard]] FormRows rows_from(Index i) const {
    return HasSizes<Form> ? FormRows{&b_[i], &logs_[i], &sizes_[i]} : FormRows{&b_[i], nullptr, nullptr};
  }

  std::vector<double> logs_;
  std::vector<double> sizes_;
};

/// The family of a FormLoss.
template <class Made>
Family row_family(LossFamily facts) {
  using Form = typename Made::Form;
  return {std::move(facts), make_loss<Made>, evaluate_lanes<Form>,
          [](const LossFunction& function) { return form_of<Form>(function).bending(); }};
}

/// A loss that is (u - b)^2 wherever it is not 0.
template <class Form>
class SquareLoss : public FormLoss<Form> {
 public:
  using FormLoss<Form>::FormLoss;

  [[nodiscard]] double scaling_gap(Range range, const Evaluation& at, double s) const final {
    const double* b = this->b_.data();
    return (1 - s) * (1 - s) / 2 * sum_over(range, [&](Index i) { return at.slope[i] * (at.u[i] - b[i]); });
  }

  [[nodiscard]] double best_constant(Index output) const final { return this->mean_of_b(output); }
};

/// A loss of amounts, with a log link. Its third derivative must be no larger than its second.
template <class Form>
class LogLinkLoss final : public FormLoss<Form> {
 public:
  using FormLoss<Form>::FormLoss;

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
      if (!near(i)) sum += (1 - s) * this->value_at(i, at.u[i]);
    }
    return sum;
  }

  [[nodiscard]] double best_constant(Index output) const override {
    return std::log(this->mean_of_b(output));
  }
};

}  // namespace fpa
