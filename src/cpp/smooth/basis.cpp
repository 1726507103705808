#include "smooth/basis.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "design/products.hpp"
#include "linalg/exact.hpp"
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
// One at a time, each vector costs a solve. So from this many on they are factored together, and only those
// with a pivot under the second are looked at alone.
constexpr Index kFewestTogether = 64;
constexpr double kLeastJointPivot = 1e-6;

double dot_of(std::span<const double> a, std::span<const double> b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

double inverse_root(double square) { return square > 1e-290 ? 1 / std::sqrt(square) : 0; }

std::vector<double> weighted_gram(const Matrix& matrix, std::span<const Column> columns,
                                  std::span<const double> weights) {
  std::vector<double> roots(columns.empty() ? 0 : weights.size());
  for (std::size_t i = 0; i < roots.size(); ++i) roots[i] = std::sqrt(weights[i]);
  std::vector<Factor> factors;
  factors.reserve(columns.size());
  for (const Column& column : columns)
    factors.push_back({Factor::kOwn, roots.empty() ? nullptr : roots.data(), 0, column});
  return gram_of(matrix, factors);
}

// Sets the border of the factor to these columns, each times its scale. `gram` is theirs, of some width.
void assign_border(BorderedFactor& factor, const DisjointColumns& disjoint,
                   std::span<const double> disjoint_scales, std::span<const Column> columns,
                   std::span<const double> scales, std::span<const double> weights,
                   std::span<const double> gram, Index width, double least_pivot) {
  std::vector<OwnColumn> across;
  for (std::size_t k = 0; k < columns.size() && disjoint.size() > 0; ++k) {
    across.push_back(disjoint.products(columns[k], weights, disjoint_scales));
    for (double& value : across.back().values) value *= scales[k];
  }
  const auto cosine = [&](Index i, Index j) { return gram[i * width + j] * scales[i] * scales[j]; };
  factor.assign(std::ssize(columns), std::move(across), cosine, least_pivot);
}

}  // namespace

// The given vectors that are not disjoint, by their place in others_.
struct Basis::Candidates {
  std::vector<OwnColumn> vectors;
  std::vector<Column> columns{};  // stay valid when a vector moves into a member
  std::vector<double> gram{};
  std::vector<Index> places{};  // of the border's members
  std::vector<bool> admitted{};
  Index rank = 0;  // that the members may still add

  [[nodiscard]] double product(Index p, Index q) const {
    return gram[std::max(p, q) * std::ssize(vectors) + std::min(p, q)];
  }
};

Basis::Basis(const Matrix& matrix, std::span<const double> weights, std::vector<OwnColumn> given,
             Index leading, Index fewest_disjoint)
    : matrix_(matrix),
      weights_(weights),
      given_(std::ssize(given)),
      others_(take_disjoint(given, leading, fewest_disjoint)),
      factor_(matrix, disjoint_.size()) {
  const Index count = std::ssize(others_);
  if (count > kLargestBorder) {
    state_ = State::too_large;
    return;
  }
  Candidates candidates;
  for (const Index j : others_) candidates.vectors.push_back(std::move(given[j]));
  given = {};
  for (const OwnColumn& vector : candidates.vectors) candidates.columns.push_back(vector.column());
  candidates.admitted.resize(count);
  candidates.rank = matrix.rows() - std::ranges::count(weights, 0.0) - disjoint_.size();
  Runtime& runtime = matrix.runtime();
  const bool whole = runtime.attempt([&] {
    candidates.gram = weighted_gram(matrix, candidates.columns, weights);
    const Index free = std::ranges::lower_bound(others_, leading) - others_.begin();
    if (free >= kFewestTogether) admit_together(candidates, free);
    for (Index p = 0; p < count; ++p) {
      if (!candidates.admitted[p]) consider(candidates, p);
      runtime.poll();
    }
  });
  if (runtime.ranks.any(!whole)) state_ = State::out_of_time;
}

// Returns the others.
std::vector<Index> Basis::take_disjoint(std::span<const OwnColumn> given, Index leading, Index fewest) {
  const auto counts = [&](const OwnColumn& a) {
    double square = 0;
    for (std::size_t p = 0; p < a.rows.size(); ++p)
      square += a.values[p] * a.values[p] * (weights_.empty() ? 1 : weights_[a.rows[p]]);
    return inverse_root(square) > 0;
  };
  std::vector<Column> columns(leading >= fewest ? leading : 0);
  for (std::size_t j = 0; j < columns.size(); ++j)
    columns[j] = counts(given[j]) ? given[j].column() : Column{};
  if (!columns.empty()) disjoint_sources_ = find_disjoint(columns, matrix_.rows());
  if (std::ssize(disjoint_sources_) < fewest) disjoint_sources_.clear();
  if (!disjoint_sources_.empty()) {
    columns.clear();
    for (const Index j : disjoint_sources_) columns.push_back(given[j].column());
    disjoint_ = DisjointColumns(columns, matrix_.rows());
    disjoint_scales_ = disjoint_.squares(weights_);
    std::ranges::transform(disjoint_scales_, disjoint_scales_.begin(), inverse_root);
    entries_ = static_cast<double>(matrix_.rows());
  }
  std::vector<Index> others;
  for (Index j = 0, k = 0; j < given_; ++j) {
    if (k < disjoint_.size() && disjoint_sources_[k] == j) {
      ++k;
    } else {
      others.push_back(j);
    }
  }
  return others;
}

