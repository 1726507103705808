#include "linalg/cholesky.hpp"

#include "design/products.hpp"
#include "linalg/sparse_cholesky.hpp"
#include "stored.hpp"

namespace fpa::test {
namespace {

constexpr Index kSize = 211;
constexpr Index kCopy = 70;  // this unknown repeats unknown 3

// Positive definite, but for the repeated unknown.
double entry(Index i, Index j) {
  if (i == kCopy) i = 3;
  if (j == kCopy) j = 3;
  return std::exp(-0.2 * static_cast<double>(std::abs(i - j)));
}

void append(Cholesky& factor, Index count) {
  factor.append(count, 1e-9, [](Index row, Range columns, double* out) {
    for (Index j = columns.begin; j < columns.end; ++j) *out++ = entry(row, j);
  });
}

void check_solves(Cholesky& factor) {
  const std::vector<double> b = random_values(factor.size(), 1);
  std::vector<double> x = b;
  factor.solve(x);
  for (Index i = 0; i < factor.size(); ++i) {
    double product = 0;
    for (Index j = 0; j < factor.size(); ++j) product += entry(i, j) * x[j];
    if (factor.removed(i)) {
      check(x[i] == 0);
    } else {
      check_near(product, b[i], 1e-10);
    }
  }
}

TEST(a_factor_solves_as_it_gains_and_loses_unknowns) {
  Options options;
  for (options.n_threads = 1; options.n_threads <= 3; ++options.n_threads) {
    Runtime::run(options, kInfinity, [](Runtime& runtime) {
      Cholesky factor(runtime);
      for (const Index count : {1, 2, 40, 97, 1, 70}) {
        append(factor, count);
        check_solves(factor);
        if (count > 1) factor.remove(factor.size() - count / 2);
        check_solves(factor);
      }
      factor.clear();
      append(factor, kSize);
      for (Index i = 0; i < kSize; ++i) check(factor.removed(i) == (i == kCopy));
      check_solves(factor);
    });
  }
}

// A ring with some chords, and one unknown that meets all. The diagonal dominates.
double ring_entry(Index i, Index j) {
  if (i == j) return i == 0 ? kSize : 8;
  const Index apart = std::min(std::abs(i - j), kSize - std::abs(i - j));
  return i == 0 || j == 0 || apart == 1 || (apart == 17 && (i + j) % 3 == 0)
             ? std::sin(static_cast<double>(i + j))
             : 0;
}

TEST(a_sparse_factor_solves_as_unknowns_come_and_go) {
  SparseLines matrix;
  for (Index j = 0; j < kSize; ++j) {
    for (std::int32_t i = kSize - 1; i >= 0; --i) {
      if (ring_entry(i, j) == 0) continue;
      matrix.indices.push_back(i);
      matrix.values.push_back(ring_entry(i, j));
    }
    matrix.starts.push_back(std::ssize(matrix.indices));
  }
  on_threads(1, [&](Runtime& runtime) {
    check(!SparseCholesky::analyse(matrix, kSize, runtime));
    auto factor = SparseCholesky::analyse(matrix, kInfinity, runtime);
    check_at_most(factor->full_work(), kSize * kSize * kSize / 100.0, 0);
    factor->assign(matrix);
    std::vector<double> shifts(kSize);
    for (const Index stride : {1, 2, 50, 7, 101, 1}) {
      for (Index j = stride / 2; j < kSize; j += stride)
        factor->set_shift(j, shifts[j] = shifts[j] > 0 ? 0 : 0.5);
      const std::vector<double> b = random_values(kSize, 1);
      std::vector<double> x = b;
      factor->solve(x);
      for (Index i = 0; i < kSize; ++i) {
        double product = shifts[i] * x[i];
        for (Index j = 0; j < kSize; ++j) product += ring_entry(i, j) * x[j];
        check_near(shifts[i] > 0 ? product - b[i] : x[i], 0, 1e-13);
      }
    }
  });
}

TEST(a_factorisation_or_a_gram_matrix_is_given_up_once_time_is_out) {
  const Stored A(8000, 1);
  const std::vector<double> values = random_values(A.rows, 1);
  const std::vector<Factor> factors(1500, {Factor::kOwn, nullptr, 0, {values}});
  Options options;
  options.time_limit = 0;
  options.n_threads = 1;
  Runtime::run(options, kInfinity, [&](Runtime& runtime) {
    Cholesky factor(runtime);
    check(!runtime.attempt([&] { append(factor, kSize); }));
    check(factor.size() == 0);
    check_at_most(runtime.work, Cholesky::work_to_append(0, kSize) / 10, 0);
    append(factor, kSize);  // outside an attempt it is finished
    check_solves(factor);
    const auto matrix = make_storage(A.views[0], runtime);
    const double before = runtime.work;
    check(!runtime.attempt([&] { gram_of(*matrix, factors); }));
    check_at_most(runtime.work - before, gram_work(A.rows, 1500, 1500.0 * 8000) / 2, 0);
  });
}

}  // namespace
}  // namespace fpa::test
