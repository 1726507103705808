// The rounding of a sum of products, and such sums in twice the precision: Dekker's product and Knuth's sum.
#pragma once

#include <cmath>

namespace fpa {

/// The share of the product of two vectors' norms by which a plain sum of so many products errs. That is
/// about the root of their count in roundings, though most are summed in short runs.
inline double rounding_of_sum(double count) { return 1.1e-16 * (8 + std::sqrt(count) / 8); }

/// value + error += factor * (a + a_error). The value is then the float64 nearest the sum.
inline void add_exactly(double factor, double a, double a_error, double& value, double& error) {
  // Volatile, so that no compiler fuses it into the sums.
  const volatile double rounded = factor * a;
  const double product = rounded;
  const double sum = value + product;
  const double taken = sum - value;
  const double lost = error + ((value - (sum - taken)) + (product - taken)) + std::fma(factor, a, -product) +
                      factor * a_error;
  value = sum + lost;
  error = lost - (value - sum);
}

struct ExactSum {
  double value = 0;
  double error = 0;

  void add(double a, double factor = 1) { add_exactly(factor, a, 0, value, error); }
};

}  // namespace fpa
