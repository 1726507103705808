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
#define FPA_ONE_VECTOR _Pragma("clang loop vectorize(assume_safety) interleave(disable)")
#else
#define FPA_INDEPENDENT _Pragma("GCC ivdep") _Pragma("GCC unroll 4")
#define FPA_ONE_VECTOR _Pragma("GCC ivdep") _Pragma("GCC unroll 1")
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

/// Where all weights are 0 or 1, the sum of w log(1 + fraction) is the logarithm of one product.
FPA_INLINE inline double unevenness(double w) { return std::abs(w * w - w); }
/// That product is kept less 1, so that it has all its digits.
FPA_INLINE inline double times_one_plus(double product, double fraction) {
  return product * (1 + fraction) + fraction;
}

/// Of at most kFormRun terms. A fraction is 0 where its weight is.
FPA_INLINE inline double sum_of_logarithms(Index count, const double* fractions, const double* w) {
  constexpr Index kChains = 16;
  double uneven = 0;
#pragma omp simd simdlen(16) reduction(+ : uneven)
  for (Index i = 0; i < count; ++i) uneven += unevenness(w[i]);
  const Index joined = uneven == 0 ? count - count % kChains : 0;
  alignas(64) double products[kChains] = {};
  for (Index at = 0; at < joined; at += kChains) {
    FPA_INDEPENDENT
    for (Index k = 0; k < kChains; ++k) products[k] = times_one_plus(products[k], fractions[at + k]);
  }
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (Index k = 0; k < kChains; ++k) sum += logarithm(1 + products[k], products[k]);
#pragma omp simd simdlen(16) reduction(+ : sum)
  for (Index i = joined; i < count; ++i) sum += w[i] * log1p_of_fraction(fractions[i]);
  return sum;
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
    if constexpr (HasFraction<Form>) sum = sum_of_logarithms(count, fractions, w);
#pragma omp simd simdlen(16) reduction(+ : sum)
    for (Index i = 0; i < count; ++i) sum += values[i];
    return sum;
  });
}

/// How a loop sums the terms themselves: not at all, with their fractions as one product, or one by one.
enum class Sums : std::uint8_t { none, by_product, by_term };

/// One vector of lanes, in so many rows from the i-th on.
template <Sums How, Index Step, Index Rows, class Form>
FPA_INLINE inline void evaluate_vectors(const Form& form, const LaneBlock& block, const FormRows& rows,
                                        Index i, double* sums, double* products) {
  FPA_ONE_VECTOR
  for (Index k = 0; k < Step; ++k) {
    double weights[Rows];
    Term terms[Rows];
#pragma GCC unroll 4
    for (Index r = 0; r < Rows; ++r) {
      weights[r] = block.w[(i + r) * kFitLanes + k];
      terms[r] = term_of(form, block.u[(i + r) * kFitLanes + k], rows, i + r);
    }
#pragma GCC unroll 4
    for (Index r = 0; r < Rows; ++r) {
      block.slope[(i + r) * kFitLanes + k] = weighted(weights[r], terms[r].slope);
      block.curvature[(i + r) * kFitLanes + k] = weighted(weights[r], terms[r].curvature);
      if constexpr (How == Sums::by_term) sums[k] += weighted(weights[r], whole_value<Form>(terms[r]));
      if constexpr (How == Sums::by_product) {
        sums[k] += weighted(weights[r], terms[r].value);
        products[k] = times_one_plus(products[k], weights[r] > 0 ? terms[r].fraction : 0);
      }
    }
  }
}

/// A block of at most kLaneRun rows, which has room for the curvature.
template <Sums How, class Form>
void evaluate_lane_run(const Form& given, const LaneBlock& given_block, FormRows given_rows) {
  with_widest_vectors([=, &given, &given_block](auto step) FPA_INLINE {
    constexpr Index kStep = decltype(step)::value;
    const Form form = given;
    const FormRows rows = given_rows;
    for (Index lane = 0; lane < given_block.lanes; lane += kStep) {
      const LaneBlock block = given_block.from(0, lane);
      alignas(64) double sums[kStep] = {};
      alignas(64) double products[kStep] = {};
      Index i = 0;
      for (; i + 4 <= block.rows; i += 4)
        evaluate_vectors<How, kStep, 4>(form, block, rows, i, sums, products);
      for (; i < block.rows; ++i) evaluate_vectors<How, kStep, 1>(form, block, rows, i, sums, products);
      FPA_ONE_VECTOR
      for (Index k = 0; k < kStep; ++k) {
        if constexpr (How == Sums::by_product) sums[k] += logarithm(1 + products[k], products[k]);
        if constexpr (How != Sums::none) block.sums[lane + k] += sums[k];
      }
    }
  });
}

inline bool has_even_weights(const LaneBlock& block) {
  return with_widest_vectors([w = block.w, count = block.rows, lanes = block.lanes]() FPA_INLINE {
    alignas(64) double uneven[kFitLanes] = {};
    for (Index at = 0; at < count * kFitLanes; at += kFitLanes) {
      FPA_INDEPENDENT
      for (Index k = 0; k < kFitLanes; ++k) uneven[k] += unevenness(w[at + k]);
    }
    return std::all_of(uneven, uneven + lanes, [](double each) { return each == 0; });
  });
}

/// See Family::evaluate_lanes.
template <class Form>
void evaluate_lanes(const LossFunction& function, const LaneBlock& block) {
  const Form form = form_of<Form>(function);
  alignas(64) double logs[kLaneRun];
  alignas(64) double sizes[kLaneRun];
  alignas(64) double unwanted[kLaneRun * kFitLanes];
  for (Index first = 0; first < block.rows; first += kLaneRun) {
    LaneBlock run = block.from(first, 0);
    run.rows = std::min(kLaneRun, run.rows);
    if (!run.curvature) run.curvature = unwanted;
    const FormRows rows{run.b, logs, sizes};
    if constexpr (HasSizes<Form>) prepare_rows(form, run.rows, run.b, logs, sizes);
    if (!run.sums) {
      evaluate_lane_run<Sums::none>(form, run, rows);
    } else if (HasFraction<Form> && has_even_weights(run)) {
      evaluate_lane_run<HasFraction<Form> ? Sums::by_product : Sums::by_term>(form, run, rows);
    } else {
      evaluate_lane_run<Sums::by_term>(form, run, rows);
    }
  }
}

}  // namespace fpa
