// The contract of Matrix, over every class of it, and the bound that a Sketch promises.
#include "design/matrix.hpp"

#include <algorithm>

#include "design/compact.hpp"
#include "design/outputs.hpp"
#include "design/standardised.hpp"
#include "stored.hpp"

namespace fpa::test {
namespace {

constexpr double kRounding = 1e-10;

void check_products(const Plain& plain, Matrix& matrix) {
  const std::vector<double> r = random_values(plain.rows, 2);
  const std::vector<double> expected = plain.transpose_times(r);
  std::vector<double> out(plain.cols, kNaN);
  matrix.transpose_times(r, out);
  check_near(out, expected, kRounding);

  const std::vector<Index> columns = some_columns(plain.cols);
  out.assign(columns.size(), kNaN);
  matrix.transpose_times(columns, r, out);
  std::vector<double> visited(columns.size(), kNaN);
  matrix.visit(columns, [&](Index k, const Column& a, int) { visited[k] = a.dot(r.data()); });
  std::vector<double> d = random_values(std::ssize(columns), 3);
  std::vector<double> x(plain.cols);
  ColumnBuffer buffer;
  for (Index k = 0; k < std::ssize(columns); ++k) {
    check_near(out[k], expected[columns[k]], kRounding);
    check_near(visited[k], expected[columns[k]], kRounding);
    check_near(matrix.column(columns[k], buffer).dot(r.data()), expected[columns[k]], kRounding);
    x[columns[k]] = d[k] = k % 4 == 3 ? 0 : d[k];
  }
  matrix.transpose_times(std::span(columns).first(1), r, std::span(visited).first(1));
  check_near(visited[0], expected[columns[0]], kRounding);

  std::vector<double> sum = plain.times(x);
  for (Index i = 0; i < plain.rows; ++i) sum[i] += r[i];
  std::vector<double> u = r;
  matrix.add_times(columns, d, u);
  check_near(u, sum, kRounding);
  u = r;
  for (const Index j : columns) matrix.column(j, buffer).add_to(x[j], u.data());
  check_near(u, sum, kRounding);
}

// The value after each column of a block must stay as it is.
void check_blocks(const Plain& plain, const Matrix& matrix) {
  const std::vector<Index> columns = some_columns(plain.cols);
  for (const Range rows : {Range{0, std::min<Index>(plain.rows, 70)}, {plain.rows * 6 / 7, plain.rows}}) {
    const Index pitch = rows.size() + 1;
    std::vector<double> block(columns.size() * pitch, 7.0);
    std::vector<double> expected = block;
    matrix.copy_block(columns, rows, block.data(), pitch);
    for (Index k = 0; k < std::ssize(columns); ++k) {
      for (Index i = 0; i < rows.size(); ++i) expected[k * pitch + i] = plain.at(rows.begin + i, columns[k]);
    }
    check_near(block, expected, 1e-15);
  }
}

void check_estimates(const Plain& plain, Matrix& matrix) {
  const std::vector<double> r = random_values(plain.rows, 2);
  const std::vector<double> exact = plain.transpose_times(r);
  std::vector<double> estimate(plain.cols, kNaN);
  const double error = matrix.estimate(r, estimate).bound;
  for (Index j = 0; j < plain.cols; ++j) {
    check_at_most(std::abs(estimate[j] - exact[j]), error * matrix.coarseness(j), kRounding);
    check_near(estimate[j], exact[j], 0.25);
  }
}

void check_contract(const Plain& plain, Matrix& matrix) {
  check(matrix.rows() == plain.rows && matrix.cols() == plain.cols);
  check_estimates(plain, matrix);
  for (const Index held : {Index{0}, plain.cols / 8, plain.cols}) {
    if (held > 0) matrix.hold(some_columns(held));
    check_products(plain, matrix);
    check_blocks(plain, matrix);
  }
}

// Column 0 is remote, and a sparse matrix has no other centre.
void check_standardised(const Plain& plain, Matrix& base, bool ones) {
  Standardisation by{random_values(plain.cols, 4), random_weights(plain.cols), {0}};
  if (base.sparse()) std::fill(by.centres.begin() + 1, by.centres.end(), 0.0);
  const Plain expected(plain.rows, plain.cols + (ones ? 1 : 0), [&](Index i, Index j) {
    return j == plain.cols ? 1 : (plain.at(i, j) - by.centres[j]) * by.factors[j];
  });
  check_contract(expected, *make_standardised(base, by, ones));
}

TEST(the_first_pass_gives_weighted_squares_sums_and_dots) {
  for_every_storage(Sizes::all, [](const Plain& plain, Storage& matrix) {
    const std::vector<double> r = random_values(plain.rows, 2);
    const std::vector<double> w = random_weights(plain.rows);
    const ColumnScan scan = matrix.scan(w, r, true, false);
    check_near(scan.dots, plain.transpose_times(r), kRounding);
    check_near(scan.sums, plain.transpose_times(w), kRounding);
    for (Index j = 0; j < plain.cols; ++j) {
      double square = 0;
      for (Index i = 0; i < plain.rows; ++i) square += w[i] * plain.at(i, j) * plain.at(i, j);
      check_near(scan.squares[j], square, kRounding);
    }
  });
}

TEST(every_storage_matches_plain_loops_whichever_columns_are_held) {
  for_every_storage(Sizes::all, [](const Plain& plain, Storage& matrix) { check_contract(plain, matrix); });
}

TEST(a_shared_storage_has_the_same_entries_and_counts_its_own_work) {
  for_every_storage(Sizes::small, [](const Plain& plain, Storage& matrix) {
    const double work = matrix.runtime().work;
    on_threads(1, [&](Runtime& other) { check_contract(plain, *matrix.share(other)); });
    check(matrix.runtime().work == work);
  });
}

TEST(a_standardised_matrix_is_centred_and_scaled) {
  for_every_storage(Sizes::small, [](const Plain& plain, Storage& matrix) {
    for (const bool ones : {false, true}) check_standardised(plain, matrix, ones);
  });
}

TEST(several_outputs_form_a_block_diagonal_matrix) {
  for_every_storage(Sizes::small, [](const Plain& plain, Storage& matrix) {
    for (const Index outputs : {2, 5})
      check_contract(plain.for_outputs(outputs), *make_outputs(matrix, outputs));
  });
}

TEST(a_compact_copy_is_exact) {
  constexpr Index kRows = 530;
  constexpr Index kCols = 67;
  const std::vector<double> values = random_values(kRows * kCols, 1);
  const auto check_copy = [&](FunctionRef<double(double)> entry, double last, bool sparse) {
    // The last entry is not in the sample that chooses the copy's type.
    const Plain plain(kRows, kCols, [&](Index i, Index j) {
      return i + j + 2 == kRows + kCols ? last : entry(values[i * kCols + j]);
    });
    const Plain by_rows(kCols, kRows, [&](Index j, Index i) { return plain.at(i, j); });
    on_threads(3, [&](Runtime& runtime) {
      const DenseView<double> view{by_rows.values.data(), kRows, kCols, Order::row_major};
      const Design design = make_compact(view, runtime, true);
      check(design.copy != nullptr && design.storage->sparse() == sparse);
      design.storage->scan({}, std::vector<double>(kRows), false, false);
      check_products(plain, *design.storage);
      check_blocks(plain, *design.storage);
      check(!make_compact(view, runtime, false).storage->sparse());
    });
  };
  for (const double last : {1.0, -128.0, 128.0, 0.5, 0.1})
    check_copy([](double v) { return std::round(100 * v); }, last, false);
  check_copy([](double v) { return v / 3; }, 1, false);
  check_copy([](double v) { return v > 0.7 ? v / 3 : 0; }, 1, true);
}

TEST(a_sketch_errs_by_no_more_than_it_says) {
  constexpr Index kRows = 403;
  constexpr Index kCols = 515;
  const std::vector<double> values = random_values(kRows * kCols, 1);
  const Plain plain(kRows, kCols, [&](Index i, Index j) { return values[j * kRows + i]; });
  on_threads(2, [&](Runtime& runtime) {
    const auto matrix = make_storage(DenseView<double>{values.data(), kRows, kCols}, runtime);
    matrix->scan({}, std::vector<double>(kRows), false, true);
    check(matrix->sketched() && matrix->share(runtime)->sketched());
    check_estimates(plain, *matrix);
    check_standardised(plain, *matrix, true);
  });
}

TEST(an_estimate_from_genotypes_errs_by_no_more_than_it_says) {
  for (const Index people : {3, 128, 4301}) {
    const Stored stored(people, 515, Entries::calls);
    on_threads(2, [&](Runtime& runtime) {
      for (const MatrixStack& stack : stored.stacks) {
        const auto matrix = make_storage(stack, runtime);
        matrix->scan({}, std::vector<double>(people), false, true);
        check_standardised(stored, *matrix, true);
        // Equal values give the greatest sums, and one large value rounds all others to zero.
        for (const double first : {1.0, 1e5}) {
          std::vector<double> r(people, 1.0);
          r[0] = first;
          const std::vector<double> exact = stored.transpose_times(r);
          std::vector<double> estimate(stored.cols, kNaN);
          const double error = matrix->estimate(r, estimate).bound;
          // Both sums round each of their additions, and an entry is at most 2.
          const auto count = static_cast<double>(people);
          const double rounding = 2 * count * 1.1e-16 * 2 * (first + count);
          for (Index j = 0; j < stored.cols; ++j)
            check_at_most(std::abs(estimate[j] - exact[j]), error * matrix->coarseness(j), rounding);
        }
      }
    });
  }
}

TEST(bad_entries_and_indices_are_rejected_with_their_place) {
  const auto scan = [](const MatrixStack& view) {
    checked_shape(view);
    on_threads(2, [&](Runtime& runtime) {
      make_storage(view, runtime)->scan({}, std::vector<double>(2), false, false);
    });
  };
  const std::vector<double> values{1, kNaN, 3, 4};
  check_rejects([&] { scan(DenseView<double>{values.data(), 2, 2}); }, "A[1, 0] is nan");
  check_rejects([&] { scan(DenseView<double>{values.data(), 2, 2, Order::row_major}); }, "A[0, 1] is nan");
  const DenseView<double> good{&values[2], 2, 1};
  check_rejects([&] { scan(hstack({good, DenseView<double>{values.data(), 2, 2}})); }, "A[1, 1] is nan");
  check_rejects([&] { scan(hstack({good, DenseView<double>{&values[2], 1, 2}})); }, "rows");
  for (const Order order : {Order::column_major, Order::row_major}) {
    const auto scan_sparse = [&](const std::vector<int>& indices, const std::vector<int>& starts) {
      scan(SparseView<double, int>{values, indices, starts, 2, 2, order});
    };
    check_rejects([&] { scan_sparse({0, 1, 0, 2}, {0, 2, 4}); }, "out of range");
    check_rejects([&] { scan_sparse({-1, 1, 0, 1}, {0, 2, 4}); }, "out of range");
    check_rejects([&] { scan_sparse({0, 1, 0, 1}, {0, 2, 5}); }, "index pointer");
    check_rejects([&] { scan_sparse({0, 1, 0, 1}, {0, 9, 4}); }, "index pointer");
    check_rejects([&] { scan_sparse({0, 1, 0, 1}, {0, 4}); }, "index pointer");
  }
}

}  // namespace
}  // namespace fpa::test
