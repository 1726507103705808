// Gram matrices, and the packs that stand for a Hessian, against plain loops.
#include "design/products.hpp"

#include <numeric>

#include "design/outputs.hpp"
#include "hessian/hessian_pack.hpp"
#include "loss/family.hpp"
#include "samples.hpp"
#include "stored.hpp"

namespace fpa::test {
namespace {

using Vector = std::vector<double>;

void check_gram_of(const Plain& plain, const Matrix& matrix, Index old, RowSets sets) {
  const Vector roots = random_weights(plain.rows);
  const Vector own = random_values(plain.rows, 4);
  std::vector<Factor> factors{{Factor::kOnes, roots.data()}};
  for (const Index j : some_columns(std::min<Index>(plain.cols, 9)))
    factors.push_back({j, j % 2 == 0 ? roots.data() : nullptr, j == 3 ? 0.25 : 0});
  factors.push_back({Factor::kOwn, roots.data(), 0, {own}});
  const Index count = std::ssize(factors);
  const Plain vectors(plain.rows, count, [&](Index i, Index k) {
    const Factor& factor = factors[k];
    const double a = k == 0 ? 1 : k == count - 1 ? own[i] : plain.at(i, factor.column);
    return (a - factor.shift) * (factor.roots ? roots[i] : 1);
  });
  const Vector gram = gram_of(matrix, factors, old, sets);
  for (Index k = old; k < count; ++k) {
    for (Index j = 0; j <= k; ++j) {
      Vector sums(sets.count);
      for (Index i = 0; i < plain.rows; ++i)
        sums[sets.labels.empty() ? 0 : sets.labels[i]] += vectors.at(i, k) * vectors.at(i, j);
      for (Index s = 0; s < sets.count; ++s)
        check_near(gram[(s * (count - old) + k - old) * count + j], sums[s], 1e-10);
    }
  }
}

// The last set has no rows.
void check_grams(const Plain& plain, const Matrix& matrix) {
  std::vector<std::int32_t> labels(plain.rows);
  for (Index i = 0; i < plain.rows; ++i) labels[i] = static_cast<std::int32_t>(i * i % 7 % 3);
  check_gram_of(plain, matrix, 0, {});
  check_gram_of(plain, matrix, 2, {labels, 4});
}

TEST(gram_of_gives_the_products_over_each_set_of_rows) {
  for_every_storage(Sizes::all, [](const Plain& plain, Storage& matrix) { check_grams(plain, matrix); });
}

TEST(gram_of_gives_those_of_very_sparse_columns) {
  constexpr Index kRows = 4500;
  constexpr Index kCols = 150;
  std::vector<std::int32_t> rows;
  std::vector<std::int32_t> starts{0};
  const Vector values = random_values(kRows * kCols / 50, 1);
  for (std::int32_t j = 0; j < kCols; ++j) {
    for (std::int32_t i = j % 5; i < kRows; i += 50) rows.push_back(i);
    starts.push_back(static_cast<std::int32_t>(rows.size()));
  }
  std::vector<std::int32_t> labels(kRows);
  for (std::int32_t i = 0; i < kRows; ++i) labels[i] = i % 3;
  on_threads(3, [&](Runtime& runtime) {
    const auto matrix =
        make_storage(SparseView<double, std::int32_t>{values, rows, starts, kRows, kCols}, runtime);
    matrix->scan({}, Vector(kRows), false, false);
    std::vector<Factor> factors;
    for (Index j = 0; j < kCols; ++j) factors.push_back({j});
    const Vector gram = gram_of(*matrix, factors, 0, {labels, 3});
    for (Index k = 0; k < kCols; ++k) {
      for (Index j = 0; j <= k; ++j) {
        Vector sums(3);
        for (Index p = 0; p < starts[1] && j % 5 == k % 5; ++p)
          sums[labels[rows[starts[j] + p]]] += values[starts[j] + p] * values[starts[k] + p];
        for (Index s = 0; s < 3; ++s) check_near(gram[(s * kCols + k) * kCols + j], sums[s], 1e-13);
      }
    }
  });
}

// Takes the columns in two steps. `tol` is a share of the greatest entry.
template <class Real>
void check_pack(Pack<Real>& pack, const std::vector<Index>& columns, const Plain& expected, double tol) {
  const Index count = std::ssize(columns);
  std::vector<typename Pack<Real>::Id> ids(count);
  pack.take(std::span(columns).first(count / 2), ids);
  pack.take(columns, ids);
  Vector products(count * count);
  std::vector<Real> scratch;
  for (Index k = 0; k < count; k += pack.product_batch()) {
    const auto batch = std::span(ids).subspan(k, std::min(pack.product_batch(), count - k));
    pack.products(batch, ids, &products[k * count], count, scratch);
  }
  const double scale = 1 + std::ranges::max(expected.values);
  const auto near = [&](double actual, double value) { check_near(actual / scale, value / scale, tol); };
  for (Index k = 0; k < count; ++k) {
    const Buffer<Real> image(pack.length());
    std::fill_n(image.data(), pack.length(), Real{0});
    pack.add(ids[k], 2, image.data());
    near(pack.facts(ids[k]).square, expected.at(k, k));
    near(pack.inner(image.data(), image.data()) / 4, expected.at(k, k));
    for (Index j = 0; j < count; ++j) {
      near(products[k * count + j], expected.at(k, j));
      near(pack.dot(ids[j], image.data()) / 2, expected.at(k, j));
    }
  }
}

TEST(every_pack_keeps_the_weighted_and_centred_products) {
  for_every_storage(Sizes::small, [](const Plain& plain, Storage& matrix) {
    const Vector w = random_weights(plain.rows);
    const std::vector<Index> columns = some_columns(plain.cols);
    for (const bool centred : {false, true}) {
      if (centred && plain.rows == 1) continue;
      Vector means = plain.transpose_times(w);
      for (double& mean : means) mean = centred ? mean / std::accumulate(w.begin(), w.end(), 0.0) : 0;
      const Plain expected(std::ssize(columns), std::ssize(columns), [&](Index p, Index q) {
        const Index j = columns[p];
        const Index k = columns[q];
        double sum = 0;
        for (Index i = 0; i < plain.rows; ++i)
          sum += w[i] * (plain.at(i, j) - means[j]) * (plain.at(i, k) - means[k]);
        return sum;
      });
      const auto check_one = [&](const char* name, const auto& pack, double tol) {
        pack->reset(w);
        in_case(name, [&] { check_pack(*pack, columns, expected, tol); });
      };
      check_one("float", Pack<float>::make(matrix, matrix.runtime(), centred), 1e-4);
      check_one("double", Pack<double>::make(matrix, matrix.runtime(), centred), 1e-12);
      for (const bool whole : {false, true})
        check_one("Hessian", make_hessian_pack(matrix, matrix, centred, whole), 1e-11);
    }
  });
}

TEST(a_hessian_pack_or_a_coupled_one_matches_finite_differences_of_the_gradient_of_every_loss) {
  const Stored A(41, 7);
  const Vector w = random_weights(A.rows);
  for (const Sample& sample : samples(random_values(A.rows, 5))) {
    const Response response(sample.function, A.rows, sample.b, w, false);
    const auto loss = response.loss(w);
    if (sample.outputs > 1 && !loss->coupled()) continue;  // its outputs share one pack
    const Plain wide = A.for_outputs(sample.outputs);
    const auto at = [&](Index j, double step) {
      Evaluation e{random_values(wide.rows, 6), Vector(wide.rows), Vector(wide.rows)};
      for (Index i = 0; i < wide.rows; ++i) e.u[i] = 0.77 * e.u[i] + step * wide.at(i, j);
      loss->evaluate({0, loss->terms()}, e.u.data(), e.slope.data(), e.curvature.data());
      return e;
    };
    const std::vector<Index> columns = some_columns(wide.cols);
    const Plain expected(std::ssize(columns), std::ssize(columns), [&](Index p, Index q) {
      const auto gradient = [&](double step) {
        return wide.transpose_times(at(columns[q], step).slope)[columns[p]];
      };
      return (gradient(1e-6) - gradient(-1e-6)) / 2e-6;
    });
    const Evaluation here = at(0, 0);
    const Coupling coupling = loss->coupling(here);
    on_threads(1, [&](Runtime& runtime) {
      for (const std::size_t view : {0, 2}) {
        const auto features = make_storage(A.views[view], runtime);
        features->scan({}, Vector(A.rows), false, false);
        const auto outputs = make_outputs(*features, sample.outputs);
        const auto pack = make_hessian_pack(sample.outputs > 1 ? *outputs : *features, *features, false,
                                            false, loss->coupled() ? &coupling : nullptr);
        pack->reset(here.curvature);
        in_case(sample.name, [&] { check_pack(*pack, columns, expected, 1e-7); });
        if (sample.outputs == 1) continue;
        const auto parts = [&] {
          std::vector<std::unique_ptr<Pack<double>>> all(sample.outputs);
          for (auto& part : all) part = Pack<double>::make(*features, runtime, false);
          return all;
        };
        const auto coupled = make_coupled_pack(*outputs, make_outputs_pack(*outputs, sample.outputs, parts()),
                                               parts(), coupling.across);
        coupled->reset(here.curvature);
        in_case(sample.name + ", coupled", [&] { check_pack(*coupled, columns, expected, 1e-7); });
      }
    });
  }
}

}  // namespace
}  // namespace fpa::test
