// Dense columns, as 16-bit integers beside float images, or as doubles.
#include <algorithm>
#include <cmath>

#include "design/storage.hpp"
#include "hessian/pack.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

// products() multiplies tiles that fit the second-level cache together.
constexpr Index kTallTile = 64;
constexpr Index kWideTile = 24;
constexpr Index kTileBytes = 4096;

template <class Real>
class DensePack final : public Pack<Real> {
  static constexpr bool kNarrow = std::is_same_v<Real, float>;
  // Measured against a pass over A: the work per entry, and of beginning a column.
  static constexpr double kEntryWork = kNarrow ? 0.2 : 0.6;
  static constexpr double kColumnWork = 40;
  using Stored = std::conditional_t<kNarrow, std::int16_t, double>;
  using Id = typename Pack<Real>::Id;
  using Facts = typename Pack<Real>::Facts;

 public:
  DensePack(Matrix& matrix, Runtime& runtime, bool centred) : Pack<Real>(matrix, runtime, centred) {}

  [[nodiscard]] double dot(Id k, const Real* image) const override {
    return stored_[k].scale * loops_.dot(stored_[k].values, image, this->length());
  }

  void add(Id k, double factor, Real* image) const override {
    loops_.add(stored_[k].values, static_cast<Real>(factor * stored_[k].scale), image, this->length());
  }

  double add_then_dot(Id k, double factor, Real* image, Id next, Id later) const override {
    return stored_[next].scale *
           loops_.add_then_dot(stored_[k].values, static_cast<Real>(factor * stored_[k].scale), image,
                               this->length(), stored_[next].values, stored_[later].values);
  }

  void dot_each(Id k, const Real* images, Index count, double* out) const override {
    loops_.dot_each(stored_[k].values, images, this->length(), count, out);
    for (Index p = 0; p < count; ++p) out[p] *= stored_[k].scale;
  }

  void add_each(Id k, const double* factors, double scale, Real* images, Index count) const override {
    loops_.add_each(stored_[k].values, factors, scale * stored_[k].scale, images, this->length(), count);
  }

  void products(std::span<const Id> x, std::span<const Id> y, double* out, Index stride,
                std::vector<Real>& scratch) const override {
    const Index height = std::ssize(x);
    const Index width = std::ssize(y);
    const Index slice = std::min(kTileBytes / Index{sizeof(Real)}, this->length());
    const Index pitch = slice + kPackPadding;
    Real* left = this->aligned(scratch, (height + kWideTile) * pitch);
    Real* right = left + height * pitch;
    for (Index i = 0; i < height; ++i) std::fill_n(out + i * stride, width, 0.0);
    for (Index first = 0; first < this->length(); first += slice) {
      const Index length = std::min(slice, this->length() - first);
      for (Index i = 0; i < height; ++i) unpack(x[i], first, length, left + i * pitch);
      for (Index j = 0; j < width; j += kWideTile) {
        const Index count = std::min(kWideTile, width - j);
        for (Index k = 0; k < count; ++k) unpack(y[j + k], first, length, right + k * pitch);
        gram({left, pitch, height, length}, {right, pitch, count, length}, out + j, stride);
      }
    }
    for (Index i = 0; i < height; ++i) {
      for (Index j = 0; j < width; ++j) out[i * stride + j] *= stored_[x[i]].scale * stored_[y[j]].scale;
    }
  }

  [[nodiscard]] Index product_batch() const override { return kTallTile; }
  [[nodiscard]] double product_share() const override { return 0.2; }

 private:
  struct Copy {
    Stored* values;
    double scale;  // b = scale * values
  };

  static const PackKernels<Stored, Real>& loops() {
    if constexpr (kNarrow) {
      return kernels().pack16;
    } else {
      return kernels().pack64;
    }
  }

  static void gram(const Lines<Real>& x, const Lines<Real>& y, double* out, Index stride) {
    if constexpr (kNarrow) {
      kernels().gram32(x, y, out, stride);
    } else {
      kernels().gram64(x, y, out, stride);
    }
  }

  void unpack(Id k, Index first, Index length, Real* out) const {
    if constexpr (kNarrow) {
      kernels().widen(stored_[k].values + first, length, out);
    } else {
      std::copy_n(stored_[k].values + first, length, out);
    }
  }

  void append(std::span<const Index> all, Index old, std::span<Facts> facts) override {
    const auto columns = all.subspan(old);
    stored_.resize(old);
    auto* values =
        static_cast<Stored*>(this->allocate(std::ssize(columns) * this->length() * Index{sizeof(Stored)}));
    for (Index k = 0; k < std::ssize(columns); ++k) stored_.push_back({values + k * this->length(), 0});
    this->matrix_.visit(columns,
                        [&](Index k, const Column& column, int) { facts[k] = fill(old + k, column); });
  }

  Facts fill(Index k, const Column& column) {
    const Index rows = std::ssize(column.values);
    const double* a = column.values.data();
    const double* roots = this->roots_.empty() ? nullptr : this->roots_.data();
    const double total = this->total_weight();
    const double mean = this->centred_ && total > 0 ? column.dot(this->weights_.data()) / total : 0;
    Stored* out = stored_[k].values;
    std::fill_n(out + this->length() - kPackPadding, kPackPadding, 0);
    Narrowed copy{1, 0};
    if constexpr (kNarrow) {
      copy = kernels().narrow(a, rows, mean, roots, out);
    } else {
      copy.square = sum_over({0, rows}, [=](Index i) {
        out[i] = (a[i] - mean) * (roots ? roots[i] : 1);
        return out[i] * out[i];
      });
    }
    const double weight = roots ? 1 : this->weights_[0];
    const double square = this->unless_rounding(weight * copy.square, mean);
    stored_[k].scale = square > 0 ? std::sqrt(weight) / copy.scale : 0;
    return {square,
            mean,
            kEntryWork * static_cast<double>(rows) + kColumnWork,
            {out, out + kPackPadding * 2 % this->length(), &stored_[k]}};
  }

  const PackKernels<Stored, Real> loops_ = loops();
  std::vector<Copy> stored_;
};

}  // namespace

template <class Real>
std::unique_ptr<Pack<Real>> make_dense_pack(Matrix& matrix, Runtime& runtime, bool centred) {
  return std::make_unique<DensePack<Real>>(matrix, runtime, centred);
}

template std::unique_ptr<Pack<float>> make_dense_pack(Matrix&, Runtime&, bool);
template std::unique_ptr<Pack<double>> make_dense_pack(Matrix&, Runtime&, bool);

}  // namespace fpa