// Does nothing if the first `count` candidates prove ill-conditioned even without those that look dependent.
void Basis::admit_together(Candidates& candidates, Index count) {
  std::vector<double> scales(count);
  for (Index p = 0; p < count; ++p) scales[p] = inverse_root(candidates.product(p, p));
  assign_border(factor_, disjoint_, disjoint_scales_, std::span(candidates.columns).first(count), scales,
                weights_, candidates.gram, std::ssize(others_), kLeastJointPivot);
  const double inverse_norm = 4 * factor_.inverse_norm();
  if (!(inverse_norm * kLeastPivot <= 1)) return factor_.assign(0, {}, [](Index, Index) { return 0.0; }, 1);
  amplification_ = std::sqrt(std::max(inverse_norm, 1.0));
  for (Index p = 0; p < count; ++p) {
    candidates.places.push_back(p);
    if (factor_.removed(p)) {
      border_.push_back({OwnColumn::of({}, matrix_.rows()), 0, others_[p]});
      continue;
    }
    entries_ += static_cast<double>(candidates.vectors[p].values.size());
    border_.push_back({std::move(candidates.vectors[p]), scales[p], others_[p]});
    candidates.admitted[p] = true;
    --candidates.rank;
  }
}

void Basis::consider(Candidates& candidates, Index p) {
  const Index source = others_[p];
  const Column column = candidates.columns[p];
  const double norm = std::sqrt(candidates.product(p, p));
  if (!(norm > 0)) return dropped_.push_back({{}, 0, source});
  std::vector<double> cosines(size());
  if (disjoint_.size() > 0)
    disjoint_.products(column, weights_, disjoint_scales_).column().add_to(1 / norm, cosines.data());
  std::vector<double> weighted;
  for (std::size_t k = 0; k < border_.size(); ++k) {
    const Member& member = border_[k];
    if (!member.less.empty() && weighted.empty()) {
      weighted.resize(matrix_.rows());
      column.expand({0, matrix_.rows()}, weighted.data());
      for (std::size_t i = 0; i < weights_.size(); ++i) weighted[i] *= weights_[i];
    }
    const double product = member.less.empty() ? candidates.product(p, candidates.places[k])
                                               : member.vector.column().dot(weighted.data());
    cosines[disjoint_.size() + k] = product * member.scale / norm;
  }
  std::vector<double> nearest = cosines;
  factor_.solve(nearest);
  const double pivot = 1 - dot_of(cosines, nearest);
  const double square = 1 + dot_of(nearest, nearest);
  if (candidates.rank <= 0) {  // the members span everything
    for (double& coefficient : nearest) coefficient *= norm;
    dropped_.push_back({{}, 0, source, std::move(nearest)});
  } else if (pivot >= kLeastPivot * square) {
    admit({std::move(candidates.vectors[p]), 1 / norm, source}, cosines, pivot, square);
  } else {
    refine(std::exchange(candidates.vectors[p], {}), source, norm, std::move(nearest));
  }
  if (border_.size() == candidates.places.size()) return;
  candidates.places.push_back(p);
  --candidates.rank;
}

void Basis::admit(Member member, std::span<const double> cosines, double pivot, double square) {
  amplification_ = std::max(amplification_, std::sqrt(square / pivot));
  factor_.append(cosines, pivot / 4);
  entries_ += static_cast<double>(member.vector.values.size());
  border_.push_back(std::move(member));
}

void Basis::subtract_exactly(std::span<const double> coefficients, Member& rest) const {
  std::vector<double>& values = rest.vector.values;
  disjoint_.for_entries([&](Index i, Index k, double a) {
    if (coefficients[k] != 0)
      add_exactly(-coefficients[k] * disjoint_scales_[k], a, 0, values[i], rest.errors[i]);
  });
  for (std::size_t k = 0; k < border_.size(); ++k) {
    const Member& member = border_[k];
    const double factor = -coefficients[disjoint_.size() + k] * member.scale;
    for (std::size_t p = 0; p < member.vector.values.size() && factor != 0; ++p) {
      const std::size_t i = member.vector.rows.empty() ? p : member.vector.rows[p];
      add_exactly(factor, member.vector.values[p], member.errors.empty() ? 0 : member.errors[p], values[i],
                  rest.errors[i]);
    }
  }
  for (Index k = 0; k < size(); ++k) rest.less[k] += coefficients[k];
}

