#include "study/moments.hpp"

#include <algorithm>
#include <numeric>

#include "design/storage.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/exact.hpp"
#include "linalg/typical.hpp"

namespace fpa {
namespace {

// The sets' products, which each of two threads holds, may always have this many entries.
constexpr double kAlwaysAffordable = 5e6;
// The first ridge that the factor of a singular Gram matrix is tried with, and the last.
constexpr double kFirstRidge = 4e-15;
constexpr double kLastRidge = 1e-11;
// Centring may leave no less than this share of a column's square.
constexpr double kLeastLeft = 1e-4;
// The share of a reported objective that may be the products' rounding.
constexpr double kObjectiveRounding = 5e-11;

// Nothing holds an unpenalised coefficient back, so the products' errors grow by the root of the inverse of
// those columns' least eigenvalue.
double unpenalised_amplification(const Definition& d, Runtime& runtime, std::span<const double> inverse_norms,
                                 FunctionRef<double(Index, Index)> correlation) {
  std::vector<Index> free;
  for (Index i = 0; i < d.penalty.blocks() && d.unpenalised(); ++i) {
    for (Index p = d.penalty.start(i); p < d.penalty.start(i + 1) && d.penalty.weight(i) == 0; ++p) {
      if (inverse_norms[d.penalty.column(p)] > 0) free.push_back(d.penalty.column(p));
    }
  }
  std::ranges::sort(free);
  const double least = least_eigenvalue(
      std::ssize(free), runtime, [&](Index i, Index j, double) { return correlation(free[i], free[j]); });
  return least > 0 ? 1 + std::sqrt(static_cast<double>(free.size()) / least) : kInfinity;
}

}  // namespace

// The ridge adds its share of each term's square, and the products' errors, of either sign, add up likewise.
bool too_rounded(const LinearModel& model, std::span<const double> x, double objective) {
  const double squares = sum_over({0, std::ssize(x)}, [&](Index j) { return x[j] * x[j] * model.square(j); });
  return model.problem.reduction->error * (squares + model.origin().loss) > kObjectiveRounding * objective;
}

bool Moments::fit(const Definition& d, Index sets) {
  const auto size = static_cast<double>(1 + d.shape.cols + d.response.outputs);
  return sets * 64 <= d.shape.rows &&
         static_cast<double>(sets) * size * size <= std::max(kAlwaysAffordable, d.shape.entries / 4);
}

Moments::Moments(const Definition& definition, Storage& storage, std::span<const double> w, RowSets sets)
    : definition_(definition),
      sets_(sets.count),
      size_(1 + storage.cols() + definition.response.outputs),
      shifts_(storage.cols()) {
  const Index count = storage.cols();
  const auto scan = [&] { storage.scan({}, std::vector<double>(storage.rows()), false, false); };
  if (definition.matrix.parts.size() > 1 ||
      !std::visit([](const auto& a) { return requires { *a.values; }; }, definition.matrix.parts[0]))
    scan();
  if (definition.response.intercept) {
    const std::vector<Index> sample = sample_rows(storage.rows(), w);
    std::vector<Index> columns(count);
    std::iota(columns.begin(), columns.end(), 0);
    std::vector<double> values(sample.size() * count);
    std::vector<Index> places(sample.size());
    for (Index p = 0; p < std::ssize(sample); ++p) {
      storage.copy_block(columns, {sample[p], sample[p] + 1}, &values[p * count], 1);
      places[p] = p;
    }
    for (Index j = 0; j < count; ++j)
      shifts_[j] = typical(places, [&](Index p) { return values[p * count + j]; });
  }
  std::vector<double> roots(w.size());
  std::ranges::transform(w, roots.begin(), [](double weight) { return std::sqrt(weight); });
  const double* by = w.empty() ? nullptr : roots.data();
  std::vector<Factor> factors{{Factor::kOnes, by}};
  for (Index j = 0; j < count; ++j) factors.push_back({j, by, shifts_[j]});
  for (Index k = 0; k < definition.response.outputs; ++k)
    factors.push_back({Factor::kOwn, by, 0, {definition.response.column(k)}});
  products_ = gram_of(storage, factors, 0, sets);
  if (!std::ranges::all_of(products_, [](double product) { return std::isfinite(product); })) scan();
}

std::unique_ptr<Reduced> Moments::reduce(Runtime& runtime, Index without) const {
  const Definition& d = definition_;
  const Index count = d.shape.cols;
  const Index outputs = d.response.outputs;
  const Index height = size_ - 1;
  std::vector<double> sum(size_ * size_);
  for (Index s = 0; s < sets_; ++s) {
    for (Index p = 0; p < size_ * size_ && s != without; ++p) sum[p] += products_[s * size_ * size_ + p];
  }
  const double total = sum[0];
  std::vector<double> means(height);
  std::vector<double> spreads(height);
  std::vector<double> inverse_norms(height);
  const auto centred = [&](Index i, Index j) {
    return sum[(i + 1) * size_ + j + 1] - total * means[i] * means[j];
  };
  double left = 1;
  for (Index j = 0; j < height; ++j) {
    const double square = sum[(j + 1) * (size_ + 1)];
    means[j] = d.response.intercept ? sum[(j + 1) * size_] / total : 0;
    spreads[j] = centred(j, j);
    if (square == 0) continue;
    left = std::min(left, spreads[j] / square);
    if (!(spreads[j] >= kLeastLeft * square && square < kInfinity && square > 1e-280)) return nullptr;
    inverse_norms[j] = 1 / std::sqrt(spreads[j]);
  }
  Cholesky factor(runtime);
  double ridge = kFirstRidge;
  for (;; ridge *= 8) {
    if (ridge > kLastRidge) return nullptr;
    factor.clear();
    factor.append(height, ridge / 4, [&](Index i, Range range, double* out) {
      for (Index j = range.begin; j < range.end; ++j)
        *out++ = j == i ? 1 + ridge : centred(j, i) * inverse_norms[i] * inverse_norms[j];
    });
    Index kept = 0;
    while (kept < height && !factor.removed(kept)) ++kept;
    if (kept == height) break;
  }

  const double amplification = unpenalised_amplification(d, runtime, inverse_norms, [&](Index i, Index j) {
    return centred(j, i) * inverse_norms[i] * inverse_norms[j];
  });
  if (amplification == kInfinity) return nullptr;

  Reduction reduction;
  reduction.total_weight = total;
  reduction.error = ridge + rounding_of_sum(static_cast<double>(d.shape.rows)) / left;
  reduction.error *= amplification;
  Units& units = reduction.units;
  units.set_scales(std::span(spreads).first(count), total, d.options.standardize, d.response.intercept,
                   d.penalty);
  std::vector<double> values(height * count);
  for (Index j = 0; j < count; ++j) {
    units.centres.push_back(shifts_[j] + means[j]);
    for (Index i = 0; i <= j; ++i)
      values[j * height + i] = factor.entry(i, j) * std::sqrt(spreads[j]) * units.factors[j];
  }
  std::vector<double> b(height * outputs);
  for (Index k = 0; k < outputs; ++k) {
    reduction.intercepts.push_back(means[count + k] + d.response.centre[k]);
    for (Index i = 0; i <= count + k; ++i)
      b[i * outputs + k] = factor.entry(i, count + k) * std::sqrt(spreads[count + k]);
  }
  return std::make_unique<Reduced>(
      Reduced{std::move(values), Response({}, height, b, {}, false), std::move(reduction)});
}

double Moments::loss(Index set, const Result& result) const {
  const Index count = definition_.shape.cols;
  const Index outputs = definition_.response.outputs;
  const double* products = &products_[set * size_ * size_];
  std::vector<double> v(size_);  // u - b is [1 A b] v
  double sum = 0;
  for (Index k = 0; k < outputs; ++k) {
    v.assign(size_, 0.0);
    v[0] = (outputs > 1 ? result.intercepts[k] : result.intercept) - definition_.response.centre[k];
    for (Index j = 0; j < count; ++j) v[0] += shifts_[j] * (v[1 + j] = result.x[j * outputs + k]);
    v[1 + count + k] = -1;
    for (Index i = 0; i < size_; ++i) {
      if (v[i] == 0) continue;
      const double* row = products + i * size_;
      sum += v[i] * (row[i] * v[i] + 2 * sum_over({0, i}, [&](Index j) { return row[j] * v[j]; }));
    }
  }
  return std::max(sum, 0.0);
}

}  // namespace fpa
