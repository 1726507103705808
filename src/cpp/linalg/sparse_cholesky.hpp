// Factors of the principal submatrices of one sparse symmetric matrix, as L D L'.
//
// All share the minimum-degree order and the pattern of the whole matrix's factor. When some unknowns come or
// go, only their columns are computed again, and those of their ancestors in the elimination tree.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "runtime/runtime.hpp"

namespace fpa {

/// By columns or by rows. The indices of a line are distinct, and in any order.
struct SparseLines {
  std::vector<Index> starts{0};
  std::vector<std::int32_t> indices{};
  std::vector<double> values{};

  [[nodiscard]] Index size() const { return std::ssize(starts) - 1; }
  [[nodiscard]] Range line(Index j) const { return {starts[j], starts[j + 1]}; }
  /// Its indices are under `count`. Those of the result ascend.
  [[nodiscard]] SparseLines transposed(Index count) const;
};

class SparseCholesky {
 public:
  /// For the pattern of this matrix, which holds both triangles. Empty if a factorisation would take more
  /// than `most_work`. The analysis itself takes a few times the lesser of the two.
  static std::optional<SparseCholesky> analyse(const SparseLines& matrix, double most_work, Runtime& runtime);

  /// Of a factorisation with all unknowns.
  [[nodiscard]] double full_work() const { return full_work_; }

  /// Takes new values in that pattern, and leaves every unknown out.
  void assign(const SparseLines& matrix);
  /// Takes the unknown in with this added to its diagonal entry, or leaves it out if that is not positive.
  void set_shift(Index j, double shift) {
    const std::int32_t k = places_[j];
    changed_[k] |= static_cast<char>(shifts_[k] != shift);
    shifts_[k] = shift;
  }
  /// In place. An unknown that is left out, or whose pivot rounding has taken under its shift's half, gets 0.
  void solve(std::span<double> v);

 private:
  struct Use {  // of an earlier column, from the entry in this column's row on
    std::int32_t column;
    std::int32_t offset;
  };

  SparseCholesky(Runtime& runtime, std::vector<std::int32_t> order, SparseLines pattern);
  void factor_column(Index k);

  Runtime* runtime_;
  std::vector<std::int32_t> order_;   // the unknown in each place
  std::vector<std::int32_t> places_;  // by unknown. All below is by place.
  SparseLines lower_;                 // L D under the diagonal, with ascending rows
  std::vector<Index> use_starts_;
  std::vector<Use> uses_;
  std::vector<double> given_;  // the matrix, in the pattern of lower_
  std::vector<double> diagonal_;
  std::vector<double> shifts_;
  std::vector<double> inverse_pivots_;
  std::vector<char> changed_;
  std::vector<double> dense_;
  double full_work_ = 0;
};

}  // namespace fpa
