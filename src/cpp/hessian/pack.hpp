// Narrow copies of the columns in use, from which the second-order model of F is built.
//
// For row weights D the pack stands for B = sqrt(D) (A - 1 mean'), where `mean` is the D-weighted mean of
// each column if they are centred, and else zero. So B'B is the Hessian of F once the intercept is solved
// for. An "image" is B times some vector, stored as length() values of type Real; a last one
// beyond the rows serves the centring of sparse columns. In float the copies keep
// about five digits, which is enough for a model that exact gradients correct.
#pragma once

#include <array>
#include <memory>
#include <span>
#include <vector>

#include "design/matrix.hpp"
#include "runtime/buffer.hpp"

namespace fpa {

/// Columns are known by the numbers that take() gives them. Any thread may call the const methods.
template <class Real>
class Pack {
 public:
  using Id = std::int32_t;

  struct alignas(64) Facts {
    double square = 0;  ///< |b|^2; exactly 0 for a column that centring or the weights leave empty
    double mean = 0;
    double work = 0;                      ///< of one dot() or add()
    std::array<const void*, 3> starts{};  ///< what they read first
  };

  static std::unique_ptr<Pack> make(Matrix& matrix, Runtime& runtime, bool centred);
  virtual ~Pack() = default;

  /// Forgets all columns, and takes new row weights.
  virtual void reset(std::span<const double> weights);
  /// Packs those of the columns that it lacks, and writes the number of each. Numbers count up from 0.
  void take(std::span<const Index> columns, std::span<Id> ids);

  [[nodiscard]] Index size() const { return std::ssize(facts_); }
  [[nodiscard]] const Facts& facts(Id k) const { return facts_[k]; }
  [[nodiscard]] std::span<const double> weights() const { return weights_; }
  [[nodiscard]] double total_weight() const { return total_weight_; }
  /// It may grow in take().
  [[nodiscard]] Index length() const { return length_; }
  /// A bound on the rank of B.
  [[nodiscard]] Index rank() const { return rank_; }
  /// Whether it holds B'B, so that a dot() costs next to nothing.
  [[nodiscard]] virtual bool holds_products() const { return false; }
  /// Whether these columns are known to be orthogonal.
  [[nodiscard]] virtual bool orthogonal(std::span<const Id> /*ids*/) const { return false; }

  /// b_k' image.
  [[nodiscard]] virtual double dot(Id k, const Real* image) const = 0;
  /// image += factor * b_k.
  virtual void add(Id k, double factor, Real* image) const = 0;
  /// One step of a sweep: add(), and then dot() with `next`. `later` is the column after that.
  virtual double add_then_dot(Id k, double factor, Real* image, Id next, Id /*later*/) const {
    if (factor != 0) add(k, factor, image);
    return dot(next, image);
  }
  /// dot() and add(), with the factors times `scale`, for the columns of a group.
  virtual void dots(std::span<const Id> ids, const Real* image, double* out) const {
    for (const Id k : ids) *out++ = dot(k, image);
  }
  virtual void adds(std::span<const Id> ids, const double* factors, double scale, Real* image) const {
    for (std::size_t p = 0; p < ids.size(); ++p) {
      if (factors[p] != 0) add(ids[p], scale * factors[p], image);
    }
  }
  /// The same for one column, and `count` images that follow each other.
  virtual void dot_each(Id k, const Real* images, Index count, double* out) const {
    for (Index p = 0; p < count; ++p) out[p] = dot(k, images + p * length());
  }
  virtual void add_each(Id k, const double* factors, double scale, Real* images, Index count) const {
    for (Index p = 0; p < count; ++p) add(k, scale * factors[p], images + p * length());
  }
  /// Starts to bring into the cache the facts of a column, which prefetch() reads.
  void prefetch_facts(Id k) const { __builtin_prefetch(&facts_[k]); }
  /// Starts to bring the column into the cache.
  void prefetch(Id k) const {
    for (const void* start : facts_[k].starts) __builtin_prefetch(start);
  }
  /// The inner product of two images.
  [[nodiscard]] virtual double inner(const Real* a, const Real* b) const;
  /// b += factor * a, for images.
  void add_image(const Real* a, double factor, Real* b) const;

  /// out[i * stride + j] = b_x[i]' b_y[j]. `scratch` starts empty, and is kept between one thread's calls.
  virtual void products(std::span<const Id> x, std::span<const Id> y, double* out, Index stride,
                        std::vector<Real>& scratch) const = 0;
  /// How many x a call of products() is best given, and its work per x as a share of dot()'s over y.
  [[nodiscard]] virtual Index product_batch() const = 0;
  [[nodiscard]] virtual double product_share() const = 0;

 protected:
  /// With images of the row count.
  Pack(Matrix& matrix, Runtime& runtime, bool centred);
  /// With images of another length.
  Pack(Matrix& matrix, Runtime& runtime, bool centred, Index length);

  /// `columns` has those of every number. Packs them from the number `old` on, and writes their facts.
  virtual void append(std::span<const Index> columns, Index old, std::span<Facts> facts) = 0;
  /// Uncleared storage that lasts until the next reset().
  void* allocate(Index bytes);
  /// `size` values in `scratch`, aligned for SIMD. They are zero when it has just grown.
  static Real* aligned(std::vector<Real>& scratch, Index size);
  /// `square`, or 0 if it is only what rounding leaves of a constant column.
  [[nodiscard]] double unless_rounding(double square, double mean) const {
    return square > 1e-26 * total_weight_ * mean * mean + 1e-280 ? square : 0;
  }

  Matrix& matrix_;
  Runtime& runtime_;
  const bool centred_;
  std::vector<double> weights_;
  std::vector<double> roots_;  // of the weights; empty if all are the same
  Index length_;

 private:
  Index rank_ = 0;
  double total_weight_ = 0;
  std::vector<Id> ids_;         // by column; -1 if not packed
  std::vector<Index> columns_;  // by number
  std::vector<Facts> facts_;
  std::vector<Buffer<char>> slabs_;
  Index slab_used_ = 0;
};

template <class Real>
std::unique_ptr<Pack<Real>> make_dense_pack(Matrix& matrix, Runtime& runtime, bool centred);
template <class Real>
std::unique_ptr<Pack<Real>> make_sparse_pack(Matrix& matrix, Runtime& runtime, bool centred);
/// For a dense matrix that is mostly genotypes.
std::unique_ptr<Pack<float>> make_genotype_pack(Matrix& matrix, Runtime& runtime, bool centred);
/// For the matrix of make_outputs, whose Hessian it takes to be zero between outputs. `parts` are packs of
/// the features: one for each output, or one for all if their weights are the same.
template <class Real>
std::unique_ptr<Pack<Real>> make_outputs_pack(Matrix& matrix, Index outputs,
                                              std::vector<std::unique_ptr<Pack<Real>>> parts);
/// The same for a Hessian that has -across[k m + i] across[l m + i] between the outputs k and l of row i.
/// `apart` is from make_outputs_pack, and `parts` are one for each output. `across`, which is not negative,
/// is read at each reset().
template <class Real>
std::unique_ptr<Pack<Real>> make_coupled_pack(Matrix& matrix, std::unique_ptr<Pack<Real>> apart,
                                              std::vector<std::unique_ptr<Pack<Real>>> parts,
                                              const std::vector<double>& across);

}  // namespace fpa
