// The contract of Matrix, over every storage, and the bound that a Sketch promises.
#include "design/matrix.hpp"

#include <algorithm>
#include <numeric>

#include "kernels/kernels.hpp"
#include "design/pack.hpp"
#include "design/sketch.hpp"
#include "stored.hpp"

namespace fpa::test {
namespace {

constexpr double kRounding = 1e-11;

void on_threads(int threads, FunctionRef<void(Runtime&)> body) {
  Options options;
  options.n_threads = threads;
  Runtime::run(options, kInfinity, body);
}

void for_every_matrix(FunctionRef<void(const Stored&, Matrix&)> body) {
  for (const auto& [rows, cols] : {std::pair{1, 1}, {1, 9}, {9, 1}, {37, 21}, {301, 403}, {9001, 13}}) {
    const Stored stored(rows, cols);
    for (const int threads : {1, 3}) {
      on_threads(threads, [&](Runtime& runtime) {
        for (const MatrixView& view : stored.views) {
          check(checked_shape(view).cols == stored.cols);
          body(stored, *make_matrix(view, runtime));
        }
      });
    }
  }
}

// Two in three of the columns, in falling order.
std::vector<Index> some_columns(Index cols) {
  std::vector<Index> columns;
  for (Index j = cols - 1; j >= 0; --j) {
    if (j % 3 != 2) columns.push_back(j);
  }
  return columns;
}

void check_products(const Stored& stored, Matrix& matrix) {
  const std::vector<double> r = random_values(stored.rows, 2);
  const std::vector<double> expected = stored.transpose_times(r);
  std::vector<double> out(stored.cols, kNaN);
  matrix.transpose_times(r, out);
  check_near(out, expected, kRounding);

  const std::vector<Index> columns = some_columns(stored.cols);
  out.assign(columns.size(), kNaN);
  matrix.transpose_times(columns, r, out);
  std::vector<double> d = random_values(std::ssize(columns), 3);
  std::vector<double> x(stored.cols);
  ColumnBuffer buffer;
  for (Index k = 0; k < std::ssize(columns); ++k) {
    check_near(out[k], expected[columns[k]], kRounding);
    check_near(matrix.column(columns[k], buffer).dot(r.data()), expected[columns[k]], kRounding);
    x[columns[k]] = d[k] = k % 4 == 3 ? 0 : d[k];
  }

  std::vector<double> sum = stored.times(x);
  for (Index i = 0; i < stored.rows; ++i) sum[i] += r[i];
  std::vector<double> u = r;
  matrix.add_times(columns, d, u);
  check_near(u, sum, kRounding);
  u = r;
  for (const Index j : columns) matrix.column(j, buffer).add_to(x[j], u.data());
  check_near(u, sum, kRounding);
}

TEST(the_first_pass_gives_weighted_squares_sums_and_dots) {
  for_every_matrix([](const Stored& stored, Matrix& matrix) {
    const std::vector<double> r = random_values(stored.rows, 2);
    std::vector<double> w = random_values(stored.rows, 3);
    for (double& weight : w) weight = std::max(weight, 0.0);
    const ColumnScan scan = matrix.scan(w, r, true, nullptr);
    check_near(scan.dots, stored.transpose_times(r), kRounding);
    check_near(scan.sums, stored.transpose_times(w), kRounding);
    for (Index j = 0; j < stored.cols; ++j) {
      double square = 0;
      for (Index i = 0; i < stored.rows; ++i) square += w[i] * stored.at(i, j) * stored.at(i, j);
      check_near(scan.squares[j], square, kRounding);
    }
  });
}

TEST(products_match_plain_loops_whichever_columns_are_held) {
  for_every_matrix([](const Stored& stored, Matrix& matrix) {
    matrix.scan({}, std::vector<double>(stored.rows), false, nullptr);
    check_products(stored, matrix);
    for (const Index held : {stored.cols / 2, stored.cols}) {
      matrix.hold(some_columns(held));
      check_products(stored, matrix);
    }
  });
}

TEST(a_condensed_pack_keeps_the_weighted_and_centred_products) {
  for_every_matrix([](const Stored& stored, Matrix& matrix) {
    if (matrix.sparse() || stored.rows < stored.cols + kPackPadding) return;
    std::vector<double> w = random_values(stored.rows, 3);
    for (double& weight : w) weight = std::max(weight, 0.0);
    std::vector<double> means = stored.transpose_times(w);
    for (double& mean : means) mean /= std::accumulate(w.begin(), w.end(), 0.0);
    const std::vector<Index> columns = some_columns(stored.cols);
    const Index count = std::ssize(columns);
    on_threads(3, [&](Runtime& runtime) {
      const auto pack = make_condensed_pack(matrix, runtime, true);
      pack->reset(w);
      std::vector<Pack<double>::Id> ids(count);
      pack->take(std::span(columns).first(count / 2), ids);
      pack->take(columns, ids);
      std::vector<double> products(count * count);
      std::vector<double> scratch;
      pack->products(ids, ids, products.data(), count, scratch);
      for (Index p = 0; p < count * count; ++p) {
        const Index j = columns[p / count];
        const Index k = columns[p % count];
        double expected = 0;
        for (Index i = 0; i < stored.rows; ++i)
          expected += w[i] * (stored.at(i, j) - means[j]) * (stored.at(i, k) - means[k]);
        check_near(products[p], expected, 1e-8);
        check_near(pack->facts(ids[p % count]).mean, means[k], kRounding);
      }
    });
  });
}

TEST(a_sketch_errs_by_no_more_than_it_says) {
  const Stored stored(1031, 130);
  const std::vector<double> r = random_values(stored.rows, 2);
  const std::vector<double> exact = stored.transpose_times(r);
  on_threads(2, [&](Runtime& runtime) {
    Sketch sketch(runtime, stored.rows, stored.cols);
    make_matrix(stored.views[0], runtime)->scan({}, r, false, &sketch);
    std::vector<double> estimate(stored.cols);
    const double error = sketch.transpose_times(r, estimate).bound;
    for (Index j = 0; j < stored.cols; ++j) {
      check(std::abs(estimate[j] - exact[j]) <= error * sketch.coarseness()[j]);
      check_near(estimate[j], exact[j], 0.25);
    }
  });
}

TEST(bad_entries_and_indices_are_rejected_with_their_place) {
  const auto scan = [](const MatrixView& view) {
    checked_shape(view);
    on_threads(2, [&](Runtime& runtime) {
      make_matrix(view, runtime)->scan({}, std::vector<double>(2), false, nullptr);
    });
  };
  const std::vector<double> values{1, kNaN, 3, 4};
  check_rejects([&] { scan(DenseView<double>{values.data(), 2, 2}); }, "A[1, 0] is nan");
  check_rejects([&] { scan(DenseView<double>{values.data(), 2, 2, Order::row_major}); }, "A[0, 1] is nan");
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
