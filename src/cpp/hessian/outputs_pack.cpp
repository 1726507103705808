// The columns of K outputs. An image is the images of the outputs, one after another.
#include <algorithm>

#include "design/outputs.hpp"
#include "hessian/pack.hpp"

namespace fpa {
namespace {

template <class Real>
class OutputsPack final : public Pack<Real> {
  using Id = typename Pack<Real>::Id;
  using Facts = typename Pack<Real>::Facts;

 public:
  OutputsPack(Matrix& matrix, Index outputs, std::vector<std::unique_ptr<Pack<Real>>> parts)
      : Pack<Real>(matrix, matrix.runtime(), false, outputs * parts[0]->length()),
        outputs_(outputs),
        parts_(std::move(parts)) {}

  void reset(std::span<const double> weights) override {
    Pack<Real>::reset(weights);
    const std::size_t height = weights.size() / outputs_;
    for (std::size_t k = 0; k < parts_.size(); ++k) parts_[k]->reset(weights.subspan(k * height, height));
    places_.clear();
  }

  [[nodiscard]] double dot(Id k, const Real* image) const override {
    const Place& at = places_[k];
    return at.part->dot(at.id, image + at.output * at.part->length());
  }

  void add(Id k, double factor, Real* image) const override {
    const Place& at = places_[k];
    at.part->add(at.id, factor, image + at.output * at.part->length());
  }

  void dots(std::span<const Id> ids, const Real* image, double* out) const override {
    if (!one_feature(ids)) return Pack<Real>::dots(ids, image, out);
    parts_[0]->dot_each(places_[ids[0]].id, image, outputs_, out);
  }

  void adds(std::span<const Id> ids, const double* factors, double scale, Real* image) const override {
    if (!one_feature(ids)) return Pack<Real>::adds(ids, factors, scale, image);
    parts_[0]->add_each(places_[ids[0]].id, factors, scale, image, outputs_);
  }

  [[nodiscard]] double inner(const Real* a, const Real* b) const override {
    double sum = 0;
    const Index length = parts_[0]->length();
    for (Index k = 0; k < outputs_; ++k) sum += parts_[0]->inner(a + k * length, b + k * length);
    return sum;
  }

  [[nodiscard]] bool orthogonal(std::span<const Id> ids) const override {
    return one_feature(ids) || std::ranges::adjacent_find(ids, [&](Id a, Id b) {
                                 return places_[a].output >= places_[b].output;
                               }) == ids.end();
  }

  void products(std::span<const Id> x, std::span<const Id> y, double* out, Index stride,
                std::vector<Real>& scratch) const override {
    for (Index i = 0; i < std::ssize(x); ++i) std::fill_n(out + i * stride, y.size(), 0.0);
    for (Index k = 0; k < outputs_; ++k) {
      const auto [left, rows] = of_output(x, k);
      const auto [right, columns] = of_output(y, k);
      if (left.empty() || right.empty()) continue;
      std::vector<double> own(left.size() * right.size());
      part(k).products(left, right, own.data(), std::ssize(right), scratch);
      for (std::size_t i = 0; i < left.size(); ++i) {
        for (std::size_t j = 0; j < right.size(); ++j)
          out[rows[i] * stride + columns[j]] = own[i * right.size() + j];
      }
    }
  }

  [[nodiscard]] Index product_batch() const override { return parts_[0]->product_batch(); }
  [[nodiscard]] double product_share() const override { return parts_[0]->product_share(); }

 private:
  struct Place {
    const Pack<Real>* part;
    Index output;
    Id id;  // in the part
  };

  [[nodiscard]] Pack<Real>& part(Index output) const { return *parts_[parts_.size() == 1 ? 0 : output]; }

  // Whether a group is one column of a shared part, in all outputs. A group lists a feature's outputs in
  // order.
  [[nodiscard]] bool one_feature(std::span<const Id> ids) const {
    const Place& last = places_[ids.back()];
    return parts_.size() == 1 && std::ssize(ids) == outputs_ && places_[ids[0]].id == last.id &&
           last.output == outputs_ - 1;
  }

  // The part's numbers of those of `ids` that are in this output, and their places in `ids`.
  [[nodiscard]] std::pair<std::vector<Id>, std::vector<Index>> of_output(std::span<const Id> ids,
                                                                         Index output) const {
    std::pair<std::vector<Id>, std::vector<Index>> found;
    for (Index p = 0; p < std::ssize(ids); ++p) {
      if (places_[ids[p]].output != output) continue;
      found.first.push_back(places_[ids[p]].id);
      found.second.push_back(p);
    }
    return found;
  }

  void append(std::span<const Index> columns, Index old, std::span<Facts> facts) override {
    places_.resize(columns.size());
    for_outputs(columns.subspan(old), outputs_,
                [&](Index k, std::span<const Index> features, std::span<const Index> places) {
                  std::vector<Id> ids(features.size());
                  part(k).take(features, ids);
                  for (std::size_t p = 0; p < ids.size(); ++p) {
                    places_[old + places[p]] = {&part(k), k, ids[p]};
                    facts[places[p]] = part(k).facts(ids[p]);
                  }
                });
    this->length_ = outputs_ * parts_[0]->length();
  }

  Index outputs_;
  std::vector<std::unique_ptr<Pack<Real>>> parts_;
  std::vector<Place> places_;
};

}  // namespace

template <class Real>
std::unique_ptr<Pack<Real>> make_outputs_pack(Matrix& matrix, Index outputs,
                                              std::vector<std::unique_ptr<Pack<Real>>> parts) {
  return std::make_unique<OutputsPack<Real>>(matrix, outputs, std::move(parts));
}

template std::unique_ptr<Pack<float>> make_outputs_pack(Matrix&, Index,
                                                        std::vector<std::unique_ptr<Pack<float>>>);
template std::unique_ptr<Pack<double>> make_outputs_pack(Matrix&, Index,
                                                         std::vector<std::unique_ptr<Pack<double>>>);

}  // namespace fpa
