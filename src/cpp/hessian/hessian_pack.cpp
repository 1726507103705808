// The image of a step d is d itself, and then H d. So one Gram matrix pays for any number of sweeps.
#include "hessian/hessian_pack.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "design/products.hpp"
#include "kernels/kernels.hpp"

namespace fpa {
namespace {

// Added to the diagonal, as a share of it before anything is taken away: above the rounding of the entries,
// so that a singular Hessian has no direction of negative curvature. A coupling's null directions need more.
constexpr double kHessianRidge = 1e-13;
constexpr double kCoupledRidge = 1e-10;
constexpr double kSingleRidge = 1e-6;

class HessianPack final : public Pack<double> {
 public:
  HessianPack(Matrix& matrix, Matrix& features, bool centred, bool whole, const Coupling* coupling,
              bool single)
      : Pack(matrix, matrix.runtime(), centred, 2 * kPackPadding),
        features_(features),
        outputs_(matrix.rows() / features.rows()),
        whole_(whole),
        coupling_(coupling),
        single_(single) {}

  void reset(std::span<const double> weights) override {
    Pack::reset(weights);
    if (roots_.empty() && outputs_ > 1) roots_.assign(weights.size(), std::sqrt(weights[0]));
    if (!whole_) return;
    std::vector<Index> all(matrix_.cols());
    std::iota(all.begin(), all.end(), 0);
    std::vector<Id> ids(all.size());
    take(all, ids);
  }

  [[nodiscard]] bool holds_products() const override { return true; }
  [[nodiscard]] double dot(Id k, const double* image) const override { return image[half() + k]; }

  void add(Id k, double factor, double* image) const override {
    image[k] += factor;
    loops_.add(row(k), factor, image + half(), half());
  }

  [[nodiscard]] double inner(const double* a, const double* b) const override {
    return loops_.dot(a, b + half(), half());
  }

  void products(std::span<const Id> x, std::span<const Id> y, double* out, Index stride,
                std::vector<double>& /*scratch*/) const override {
    for (Index i = 0; i < std::ssize(x); ++i) {
      for (Index j = 0; j < std::ssize(y); ++j) out[i * stride + j] = row(x[i])[y[j]];
    }
  }

  [[nodiscard]] Index product_batch() const override { return 64; }
  [[nodiscard]] double product_share() const override { return 8 / static_cast<double>(half()); }

 private:
  [[nodiscard]] Index half() const { return length() / 2; }
  [[nodiscard]] double* row(Index k) const { return &entries_[k * stride_]; }

  void reserve(Index old, Index count) {
    const Index width = round_up(count, kPackPadding);
    if (width > stride_) {
      const Index stride = whole_ ? width : round_up(width + width / 4, kPackPadding);
      Buffer<double> entries(stride * stride);
      for (Index k = 0; k < old; ++k) std::copy_n(row(k), old, &entries[k * stride]);
      entries_ = std::move(entries);
      stride_ = stride;
    }
    for (Index k = 0; k < count; ++k) std::fill(row(k) + (k < old ? old : 0), row(k) + width, 0.0);
    length_ = 2 * width;
  }

  void append(std::span<const Index> columns, Index old, std::span<Facts> facts) override {
    const Index count = std::ssize(columns);
    reserve(old, count);
    sums_.resize(count);
    if (outputs_ > 1) enter_across(columns, old);
    for (Index k = 0; k < outputs_; ++k) enter_output(columns, old, k);
    std::vector<double> diagonal(count - old);
    for (Index k = old; k < count; ++k) diagonal[k - old] = row(k)[k];
    if (coupling_ && coupling_->rank > 0) subtract_projections(columns, old);
    const double ridge = single_ ? kSingleRidge : coupling_ ? kCoupledRidge : kHessianRidge;
    const double inverse = centred_ && total_weight() > 0 ? 1 / total_weight() : 0;
    for (Index k = old; k < count; ++k) {
      const double mean = sums_[k] * inverse;
      for (Index j = 0; j <= k; ++j) row(k)[j] -= mean * sums_[j];
      const bool empty = !(row(k)[k] > kHessianRidge * diagonal[k - old] + 1e-280);
      row(k)[k] = empty ? 0 : row(k)[k] + ridge * diagonal[k - old];
      for (Index j = 0; j < k; ++j) row(j)[k] = row(k)[j] = empty || row(j)[j] == 0 ? 0 : row(k)[j];
      facts[k - old] = {row(k)[k], mean, 0.15 * static_cast<double>(count) + 20, {&sums_, &sums_, &sums_}};
    }
  }

