// b exp(-u) + u, less its least value: exp(-d) - 1 + d with d = u - log b.
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

struct GammaForm {
  std::array<double, 1> rates{-1};

  static double size(double /*b*/) { return 1; }
  static Term term(double /*b*/, double /*size*/, double d, double e, double /*e2*/) {
    return {beyond_tangent(-d, e), 1 - e, e};
  }
};

}  // namespace

Family gamma_family() {
  return {"gamma", Family::Target::amount,
          [](Response& response, std::span<const double>) {
            response.require_one_column();
            response.require_all(0, [](double b) { return b > 0; }, "a Gamma response must be > 0");
          },
          [](const Response& response, std::span<const double> w) -> std::unique_ptr<Loss> {
            return std::make_unique<LogLinkLoss<GammaForm>>(response, w, GammaForm{});
          }};
}

}  // namespace fpa
