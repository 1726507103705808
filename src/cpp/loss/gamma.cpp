// b exp(-u) + u, less its least value: exp(-d) - 1 + d with d = u - log b.
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

struct GammaForm {
  static Bending bending() { return {.rate = 1}; }
  FPA_INLINE static double size(double /*b*/, double /*log_b*/) { return 1; }
  FPA_INLINE static Term term(double u, double /*b*/, double log_b, double /*size*/) {
    const double e = exponential(log_b - u);
    return {beyond_tangent(log_b - u, e), 1 - e, e};
  }
};

}  // namespace

Family gamma_family() {
  return row_family<LogLinkLoss<GammaForm>>({.name = "gamma",
                                             .target = Family::Target::amount,
                                             .link = kLogLink,
                                             .ratio = "rate",
                                             .amount = "a Gamma response",
                                             .positive = true});
}

}  // namespace fpa