  // The entries between two outputs. Those within one are then written over.
  void enter_across(std::span<const Index> columns, Index old) {
    std::vector<Factor> factors;
    for (const Index j : columns)
      factors.push_back({j / outputs_, &coupling_->across[j % outputs_ * features_.rows()]});
    const std::vector<double> gram = gram_of(features_, factors, old, {}, 0, single_);
    for (Index k = old; k < std::ssize(columns); ++k) {
      for (Index j = 0; j <= k; ++j) row(k)[j] = -gram[(k - old) * columns.size() + j];
    }
  }

  void enter_output(std::span<const Index> columns, Index old, Index output) {
    const double* roots = roots_.empty() ? nullptr : &roots_[output * features_.rows()];
    const Index ones = centred_ ? 1 : 0;
    std::vector<Factor> factors(ones, {Factor::kOnes, roots});
    std::vector<Index> numbers;
    for (Index k = 0; k < std::ssize(columns); ++k) {
      if (columns[k] % outputs_ != output) continue;
      factors.push_back({columns[k] / outputs_, roots});
      numbers.push_back(k);
    }
    const Index known = std::ranges::lower_bound(numbers, old) - numbers.begin();
    const std::vector<double> gram = gram_of(features_, factors, ones + known);
    const double weight = roots ? 1 : weights_[0];
    for (Index p = known; p < std::ssize(numbers); ++p) {
      const double* products = &gram[(p - known) * factors.size()];
      sums_[numbers[p]] = centred_ ? weight * products[0] : 0;
      for (Index q = 0; q <= p; ++q) row(numbers[p])[numbers[q]] = weight * products[ones + q];
    }
  }

  void subtract_projections(std::span<const Index> columns, Index old) {
    const Index count = std::ssize(columns);
    const Index rank = coupling_->rank;
    projections_.resize(count * rank);
    std::vector<ColumnBuffer> buffers(runtime_.team.size());
    features_.visit(columns.subspan(old), [&](Index k, const Column& a, int slot) {
      const Column dense = a.rows ? buffers[slot].own_dense(a, features_.rows()) : a;
      coupling_->project(dense.values.data(), &projections_[(old + k) * rank]);
    });
    runtime_.poll();
    std::vector<Factor> factors;
    factors.reserve(count);
    for (Index k = 0; k < count; ++k)
      factors.push_back({Factor::kOwn, nullptr, 0, {std::span(projections_).subspan(k * rank, rank)}});
    const std::vector<double> gram = gram_of(features_, factors, old, {}, rank);
    for (Index k = old; k < count; ++k) {
      for (Index j = 0; j <= k; ++j) row(k)[j] -= gram[(k - old) * count + j];
    }
  }

  const PackKernels<double, double> loops_ = kernels().pack64;
  Matrix& features_;
  Index outputs_;
  bool whole_;
  const Coupling* coupling_;
  bool single_;
  Buffer<double> entries_;
  Index stride_ = 0;
  std::vector<double> sums_;  // of the columns, weighted, if they are centred
  std::vector<double> projections_;
};

}  // namespace

std::unique_ptr<Pack<double>> make_hessian_pack(Matrix& matrix, Matrix& features, bool centred, bool whole,
                                                const Coupling* coupling, bool single) {
  return std::make_unique<HessianPack>(matrix, features, centred, whole, coupling, single);
}

}  // namespace fpa
