// How well a predictor does on some rows.
#pragma once

#include "fpa/cross_validation.hpp"
#include "loss/family.hpp"

namespace fpa {

/// Rejects a score that the loss has no use for.
void check_score(Score score, const Response& response);

/// `loss` is the response's under the weights w, which has one per row. NaN if there is nothing to judge by.
double score_of(Score score, const Response& response, const Loss& loss, std::span<const double> w,
                std::span<const double> u);

/// f(u).
double value_of(const Loss& loss, std::span<const double> u);

}  // namespace fpa
