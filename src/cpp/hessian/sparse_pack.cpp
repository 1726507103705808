// Sparse columns, which centring would fill. So the pack stores s = sqrt(D) a, and uses
// b_j' b_k = s_j' s_k - t_j t_k with t = mean sqrt(sum D). An image's last entry holds its t.
#include <algorithm>
#include <array>
#include <cmath>

#include "hessian/pack.hpp"
#include "kernels/kernels.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

// Measured against a pass over A: the work per entry, and of beginning a column.
constexpr double kEntryWork = 1;
constexpr double kSparseColumnWork = 25;

template <class Real>
class SparsePack final : public Pack<Real> {
  using Id = typename Pack<Real>::Id;
  using Facts = typename Pack<Real>::Facts;

 public:
  SparsePack(Matrix& matrix, Runtime& runtime, bool centred) : Pack<Real>(matrix, runtime, centred) {}

  [[nodiscard]] double dot(Id k, const Real* image) const override {
    const Copy& s = stored_[k];
    return s.scale * loops_.dot(s.values, s.rows, s.count, image) - s.tail * image[last()];
  }

  void add(Id k, double factor, Real* image) const override {
    const Copy& s = stored_[k];
    loops_.add(s.values, s.rows, s.count, static_cast<Real>(factor * s.scale), image);
    image[last()] += static_cast<Real>(factor * s.tail);
  }

  // A batch of x is spread out row by row, so that each entry of y meets all of it in one vector.
  void products(std::span<const Id> x, std::span<const Id> y, double* out, Index stride,
                std::vector<Real>& scratch) const override {
    Real* spread = this->aligned(scratch, this->length() * kPackPadding);
    for (Index first = 0; first < std::ssize(x); first += kPackPadding) {
      const Index count = std::min(kPackPadding, std::ssize(x) - first);
      const auto write = [&](Real factor) {
        for (Index i = 0; i < count; ++i) {
          const Copy& s = stored_[x[first + i]];
          for (Index p = 0; p < s.count; ++p) spread[s.rows[p] * kPackPadding + i] = factor * s.values[p];
        }
      };
      write(1);
      for (Index j = 0; j < std::ssize(y); ++j) {
        const Copy& right = stored_[y[j]];
        std::array<double, kPackPadding> sums;  // NOLINT(cppcoreguidelines-pro-type-member-init)
        loops_.dots(right.values, right.rows, right.count, spread, sums.data());
        for (Index i = 0; i < count; ++i) {
          const Copy& left = stored_[x[first + i]];
          out[(first + i) * stride + j] = left.scale * right.scale * sums[i] - left.tail * right.tail;
        }
      }
      write(0);
    }
  }

  [[nodiscard]] Index product_batch() const override { return kPackPadding; }
  [[nodiscard]] double product_share() const override { return 0.25; }

 private:
  struct Copy {
    Real* values;
    std::int32_t* rows;
    Index count;
    double scale;  // s = scale * values
    double tail;   // t
  };

  static const SparseKernels<Real>& loops() {
    if constexpr (std::is_same_v<Real, float>) {
      return kernels().sparse32;
    } else {
      return kernels().sparse64;
    }
  }

  [[nodiscard]] Index last() const { return this->length() - 1; }

  void append(std::span<const Index> all, Index old, std::span<Facts> facts) override {
    const auto columns = all.subspan(old);
    stored_.resize(old);
    const auto total = static_cast<Index>(this->matrix_.entries(columns));
    auto* values = static_cast<Real*>(this->allocate(total * Index{sizeof(Real) + sizeof(std::int32_t)}));
    auto* rows = reinterpret_cast<std::int32_t*>(values + total);
    for (const Index j : columns) {
      stored_.push_back({values, rows, 0, 0, 0});
      values += this->matrix_.entries(j);
      rows += this->matrix_.entries(j);
    }
    this->matrix_.visit(columns,
                        [&](Index k, const Column& column, int) { facts[k] = fill(old + k, column); });
  }

  Facts fill(Index k, const Column& column) {
    const double* weights = this->weights_.data();
    const double total = this->total_weight();
    const double* values = column.values.data();
    const Index count = std::ssize(column.values);
    __builtin_prefetch(column.rows);
    const double mean = this->centred_ && total > 0 ? column.dot(weights) / total : 0;
    // The scale brings the values into the range of Real.
    const double size = sum_over({0, count}, [=](Index p) { return std::abs(values[p]); });
    const double scale = size * std::sqrt(total / static_cast<double>(this->weights_.size()));
    const double inverse = scale > 1e-290 ? 1 / scale : 0;
    const double* roots = this->roots_.empty() ? nullptr : this->roots_.data();
    const double common_root = std::sqrt(weights[0]);
    Copy s = stored_[k];
    double square = 0;
    double covered = 0;
    for (Index p = 0; p < count; ++p) {
      const std::int32_t i = column.rows[p];
      const double root = roots ? roots[i] : common_root;
      const double centred = (values[p] - mean) * root;
      square += centred * centred;
      covered += root * root;
      s.values[s.count] = static_cast<Real>(values[p] * root * inverse);
      s.rows[s.count] = i;
      s.count += root > 0;
    }
    if (total - covered > 1e-13 * total) square += (total - covered) * mean * mean;
    square = this->unless_rounding(square, mean);
    if (square > 0) stored_[k] = {s.values, s.rows, s.count, scale, mean * std::sqrt(total)};
    return {square,
            mean,
            kEntryWork * static_cast<double>(s.count) + kSparseColumnWork,
            {s.values, s.rows, &stored_[k]}};
  }

  const SparseKernels<Real> loops_ = loops();
  std::vector<Copy> stored_;
};

}  // namespace

template <class Real>
std::unique_ptr<Pack<Real>> make_sparse_pack(Matrix& matrix, Runtime& runtime, bool centred) {
  return std::make_unique<SparsePack<Real>>(matrix, runtime, centred);
}

template std::unique_ptr<Pack<float>> make_sparse_pack(Matrix&, Runtime&, bool);
template std::unique_ptr<Pack<double>> make_sparse_pack(Matrix&, Runtime&, bool);

}  // namespace fpa