// Takes from the vector its projection, again and again, until little is left to take.
void Basis::refine(const OwnColumn& vector, Index source, double norm, std::vector<double> coefficients) {
  const Range rows{0, matrix_.rows()};
  Member rest{
      {std::vector<double>(rows.end)}, 0, source, std::vector<double>(size()), std::vector<double>(rows.end)};
  std::vector<double>& values = rest.vector.values;
  vector.column().expand(rows, values.data());
  const double terms = norm * std::sqrt(1 + dot_of(coefficients, coefficients));
  std::vector<double> weighted(rows.end);
  for (int round = 0; round < kMostRefinements; ++round) {
    for (double& coefficient : coefficients) coefficient *= norm;
    subtract_exactly(coefficients, rest);
    norm = std::sqrt(sum_over(rows, [&](Index i) {
      weighted[i] = (weights_.empty() ? 1 : weights_[i]) * values[i];
      return weighted[i] * values[i];
    }));
    if (!(norm > kDependent * terms)) break;
    std::vector<double> cosines = products(weighted);
    for (double& cosine : cosines) cosine /= norm;
    coefficients = cosines;
    factor_.solve(coefficients);
    const double pivot = 1 - dot_of(cosines, coefficients);
    const double square = 1 + dot_of(coefficients, coefficients);
    if (pivot >= 1e4 * kLeastPivot * square || round + 1 == kMostRefinements) {
      rest.scale = 1 / norm;
      return admit(std::move(rest), cosines, std::max(pivot, 1e-30), square);
    }
  }
  dropped_.push_back({{}, 0, source, std::move(rest.less)});
}

std::vector<double> Basis::products(std::span<const double> r) const {
  std::vector<double> out = disjoint_.products(r);
  for (Index k = 0; k < disjoint_.size(); ++k) out[k] *= disjoint_scales_[k];
  for (const Member& member : border_) out.push_back(member.scale * member.vector.column().dot(r.data()));
  matrix_.runtime().work += entries_;
  return out;
}

std::vector<double> Basis::combine(std::span<const double> coefficients) const {
  std::vector<double> sum(matrix_.rows());
  std::vector<double> factors(disjoint_.size());
  for (Index k = 0; k < disjoint_.size(); ++k) factors[k] = coefficients[k] * disjoint_scales_[k];
  disjoint_.for_entries([&](Index i, Index k, double a) { sum[i] = factors[k] * a; });
  for (std::size_t k = 0; k < border_.size(); ++k) {
    if (const double coefficient = coefficients[disjoint_.size() + k]; coefficient != 0)
      border_[k].vector.column().add_to(coefficient * border_[k].scale, sum.data());
  }
  matrix_.runtime().work += entries_;
  return sum;
}

Basis::Solver Basis::solver(std::span<const double> weights, double least_pivot) const {
  std::vector<Column> columns;
  columns.reserve(border_.size());
  for (const Member& member : border_) columns.push_back(member.vector.column());
  const Index count = std::ssize(columns);
  const std::vector<double> gram = weighted_gram(matrix_, columns, weights);
  // These are of the vectors as they are stored, until the members' own scales are taken out.
  Solver solver{disjoint_.squares(weights), {matrix_, disjoint_.size()}};
  std::vector<double>& scales = solver.scales;
  for (Index k = 0; k < count; ++k) scales.push_back(gram[k * count + k]);
  const auto own_scale = [&](Index k) {
    return k < disjoint_.size() ? disjoint_scales_[k] : border_[k - disjoint_.size()].scale;
  };
  for (Index k = 0; k < size(); ++k)
    scales[k] = own_scale(k) * inverse_root(scales[k] * own_scale(k) * own_scale(k));
  assign_border(solver.factor, disjoint_, scales, columns, std::span(scales).last(count), weights, gram,
                count, least_pivot);
  for (Index k = 0; k < size(); ++k) scales[k] = scales[k] == 0 ? 0 : scales[k] / own_scale(k);
  matrix_.runtime().work += disjoint_.size() > 0 ? entries_ : 0;
  return solver;
}

void Basis::Solver::solve(std::span<double> v) {
  for (std::size_t k = 0; k < v.size(); ++k) v[k] *= scales[k];
  factor.solve(v);
  for (std::size_t k = 0; k < v.size(); ++k) v[k] *= scales[k];
}

std::vector<double> Basis::to_given(std::span<const double> coefficients) const {
  std::vector<double> left(coefficients.begin(), coefficients.end());
  std::vector<double> out(given_);
  for (Index k = std::ssize(border_) - 1; k >= 0; --k) {
    const Member& member = border_[k];
    const double own = left[disjoint_.size() + k] * member.scale;
    out[member.source] += own;
    for (std::size_t j = 0; j < member.less.size(); ++j) left[j] -= own * member.less[j];
  }
  for (Index k = 0; k < disjoint_.size(); ++k) out[disjoint_sources_[k]] = left[k] * disjoint_scales_[k];
  return out;
}

std::vector<double> Basis::from_given(std::span<double> values) const {
  std::vector<double> out;
  out.reserve(size());
  for (Index k = 0; k < disjoint_.size(); ++k)
    out.push_back(disjoint_scales_[k] * values[disjoint_sources_[k]]);
  for (const Member& member : border_)
    out.push_back(member.scale == 0 ? 0 : member.scale * (values[member.source] - dot_of(member.less, out)));
  for (const Member& member : dropped_) values[member.source] = dot_of(member.less, out);
  return out;
}

}  // namespace fpa
