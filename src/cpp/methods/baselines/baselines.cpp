#include "methods/baselines/baselines.hpp"

#include <utility>

#include "methods/baselines/baseline.hpp"
#include "runtime/require.hpp"

namespace fpa {

void validate_baseline(const LinearOptions& options) {
  constexpr const char* kAdvice = R"(; use method "auto" or "paper")";
  const Algorithm method = std::get<Algorithm>(options.method);
  require(!options.fit_intercept, "the baseline methods do not support ", Argument{"fit_intercept"}, kAdvice);
  require(options.sample_weight.empty(), "the baseline methods do not support sample_weight", kAdvice);
  require(!options.penalty, "the baseline methods do not support penalty", kAdvice);
  require(options.grock_coordinates >= 1, "grock_coordinates is ", options.grock_coordinates,
          "; it must be >= 1");
  if (method == Algorithm::gauss_seidel || method == Algorithm::admm) {
    require(!options.comm || options.comm->size() == 1, method == Algorithm::admm ? "ADMM" : "Gauss-Seidel",
            " is sequential and does not support a comm of several ranks", kAdvice);
  }
}

std::unique_ptr<Iteration> make_baseline(const LinearOptions& options, const LinearModel& model, double c,
                                         Point start, DualityGap& duality_gap) {
  Baseline::Setup setup{model, c, std::move(start), duality_gap};
  switch (const Algorithm method = std::get<Algorithm>(options.method)) {
    case Algorithm::fista:
    case Algorithm::fista_scaled:
      return make_fista(std::move(setup), method == Algorithm::fista_scaled);
    case Algorithm::grock:
      return make_grock(std::move(setup), options.grock_coordinates);
    case Algorithm::gauss_seidel:
      return make_gauss_seidel(std::move(setup));
    case Algorithm::admm:
      return make_admm(std::move(setup));
    default:
      reject("method is not a baseline");
  }
}

}  // namespace fpa
