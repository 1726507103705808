// The products b_i' b_j among the pack's columns that Newton steps have needed.
#pragma once

#include <span>
#include <vector>

#include "hessian/pack.hpp"
#include "runtime/buffer.hpp"

namespace fpa {

/// Columns get places in the order in which they come. Entries are those of the columns scaled to norm 1.
template <class Real>
class Gram {
 public:
  using Id = typename Pack<Real>::Id;

  Gram(Runtime& runtime, const Pack<Real>& pack) : runtime_(runtime), pack_(pack) {}

  void clear();
  [[nodiscard]] Index size() const { return std::ssize(ids_); }
  /// -1 if the column has none.
  [[nodiscard]] Index place(Id id) const { return id < std::ssize(places_) ? places_[id] : -1; }
  [[nodiscard]] const Real* row(Index place) const { return &entries_[place * capacity_]; }

  [[nodiscard]] double inverse_norm(Index place) const { return inverse_norms_[place]; }

  /// The columns must be new, and not empty ones.
  void append(std::span<const Id> ids);
  [[nodiscard]] double work_to_append(std::span<const Id> ids) const;
  /// Drops all but these places, which ascend.
  void keep(std::span<const Index> places);

 private:
  Runtime& runtime_;
  const Pack<Real>& pack_;
  std::vector<Id> ids_;
  std::vector<Index> places_;
  std::vector<double> inverse_norms_;
  double work_ = 0;  // of one dot() with each
  Buffer<Real> entries_;
  Index capacity_ = 0;
  std::vector<std::vector<Real>> scratch_;
};

}  // namespace fpa
