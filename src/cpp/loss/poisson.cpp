// exp(u) - b u, less its least value: b (exp(d) - 1 - d) with d = u - log b, or exp(u) where b is 0.
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

struct PoissonForm {
  static Bending bending() { return {.rate = 1}; }
  FPA_INLINE static double size(double b, double /*log_b*/) { return b > 0 ? b : 1; }
  FPA_INLINE static Term term(double u, double b, double log_b, double size) {
    const double d = u - log_b;
    const double e = exponential(d);
    const double excess = beyond_tangent(d, e);
    return {size * (b > 0 ? excess : e), size * e - b, size * e};
  }
};

}  // namespace

Family poisson_family() {
  return row_family<LogLinkLoss<PoissonForm>>({.name = "poisson",
                                               .target = Family::Target::amount,
                                               .link = kLogLink,
                                               .ratio = "rate",
                                               .amount = "a Poisson count"});
}

}  // namespace fpa
