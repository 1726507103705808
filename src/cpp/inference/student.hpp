// Student's t distribution, with any positive degrees of freedom.
#pragma once

namespace fpa {

/// The probability that |T| exceeds |t|.
double student_tails(double t, double freedom);
/// The t > 0 that has this probability.
double student_quantile(double tails, double freedom);

}  // namespace fpa
