#pragma once

#include "study/definition.hpp"

namespace fpa {

/// The public options, and what the Python package needs beyond them.
struct StudyOptions : CrossValidationOptions {
  bool rescale = true;     ///< Whether a fold's c, l1 and l2 are scaled by its share of the weight.
  bool keep_fits = false;  ///< Whether to return the folds' coefficients.
};

/// The non-zero coefficients of one fold at one level.
struct FoldFit {
  std::vector<Index> places;  ///< in Result::x, ascending
  std::vector<double> values;
  std::vector<double> intercepts;
};

struct StudyResult : CrossValidation {
  std::vector<std::vector<FoldFit>> fits;  ///< By fold and level, if they were kept.
};

/// See LinearSolver::cross_validate.
StudyResult cross_validate(const Definition& definition, const StudyOptions& options);

}  // namespace fpa
