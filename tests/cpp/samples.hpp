// A response for every loss.
#pragma once

#include "check.hpp"
#include "fpa/loss.hpp"

namespace fpa::test {

struct Sample {
  std::string name;
  LossFunction function;
  Index rows;
  Index outputs;
  std::vector<double> b;        ///< row by row
  std::vector<double> perfect;  ///< a predictor at which the loss is least, or within rounding of that
};

/// b follows the signal, which has one value for each row, with noise.
std::vector<Sample> samples(std::span<const double> signal);

}  // namespace fpa::test
