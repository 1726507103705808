// Tall least squares from one pass over A.
//
// The objective depends on the data only through the weighted products of the columns of [1 A b]. Those of a
// fold's training rows are a sum over the other folds. Their Cholesky factor is a small problem with the same
// objective, which any method can solve.
#pragma once

#include <optional>

#include "design/products.hpp"
#include "study/definition.hpp"

namespace fpa {

/// The small problem. It must not move while a model reads it.
struct Reduced {
  std::vector<double> values;  ///< its matrix, by columns
  Response response;
  Reduction reduction;
};

/// Whether the loss of a reduced problem at x, in its own variables, has too few digits to report.
bool too_rounded(const LinearModel& model, std::span<const double> x, double objective);

class Moments {
 public:
  /// Whether those of so many sets of rows fit in memory at once.
  static bool fit(const Definition& definition, Index sets);

  /// Rejects NaN and infinity as a scan does. Empty `w` is all ones.
  Moments(const Definition& definition, Storage& storage, std::span<const double> w, RowSets sets = {});

  /// For all sets but `without`, which may be -1. Null if the products have lost too many digits.
  [[nodiscard]] std::unique_ptr<Reduced> reduce(Runtime& runtime, Index without) const;
  /// The loss of a fit on the rows of one set.
  [[nodiscard]] double loss(Index set, const Result& result) const;

 private:
  const Definition& definition_;
  Index sets_;
  Index size_;                  // 1 + columns + outputs
  std::vector<double> shifts_;  // taken from each column of A before the products
  std::vector<double> products_;
};

}  // namespace fpa
