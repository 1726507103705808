// exp(u) - b u, less its least value: b (exp(d) - 1 - d) with d = u - log b, or exp(u) where b is 0.
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

struct PoissonForm {
  std::array<double, 1> rates{1};

  static double size(double b) { return b > 0 ? b : 1; }
  static Term term(double b, double size, double d, double e, double /*e2*/) {
    return {b > 0 ? b * beyond_tangent(d, e) : e, size * e - b, size * e};
  }
};

}  // namespace

Family poisson_family() {
  return {"poisson", Family::Target::amount,
          [](Response& response, std::span<const double>) {
            response.require_one_column();
            response.require_all(0, [](double b) { return b >= 0; }, "a Poisson count must be >= 0");
          },
          [](const Response& response, std::span<const double> w) -> std::unique_ptr<Loss> {
            return std::make_unique<LogLinkLoss<PoissonForm>>(response, w, PoissonForm{});
          }};
}

}  // namespace fpa
