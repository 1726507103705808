#include "hessian/pack.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "kernels/kernels.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

template <class Real>
const PackKernels<Real, Real>& image_kernels() {
  if constexpr (std::is_same_v<Real, float>) {
    return kernels().pack32;
  } else {
    return kernels().pack64;
  }
}

}  // namespace

// Ranks add up their images, and some may be sparse where others are dense.
template <class Real>
Pack<Real>::Pack(Matrix& matrix, Runtime& runtime, bool centred)
    : Pack(matrix, runtime, centred,
           round_up(matrix.rows() + (matrix.sparse() || !runtime.ranks.alone() ? 1 : 0), kPackPadding)) {}

template <class Real>
Pack<Real>::Pack(Matrix& matrix, Runtime& runtime, bool centred, Index length)
    : matrix_(matrix), runtime_(runtime), centred_(centred), length_(length), ids_(matrix.cols(), -1) {}

template <class Real>
std::unique_ptr<Pack<Real>> Pack<Real>::make(Matrix& matrix, Runtime& runtime, bool centred) {
  if constexpr (std::is_same_v<Real, float>) {
    if (!matrix.sparse() && 2 * matrix.variants() > matrix.cols())
      return make_genotype_pack(matrix, runtime, centred);
  }
  return matrix.sparse() ? make_sparse_pack<Real>(matrix, runtime, centred)
                         : make_dense_pack<Real>(matrix, runtime, centred);
}

template <class Real>
void Pack<Real>::reset(std::span<const double> weights) {
  for (const Index j : columns_) ids_[j] = -1;
  columns_.clear();
  facts_.clear();
  if (slabs_.size() > 1) slabs_.erase(slabs_.begin(), slabs_.end() - 1);
  slab_used_ = 0;
  weights_.assign(weights.begin(), weights.end());
  total_weight_ = sum_over({0, std::ssize(weights)}, [&](Index i) { return weights[i]; });
  rank_ = std::ranges::count_if(weights, [](double w) { return w > 0; });
  const bool even = std::ranges::all_of(weights, [&](double w) { return w == weights[0]; });
  roots_.resize(even ? 0 : weights.size());
  for (std::size_t i = 0; i < roots_.size(); ++i) roots_[i] = std::sqrt(weights[i]);
}

template <class Real>
void Pack<Real>::take(std::span<const Index> columns, std::span<Id> ids) {
  const Index old = size();
  for (std::size_t k = 0; k < columns.size(); ++k) {
    Id& id = ids_[columns[k]];
    if (id < 0) {
      id = static_cast<Id>(columns_.size());
      columns_.push_back(columns[k]);
    }
    ids[k] = id;
  }
  facts_.resize(columns_.size());
  if (size() > old) append(columns_, old, std::span(facts_).subspan(old));
}

template <class Real>
void* Pack<Real>::allocate(Index bytes) {
  bytes = round_up(bytes + 1, 64);
  if (slabs_.empty() || slab_used_ + bytes > slabs_.back().size()) {
    slabs_.emplace_back(bytes + (slabs_.empty() ? 0 : slabs_.back().size()));
    slab_used_ = 0;
  }
  return &slabs_.back()[std::exchange(slab_used_, slab_used_ + bytes)];
}

template <class Real>
Real* Pack<Real>::aligned(std::vector<Real>& scratch, Index size) {
  if (std::ssize(scratch) < size + kPackPadding) scratch.assign(size + kPackPadding, 0);
  void* start = scratch.data();
  std::size_t room = scratch.size() * sizeof(Real);
  return static_cast<Real*>(std::align(64, size * sizeof(Real), start, room));
}

template <class Real>
double Pack<Real>::inner(const Real* a, const Real* b) const {
  const double tails = length_ > matrix_.rows() ? static_cast<double>(a[length_ - 1]) * b[length_ - 1] : 0;
  return image_kernels<Real>().dot(a, b, length_) - 2 * tails;
}

template <class Real>
void Pack<Real>::add_image(const Real* a, double factor, Real* b) const {
  image_kernels<Real>().add(a, static_cast<Real>(factor), b, length_);
}

template class Pack<float>;
template class Pack<double>;

}  // namespace fpa
