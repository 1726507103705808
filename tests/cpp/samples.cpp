#include "samples.hpp"

#include <algorithm>

namespace fpa::test {
namespace {

// A margin at which a loss is zero to rounding.
constexpr double kFar = 40;

using Row = std::vector<double>;

}  // namespace

std::vector<Sample> samples(std::span<const double> signal) {
  const Index rows = std::ssize(signal);
  const std::vector<double> noise = random_values(rows, 11);
  std::vector<Sample> all;
  const auto add = [&](const char* name, const LossFunction& function, const auto& response,
                       const auto& perfect) {
    Sample sample{name, function, rows, 0, {}, {}};
    for (Index i = 0; i < rows; ++i) {
      const Row b = response(signal[i] + noise[i], i);
      const Row u = perfect(b);
      sample.b.insert(sample.b.end(), b.begin(), b.end());
      sample.outputs = std::ssize(u);
      sample.perfect.resize(rows * sample.outputs);
      for (Index k = 0; k < sample.outputs; ++k) sample.perfect[k * rows + i] = u[k];
    }
    all.push_back(sample);
  };

  const auto number = [](double y, Index) { return Row{y + 0.5}; };
  const auto itself = [](const Row& b) { return b; };
  add("squared", {"squared"}, number, itself);
  add(
      "multi-task", {"squared"}, [&](double y, Index i) { return Row{y, noise[i], 1 - 2 * signal[i]}; },
      itself);
  add("huber", {"huber", 0.6}, number, itself);
  add("median", {.name = "quantile", .parameter = 0.5, .width = 0.7}, number, itself);
  // Its least value is where Phi((u - b) / width) is q.
  add("quantile", {.name = "quantile", .parameter = 0.9, .width = 0.9}, number,
      [](const Row& b) { return Row{b[0] + 0.9 * 1.2815515655446004}; });

  const auto label = [](double y, Index) { return Row{y > 0.1 ? 5.0 : 2.0}; };
  const auto side = [](const Row& b) { return Row{b[0] == 5 ? kFar : -kFar}; };
  add("logistic", {"logistic"}, label, side);
  add("probit", {"probit"}, label, side);
  add("hinge2", {"hinge2"}, label, side);
  add(
      "multinomial", {"multinomial"},
      [](double y, Index) { return Row{std::clamp(std::round(y), -1.0, 1.0)}; },
      [](const Row& b) {
        Row u(3);
        u[static_cast<Index>(b[0] + 1)] = kFar;
        return u;
      });

  const auto count = [](double y, Index) { return Row{std::floor(1.5 * std::exp(y))}; };
  const auto logarithm = [](const Row& b) { return Row{b[0] > 0 ? std::log(b[0]) : -3 * kFar}; };
  add("poisson", {"poisson"}, count, logarithm);
  add("negative binomial", {"negative_binomial", 1.7}, count, logarithm);
  add("tweedie", {"tweedie", 1.3}, count, logarithm);
  add("gamma", {"gamma"}, [](double y, Index) { return Row{std::exp(y)}; }, logarithm);

  const auto survival = [](double y, Index i) {
    return Row{std::clamp(std::round(3 - 2 * y), 0.0, 6.0), i % 4 == 3 ? 0.0 : 1.0};
  };
  const auto interval = [&](double y, Index i) {
    const Row b = survival(y, i);
    return Row{b[0] - static_cast<double>(1 + i % 3), b[0], b[1]};
  };
  const auto in_order = [](const Row& b) { return Row{kFar * (b.back() - 2 * b[b.size() - 2])}; };
  std::vector<Index> strata;
  for (Index i = 0; i < rows; ++i) strata.push_back(i % 7 < 3 ? 9 : -1);
  add("Efron", {"cox"}, survival, in_order);
  add("Breslow", {"cox", kNaN, Ties::breslow}, survival, in_order);
  add("Efron with intervals and strata", {"cox", kNaN, Ties::efron, strata}, interval, in_order);
  return all;
}

}  // namespace fpa::test
