// A matrix whose columns are centred and scaled as they are read: (a_j - centre_j) factor_j.
#pragma once

#include <map>
#include <memory>
#include <vector>

#include "design/matrix.hpp"

namespace fpa {

struct Standardisation {
  std::vector<double> centres;
  std::vector<double> factors;
  /// The columns whose centre is so large that it must leave each entry, since products would lose their
  /// digits to it. Ascending. A sparse matrix has no other centred columns.
  std::vector<Index> remote;
  /// Remote columns that have a centre for each stratum of the rows, in place of one for all.
  std::map<Index, std::vector<double>> centres_by_stratum{};
  std::vector<std::int32_t> strata{};  ///< By row, from 0, if any column has those.
};

/// With `ones`, a column of ones follows the others. The arguments must outlive the result.
std::unique_ptr<Matrix> make_standardised(Matrix& base, const Standardisation& by, bool ones);

}  // namespace fpa
