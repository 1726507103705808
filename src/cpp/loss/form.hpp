// A loss that is a sum over rows is written once, as a Form: a function of one row, with no branch and no
// call but to loss/elementary.hpp. The loops here vectorise it, over rows or over fits.
//
//   Form(const LossFunction&)     only if it has a parameter
//   Term term(u, b)
//   Bending bending()
//
// A Form for amounts may have two numbers computed once for each row: log b, which is 0 where b is 0, and
//
//   double size(b, log_b)         and then its term is term(u, b, log_b, size)
#pragma once

#include <algorithm>
#include <type_traits>

#include "fpa/loss.hpp"
#include "loss/elementary.hpp"
#include "loss/lanes.hpp"

namespace fpa {

/// One term before its weight, and its derivatives in u.
struct Term {
  double value;
  double slope;
  double curvature;
  /// If the Form has kHasFraction, this is in [0, 1], and the term is value + log(1 + fraction). The
  /// logarithms of many rows can then be taken as one.
  double fraction = 0;
};

template <class Form>
concept HasFraction = Form::kHasFraction;

template <class Form>
FPA_INLINE inline double whole_value(const Term& term) {
  return HasFraction<Form> ? term.value + log1p_of_fraction(term.fraction) : term.value;
}

template <class Form>
concept HasSizes = requires(const Form& form) { form.size(1.0, 0.0); };

template <class Form>
Form form_of([[maybe_unused]] const LossFunction& function) {
  if constexpr (std::is_empty_v<Form>) {
    return {};
  } else {
    return Form(function);
  }
}

/// Some rows' responses, and if the Form has sizes, their logarithms and sizes.
struct FormRows {
  const double* b;
  const double* logs;
  const double* sizes;
};

template <class Form>
FPA_INLINE inline Term term_of(const Form& form, double u, const FormRows& rows, Index i) {
  if constexpr (HasSizes<Form>) {
    return form.term(u, rows.b[i], rows.logs[i], rows.sizes[i]);
  } else {
    return form.term(u, rows.b[i]);
  }
}

/// A row that does not count may have overflowed.
FPA_INLINE inline double weighted(double w, double value) {
  const double product = w * value;
  return w > 0 ? product : 0;
}

// In the loops below, what they read is first copied to locals, which no store can change. They use ivdep:
// under `omp simd` GCC keeps a Term in memory, and then does not vectorise. A term is one long chain of
// dependent steps, so four vectors are taken at a time.
#ifdef __clang__
#define FPA_INDEPENDENT _Pragma("clang loop vectorize(assume_safety) interleave_count(4)")
#else
#define FPA_INDEPENDENT _Pragma("GCC ivdep") _Pragma("GCC unroll 4")
#endif

template <HasSizes Form>
void prepare_rows(const Form& given, Index count, const double* b, double* logs, double* sizes) {
  with_widest_vectors([=, &given]() FPA_INLINE {
    const Form form = given;
    FPA_INDEPENDENT
    for (Index i = 0; i < count; ++i) {
      const double log = logarithm(b[i] > 0 ? b[i] : 1);
      sizes[i] = form.size(b[i], log);
      logs[i] = log;
    }
  });
}

/// The rows that a loop takes at a time, so that its scratch arrays stay in the first cache.
inline constexpr Index kFormRun = 256;
inline constexpr Index kLaneRun = 64;

/// Adds each lane's sum of w log(1 + fraction) over at most kFormRun rows. A fraction is 0 where its weight
/// is. Where all weights are 0 or 1 that is the logarithm of one product, which is kept less 1 so that it has
/// all its digits.
FPA_INLINE inline void add_logarithms(Index rows, const double* fractions, const double* w, double* sums) {
  alignas(64) double products[kFitLanes] = {};
  alignas(64) double uneven[kFitLanes] = {};
  for (Index at = 0; at < rows * kFitLanes; at += kFitLanes) {
    FPA_INDEPENDENT
    for (Index k = 0; k < kFitLanes; ++k) {
      products[k] = products[k] * (1 + fractions[at + k]) + fractions[at + k];
      uneven[k] += std::abs(w[at + k] * w[at + k] - w[at + k]);
    }
  }
  double any_uneven = 0;
  for (const double each : uneven) any_uneven += each;
  if (any_uneven == 0) {
    FPA_INDEPENDENT
    for (Index k = 0; k < kFitLanes; ++k) sums[k] += logarithm(1 + products[k], products[k]);
    return;
  }
  for (Index at = 0; at < rows * kFitLanes; at += kFitLanes) {
    FPA_INDEPENDENT
    for (Index k = 0; k < kFitLanes; ++k) sums[k] += w[at + k] * log1p_of_fraction(fractions[at + k]);
  }
}

/// Returns the weighted sum of at most kFormRun terms, and writes their derivatives.
template <class Form>
double evaluate_rows(const Form& given, Index count, const double* u, FormRows given_rows, const double* w,
                     double* slope, double* curvature) {
  return with_widest_vectors([=, &given]() FPA_INLINE {
    const Form form = given;
    const FormRows rows = given_rows;
    alignas(64) double values[kFormRun];
    [[maybe_unused]] alignas(64) double fractions[kFormRun];
    FPA_INDEPENDENT
    for (Index i = 0; i < count; ++i) {
      const double weight = w[i];
      const Term term = term_of(form, u[i], rows, i);
      slope[i] = weighted(weight, term.slope);
      curvature[i] = weighted(weight, term.curvature);
      values[i] = weighted(weight, term.value);
      if constexpr (HasFraction<Form>) fractions[i] = weight > 0 ? term.fraction : 0;
    }
    double sum = 0;
    if constexpr (HasFraction<Form>) {
      alignas(64) double sums[kFitLanes] = {};
      add_logarithms(count / kFitLanes, fractions, w, sums);
      for (const double lane : sums) sum += lane;
      for (Index i = count - count % kFitLanes; i < count; ++i) sum += w[i] * log1p_of_fraction(fractions[i]);
    }
#pragma omp simd simdlen(16) reduction(+ : sum)
    for (Index i = 0; i < count; ++i) sum += values[i];
    return sum;
  });
}

/// How much of the terms themselves a loop computes.
enum class Values : std::uint8_t { none, sums, each };

/// The block's rows from `first` on, of which `rows` has `count`: at most kLaneRun.
template <Values Wanted, class Form>
void evaluate_lane_run(const Form& given, const LaneBlock& given_block, Index first, Index count,
                       FormRows given_rows) {
  with_widest_vectors([=, &given, &given_block]() FPA_INLINE {
    constexpr bool kPutsOffLogs = Wanted == Values::sums && HasFraction<Form>;
    const Form form = given;
    const LaneBlock block = given_block;
    const FormRows rows = given_rows;
    alignas(64) double sums[kFitLanes] = {};
    alignas(64) double unwanted[2][kFitLanes];
    [[maybe_unused]] alignas(64) double fractions[kPutsOffLogs ? kLaneRun * kFitLanes : 1];
    for (Index i = 0; i < count; ++i) {
      const Index at = (first + i) * kFitLanes;
      double* curvature = block.curvature ? block.curvature + at : unwanted[0];
      [[maybe_unused]] double* value = block.value ? block.value + at : unwanted[1];
      FPA_INDEPENDENT
      for (Index k = 0; k < kFitLanes; ++k) {
        const double weight = block.w[at + k];
        const Term term = term_of(form, block.u[at + k], rows, i);
        block.slope[at + k] = weighted(weight, term.slope);
        curvature[k] = weighted(weight, term.curvature);
        if constexpr (kPutsOffLogs) {
          fractions[i * kFitLanes + k] = weight > 0 ? term.fraction : 0;
          sums[k] += weighted(weight, term.value);
        } else if constexpr (Wanted != Values::none) {
          const double whole = whole_value<Form>(term);
          value[k] = whole;
          sums[k] += weighted(weight, whole);
        }
      }
    }
    if constexpr (kPutsOffLogs) add_logarithms(count, fractions, block.w + first * kFitLanes, sums);
    for (Index k = 0; k < kFitLanes && block.sums; ++k) block.sums[k] += sums[k];
  });
}

/// See Family::evaluate_lanes.
template <class Form>
void evaluate_lanes(const LossFunction& function, const LaneBlock& block) {
  const Form form = form_of<Form>(function);
  alignas(64) double logs[kLaneRun];
  alignas(64) double sizes[kLaneRun];
  for (Index first = 0; first < block.rows; first += kLaneRun) {
    const Index count = std::min(kLaneRun, block.rows - first);
    const FormRows rows{block.b + first, logs, sizes};
    if constexpr (HasSizes<Form>) prepare_rows(form, count, rows.b, logs, sizes);
    if (block.value) {
      evaluate_lane_run<Values::each>(form, block, first, count, rows);
    } else if (block.sums) {
      evaluate_lane_run<HasFraction<Form> ? Values::sums : Values::each>(form, block, first, count, rows);
    } else {
      evaluate_lane_run<Values::none>(form, block, first, count, rows);
    }
  }
}

}  // namespace fpa
