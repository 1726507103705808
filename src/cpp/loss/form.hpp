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
};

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

/// Returns the weighted sum of at most kFormRun terms, and writes their derivatives.
template <class Form>
double evaluate_rows(const Form& given, Index count, const double* u, FormRows given_rows, const double* w,
                     double* slope, double* curvature) {
  return with_widest_vectors([=, &given]() FPA_INLINE {
    const Form form = given;
    const FormRows rows = given_rows;
    alignas(64) double values[kFormRun];
    FPA_INDEPENDENT
    for (Index i = 0; i < count; ++i) {
      const double weight = w[i];
      const Term term = term_of(form, u[i], rows, i);
      slope[i] = weighted(weight, term.slope);
      curvature[i] = weighted(weight, term.curvature);
      values[i] = weighted(weight, term.value);
    }
    double sum = 0;
#pragma omp simd simdlen(16) reduction(+ : sum)
    for (Index i = 0; i < count; ++i) sum += values[i];
    return sum;
  });
}

/// The block's rows from `first` on, of which `rows` has `count`. Without Values, the terms are not computed.
template <bool Values, class Form>
void evaluate_lane_run(const Form& given, const LaneBlock& given_block, Index first, Index count,
                       FormRows given_rows) {
  with_widest_vectors([=, &given, &given_block]() FPA_INLINE {
    const Form form = given;
    const LaneBlock block = given_block;
    const FormRows rows = given_rows;
    alignas(64) double sums[kFitLanes] = {};
    alignas(64) double unwanted[2][kFitLanes];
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
        if constexpr (Values) {
          value[k] = term.value;
          sums[k] += weighted(weight, term.value);
        }
      }
    }
    for (Index k = 0; k < kFitLanes && block.sums; ++k) block.sums[k] += sums[k];
  });
}

/// See Family::evaluate_lanes.
template <class Form>
void evaluate_lanes(const LossFunction& function, const LaneBlock& block) {
  const Form form = form_of<Form>(function);
  alignas(64) double logs[kFormRun];
  alignas(64) double sizes[kFormRun];
  for (Index first = 0; first < block.rows; first += kFormRun) {
    const Index count = std::min(kFormRun, block.rows - first);
    const FormRows rows{block.b + first, logs, sizes};
    if constexpr (HasSizes<Form>) prepare_rows(form, count, rows.b, logs, sizes);
    if (block.value || block.sums) {
      evaluate_lane_run<true>(form, block, first, count, rows);
    } else {
      evaluate_lane_run<false>(form, block, first, count, rows);
    }
  }
}

}  // namespace fpa
