// exp((2 - p) u) / (2 - p) - b exp((1 - p) u) / (1 - p), less its least value.
#include "loss/row_loss.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

struct TweedieForm {
  std::array<double, 2> rates;  // 2 - p and 1 - p

  [[nodiscard]] double size(double b) const { return b > 0 ? std::pow(b, rates[0]) : 1; }
  [[nodiscard]] Term term(double b, double size, double d, double rising, double falling) const {
    const double up = rates[0];
    const double down = rates[1];
    if (b == 0) return {rising / up, rising, up * rising};
    return {size * (beyond_tangent(up * d, rising) / up - beyond_tangent(down * d, falling) / down),
            size * (rising - falling), size * (up * rising - down * falling)};
  }
};

}  // namespace

Family tweedie_family() {
  return {"tweedie", Family::Target::amount,
          [](Response& response, std::span<const double>) {
            const double p = response.function.parameter;
            require(p > 1 && p < 2, "Tweedie's p is ", p, "; it must be in (1, 2)");
            response.require_one_column();
            response.require_all(0, [](double b) { return b >= 0; }, "a Tweedie response must be >= 0");
          },
          [](const Response& response, std::span<const double> w) -> std::unique_ptr<Loss> {
            const double p = response.function.parameter;
            return std::make_unique<LogLinkLoss<TweedieForm>>(response, w, TweedieForm{{2 - p, 1 - p}});
          }};
}

}  // namespace fpa
