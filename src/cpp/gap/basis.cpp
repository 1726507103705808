#include "gap/basis.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "design/products.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

// A vector is kept as it is if its squared distance from the span is at least this, times the squared length
// of the combination that comes nearest. The Gram matrix's rounding then leaves eight digits of that
// distance.
constexpr double kLeastPivot = 1e-8;
// Of the terms of a combination: above the rounding of twice the precision, 1e-32, and far below that of one.
constexpr double kDependent = 1e-27;
// Each gains at least eight digits.
constexpr int kMostRefinements = 8;

double dot_of(std::span<const double> a, std::span<const double> b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

// r += factor * a, in twice the precision: Dekker's product and Knuth's sum.
void add_exactly(const Basis::Vector& a, double factor, Basis::Vector& r) {
  for (std::size_t p = 0; p < a.values.size(); ++p) {
    const std::size_t i = a.rows.empty() ? p : a.rows[p];
    // Volatile, so that no compiler fuses it into the sums.
    const volatile double rounded = factor * a.values[p];
    const double product = rounded;
    const double sum = r.values[i] + product;
    const double taken = sum - r.values[i];
    const double error = r.errors[i] + ((r.values[i] - (sum - taken)) + (product - taken)) +
                         std::fma(factor, a.values[p], -product) +
                         (a.errors.empty() ? 0 : factor * a.errors[p]);
    r.values[i] = sum + error;
    r.errors[i] = error - (r.values[i] - sum);
  }
}

std::vector<double> weighted_gram(const Matrix& matrix, std::vector<Factor> factors,
                                  std::span<const double> weights) {
  std::vector<double> roots(weights.size());
  std::ranges::transform(weights, roots.begin(), [](double w) { return std::sqrt(w); });
  for (Factor& factor : factors) factor.roots = roots.empty() ? nullptr : roots.data();
  return gram_of(matrix, factors);
}

}  // namespace

Basis::Basis(const Matrix& matrix, std::span<const double> weights, std::vector<Vector> given)
    : matrix_(matrix), weights_(weights), given_(std::ssize(given)), factor_(matrix.runtime()) {
  std::vector<Factor> factors;
  factors.reserve(given.size());
  for (const Vector& vector : given) factors.push_back({Factor::kOwn, nullptr, 0, vector.column()});
  const std::vector<double> gram = weighted_gram(matrix, std::move(factors), weights);
  std::vector<double> weighted(matrix.rows());
  const Index rank = matrix.rows() - std::ranges::count(weights, 0.0);
  for (Index j = 0; j < given_; ++j) {
    if (matrix.runtime().out_of_time()) {
      amplification_ = kInfinity;
      return;
    }
    const double norm = std::sqrt(gram[j * given_ + j]);
    if (!(norm > 0)) {
      dropped_.push_back({{}, 0, j});
      continue;
    }
    std::vector<double> cosines(size());
    bool expanded = false;
    for (Index k = 0; k < size(); ++k) {
      const Member& member = members_[k];
      if (!member.less.empty() && !std::exchange(expanded, true)) {
        given[j].column().expand({0, matrix.rows()}, weighted.data());
        for (std::size_t i = 0; i < weights.size(); ++i) weighted[i] *= weights[i];
      }
      const double product = member.less.empty() ? gram[j * given_ + member.source]
                                                 : member.vector.column().dot(weighted.data());
      cosines[k] = product * member.scale / norm;
    }
    std::vector<double> nearest = cosines;
    factor_.solve(nearest);
    const double pivot = 1 - dot_of(cosines, nearest);
    const double square = 1 + dot_of(nearest, nearest);
    if (size() == rank) {  // the members span everything
      for (double& coefficient : nearest) coefficient *= norm;
      dropped_.push_back({{}, 0, j, std::move(nearest)});
    } else if (pivot >= kLeastPivot * square) {
      admit({std::move(given[j]), 1 / norm, j}, cosines, pivot, square);
    } else {
      refine(std::exchange(given[j], {}), j, norm, std::move(nearest));
    }
  }
}

