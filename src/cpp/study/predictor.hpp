// The predictor of a finished fit, on the rows of the design.
#pragma once

#include "design/matrix.hpp"
#include "loss/family.hpp"

namespace fpa {

/// u as the response's loss takes it, for a dense or a sparse result. Collective.
std::vector<double> predictor_on_rows(const Response& response, const Result& result, Storage& storage);

}  // namespace fpa
