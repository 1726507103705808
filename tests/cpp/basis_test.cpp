// A Basis spans exactly what its vectors do, and is well conditioned however they are.
#include "smooth/basis.hpp"

#include <algorithm>

#include "stored.hpp"

namespace fpa::test {
namespace {

using Vector = std::vector<double>;

constexpr Index kBasisRows = 40;

// Three dummies, the ones that they add up to, zeros, a vector, and that vector plus `nudge` times row 7's
// unit.
std::vector<OwnColumn> nearly_dependent(double nudge) {
  std::vector<OwnColumn> given(3);
  for (std::int32_t i = 0; i < kBasisRows; ++i) {
    given[i % 3].values.push_back(1);
    given[i % 3].rows.push_back(i);
  }
  Vector a = random_values(kBasisRows, 1);
  a[7] = 0;
  given.insert(given.end(), {{Vector(kBasisRows, 1)}, {Vector(kBasisRows)}, {a}, {a}});
  given.back().values[7] = nudge;
  return given;
}

void with_basis(double nudge, FunctionRef<void(Basis&, const Vector&)> body) {
  const Stored A(kBasisRows, 1);
  on_threads(1, [&](Runtime& runtime) {
    const auto matrix = make_storage(A.views[0], runtime);
    for (const Vector& w : {Vector(), random_weights(kBasisRows)}) {
      Basis basis(*matrix, w, nearly_dependent(nudge), 7, w.empty() ? 32 : 2);
      body(basis, w.empty() ? Vector(kBasisRows, 1) : w);
    }
  });
}

// The coefficients of the members' combination nearest v.
Vector nearest(Basis& basis, const Vector& w, Vector v) {
  for (Index i = 0; i < kBasisRows; ++i) v[i] *= w[i];
  Vector coefficients = basis.products(v);
  basis.solve(coefficients);
  return coefficients;
}

TEST(a_basis_drops_dependent_vectors_and_keeps_the_least_difference) {
  Vector unit(kBasisRows);
  unit[7] = 1;
  for (const double nudge : {1.0, 1e-5, 1e-10, 1e-16, 1e-22}) {
    with_basis(nudge, [&](Basis& basis, const Vector& w) {
      check(basis.size() == 5);
      check_at_most(basis.amplification(), 100, 0);
      const Vector coefficients = nearest(basis, w, unit);
      check_near(basis.combine(coefficients), unit, 1e-8);
      const Vector given = basis.to_given(coefficients);
      check_near(given[5] * nudge, -1, 1e-8);
      check_near(given[6] * nudge, 1, 1e-8);
    });
  }
  with_basis(0, [&](Basis& basis, const Vector& w) {
    check(basis.size() == 4);
    check_at_most(basis.combine(nearest(basis, w, unit))[7], 0.5, 0);
  });
}

TEST(a_basis_has_members_of_norm_one_and_converts_linear_functions) {
  for (const double nudge : {0.0, 1.0, 1e-6}) {
    with_basis(nudge, [&](Basis& basis, const Vector& w) {
      const Index size = basis.size();
      Basis::Solver solver = basis.solver(w, 1e-14);
      for (Index k = 0; k < size; ++k) {
        Vector unit(size);
        unit[k] = 1;
        Vector member = basis.combine(unit);
        for (Index i = 0; i < kBasisRows; ++i) member[i] *= w[i];
        const Vector products = basis.products(member);
        check_near(products[k], 1, 1e-14);
        Vector solved = products;
        solver.solve(solved);
        check_near(solved, unit, 1e-10);
      }
      const Vector r = random_values(kBasisRows, 2);
      Vector expected;
      for (const OwnColumn& vector : nearly_dependent(nudge))
        expected.push_back(vector.column().dot(r.data()));
      Vector values = expected;
      values[3] = values[4] = kNaN;  // of the dropped vectors
      check_near(basis.from_given(values), basis.products(r), 1e-8);
      check_near(values, expected, 1e-13);
    });
  }
}

// Two crossed factors, each of which adds up to the ones, and a dense vector.
TEST(a_basis_of_large_factors_has_their_rank_and_projects_under_any_weights) {
  constexpr Index kRows = 3000;
  const Stored A(kRows, 1);
  for (const auto& [levels, others] : {std::pair(307, 7), std::pair(307, 100)}) {
    std::vector<OwnColumn> given(levels + others);
    for (std::int32_t i = 0; i < kRows; ++i) {
      for (OwnColumn* dummy : {&given[i % others], &given[others + i % levels]}) {
        dummy->values.push_back(1);
        dummy->rows.push_back(i);
      }
    }
    given.insert(given.end(), {{Vector(kRows, 1)}, {random_values(kRows, 1)}});
    on_threads(1, [&, levels = levels](Runtime& runtime) {
      const auto matrix = make_storage(A.views[0], runtime);
      const Vector w = random_weights(kRows);
      Basis basis(*matrix, {}, given, std::ssize(given), 32);
      check(basis.disjoint().size() == levels);
      const Vector r = random_values(kRows, 2);
      Vector weighted = r;
      for (Index i = 0; i < kRows; ++i) weighted[i] *= w[i];
      Vector coefficients = basis.products(weighted);
      basis.solver(w, 1e-12).solve(coefficients);
      const Vector on_given = basis.to_given(coefficients);
      Vector residual = r;
      for (std::size_t j = 0; j < given.size(); ++j) given[j].column().add_to(-on_given[j], residual.data());
      for (Index i = 0; i < kRows; ++i) residual[i] *= w[i];
      for (const OwnColumn& vector : given) check_near(vector.column().dot(residual.data()), 0, 1e-9);
      check(std::ranges::count(basis.to_given(Vector(basis.size(), 1)), 0.0) == 2);
    });
  }
}

}  // namespace
}  // namespace fpa::test