void Basis::admit(Member member, std::span<const double> cosines, double pivot, double square) {
  amplification_ = std::max(amplification_, std::sqrt(square / pivot));
  const Index last = size();
  factor_.append(1, pivot / 4, [&](Index row, Range, double* out) { *out = row == last ? 1 : cosines[row]; });
  members_.push_back(std::move(member));
}

// Takes from the vector its projection, again and again, until little is left to take.
void Basis::refine(const Vector& vector, Index source, double norm, std::vector<double> coefficients) {
  const Range rows{0, matrix_.rows()};
  Member member{{std::vector<double>(rows.end), {}, std::vector<double>(rows.end)},
                0,
                source,
                std::vector<double>(size())};
  Vector& rest = member.vector;
  vector.column().expand(rows, rest.values.data());
  const double terms = norm * std::sqrt(1 + dot_of(coefficients, coefficients));
  std::vector<double> weighted(rows.end);
  for (int round = 0; round < kMostRefinements; ++round) {
    for (Index k = 0; k < size(); ++k) {
      if (coefficients[k] == 0) continue;
      add_exactly(members_[k].vector, -norm * coefficients[k] * members_[k].scale, rest);
      member.less[k] += norm * coefficients[k];
    }
    norm = std::sqrt(sum_over(rows, [&](Index i) {
      weighted[i] = weight(i) * rest.values[i];
      return weighted[i] * rest.values[i];
    }));
    if (!(norm > kDependent * terms)) break;
    std::vector<double> cosines = products(weighted);
    for (double& cosine : cosines) cosine /= norm;
    coefficients = cosines;
    factor_.solve(coefficients);
    const double pivot = 1 - dot_of(cosines, coefficients);
    const double square = 1 + dot_of(coefficients, coefficients);
    if (pivot >= 1e4 * kLeastPivot * square || round + 1 == kMostRefinements) {
      member.scale = 1 / norm;
      return admit(std::move(member), cosines, std::max(pivot, 1e-30), square);
    }
  }
  member.vector = {};
  dropped_.push_back(std::move(member));
}

std::vector<double> Basis::products(std::span<const double> r) const {
  std::vector<double> out;
  out.reserve(members_.size());
  for (const Member& member : members_) out.push_back(member.scale * member.vector.column().dot(r.data()));
  return out;
}

std::vector<double> Basis::combine(std::span<const double> coefficients) const {
  std::vector<double> sum(matrix_.rows());
  for (Index k = 0; k < size(); ++k) {
    if (coefficients[k] != 0)
      members_[k].vector.column().add_to(coefficients[k] * members_[k].scale, sum.data());
  }
  return sum;
}

std::vector<double> Basis::gram(std::span<const double> weights) const {
  std::vector<Factor> factors;
  factors.reserve(members_.size());
  for (const Member& member : members_) factors.push_back({Factor::kOwn, nullptr, 0, member.vector.column()});
  std::vector<double> products = weighted_gram(matrix_, std::move(factors), weights);
  for (Index i = 0; i < size(); ++i) {
    for (Index j = 0; j <= i; ++j) products[i * size() + j] *= members_[i].scale * members_[j].scale;
  }
  return products;
}

std::vector<double> Basis::to_given(std::span<const double> coefficients) const {
  std::vector<double> left(coefficients.begin(), coefficients.end());
  std::vector<double> out(given_);
  for (Index k = size() - 1; k >= 0; --k) {
    const Member& member = members_[k];
    out[member.source] = left[k] * member.scale;
    for (std::size_t j = 0; j < member.less.size(); ++j) left[j] -= out[member.source] * member.less[j];
  }
  return out;
}

std::vector<double> Basis::from_given(std::span<double> values) const {
  std::vector<double> out;
  out.reserve(members_.size());
  for (const Member& member : members_)
    out.push_back(member.scale * (values[member.source] - dot_of(member.less, out)));
  for (const Member& member : dropped_) values[member.source] = dot_of(member.less, out);
  return out;
}

}  // namespace fpa
