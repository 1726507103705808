// The columns of K outputs whose Hessian is that of a pack, less a a' in each row. An image is the pack's,
// and then the sum over the outputs of a times the step's change of the predictor.
#include <algorithm>
#include <type_traits>

#include "design/outputs.hpp"
#include "hessian/pack.hpp"

namespace fpa {
namespace {

template <class Real>
class CoupledPack final : public Pack<Real> {
  using Id = typename Pack<Real>::Id;
  using Facts = typename Pack<Real>::Facts;
  // The first part is greater by this share, which is above the error of the copies. Else their difference
  // could have directions of negative curvature.
  static constexpr double kExcess = std::is_same_v<Real, float> ? 2e-4 : 1e-10;

 public:
  CoupledPack(Matrix& matrix, std::unique_ptr<Pack<Real>> apart,
              std::vector<std::unique_ptr<Pack<Real>>> parts, const std::vector<double>& across)
      : Pack<Real>(matrix, matrix.runtime(), false, apart->length() + parts[0]->length()),
        apart_(std::move(apart)),
        parts_(std::move(parts)),
        across_(across) {}

  void reset(std::span<const double> weights) override {
    Pack<Real>::reset(weights);
    std::vector<double> own(weights.size());
    for (std::size_t i = 0; i < own.size(); ++i) own[i] = across_[i] * across_[i];
    const std::size_t height = own.size() / parts_.size();
    for (std::size_t k = 0; k < parts_.size(); ++k)
      parts_[k]->reset(std::span(own).subspan(k * height, height));
    for (std::size_t i = 0; i < own.size(); ++i) own[i] = (1 + kExcess) * own[i] + weights[i];
    apart_->reset(own);
    places_.clear();
  }

  [[nodiscard]] double dot(Id k, const Real* image) const override {
    return apart_->dot(k, image) - places_[k].part->dot(places_[k].id, image + apart_->length());
  }

  void add(Id k, double factor, Real* image) const override {
    apart_->add(k, factor, image);
    places_[k].part->add(places_[k].id, factor, image + apart_->length());
  }

  [[nodiscard]] double inner(const Real* a, const Real* b) const override {
    return apart_->inner(a, b) - parts_[0]->inner(a + apart_->length(), b + apart_->length());
  }

  void products(std::span<const Id> x, std::span<const Id> y, double* out, Index stride,
                std::vector<Real>& scratch) const override {
    apart_->products(x, y, out, stride, scratch);
    const Buffer<Real> image(parts_[0]->length());
    for (Index i = 0; i < std::ssize(x); ++i) {
      std::fill_n(image.data(), parts_[0]->length(), Real{0});
      places_[x[i]].part->add(places_[x[i]].id, 1, image.data());
      for (Index j = 0; j < std::ssize(y); ++j)
        out[i * stride + j] -= places_[y[j]].part->dot(places_[y[j]].id, image.data());
    }
  }

  [[nodiscard]] Index product_batch() const override { return apart_->product_batch(); }
  [[nodiscard]] double product_share() const override { return (apart_->product_share() + 1) / 2; }

 private:
  struct Place {
    const Pack<Real>* part;
    Id id;  // in the part
  };

  // The first part takes the columns in the same order, and so gives them the same numbers.
  void append(std::span<const Index> columns, Index old, std::span<Facts> facts) override {
    std::vector<Id> ids(facts.size());
    apart_->take(columns.subspan(old), ids);
    places_.resize(columns.size());
    for_outputs(columns.subspan(old), std::ssize(parts_),
                [&](Index output, std::span<const Index> features, std::span<const Index> places) {
                  ids.resize(features.size());
                  parts_[output]->take(features, ids);
                  for (std::size_t p = 0; p < ids.size(); ++p) {
                    const auto k = static_cast<Id>(old + places[p]);
                    const Facts& less = parts_[output]->facts(ids[p]);
                    Facts& own = facts[places[p]] = apart_->facts(k);
                    own.square = std::max(own.square - less.square, kExcess / 2 * own.square);
                    own.work += less.work;
                    places_[k] = {parts_[output].get(), ids[p]};
                  }
                });
  }

  std::unique_ptr<Pack<Real>> apart_;
  std::vector<std::unique_ptr<Pack<Real>>> parts_;  // by output
  const std::vector<double>& across_;
  std::vector<Place> places_;
};

}  // namespace

template <class Real>
std::unique_ptr<Pack<Real>> make_coupled_pack(Matrix& matrix, std::unique_ptr<Pack<Real>> apart,
                                              std::vector<std::unique_ptr<Pack<Real>>> parts,
                                              const std::vector<double>& across) {
  return std::make_unique<CoupledPack<Real>>(matrix, std::move(apart), std::move(parts), across);
}

template std::unique_ptr<Pack<float>> make_coupled_pack(Matrix&, std::unique_ptr<Pack<float>>,
                                                        std::vector<std::unique_ptr<Pack<float>>>,
                                                        const std::vector<double>&);
template std::unique_ptr<Pack<double>> make_coupled_pack(Matrix&, std::unique_ptr<Pack<double>>,
                                                         std::vector<std::unique_ptr<Pack<double>>>,
                                                         const std::vector<double>&);

}  // namespace fpa
