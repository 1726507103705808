#include "model/observed.hpp"

#include <cmath>

#include "loss/layout.hpp"
#include "runtime/require.hpp"
#include "study/definition.hpp"

namespace fpa {
namespace {

std::vector<double> weights_of(const Observations& given) {
  require(given.rows > 0, Argument{"b"}, " has no rows");
  check_weights(given.rows, given.sample_weight);
  std::vector<double> w(given.sample_weight.begin(), given.sample_weight.end());
  w.resize(given.rows, 1.0);
  return w;
}

}  // namespace

Observed::Observed(const Observations& given)
    : w(weights_of(given)),
      response(given.model.loss, given.rows, given.b, w, false, given.model.classes),
      offset(offset_by_output(given.offset, given.rows, response.outputs)) {
  for (const LossParameter& parameter : response.family->parameters) {
    require(!std::isnan(response.function.*parameter.field), response.family->title, "'s ",
            Argument{parameter.name},
            " is not set; take the loss from the result, which has the one that was chosen");
  }
  loss = response.loss(w);
  offset.resize(given.rows * response.outputs);
}

std::vector<double> Observed::predictor(std::span<const double> by_row) const {
  require(std::ssize(by_row) == response.rows * response.outputs, Argument{"u"}, " has ", by_row.size(),
          " values for ", response.rows, " rows of ", response.outputs, " outputs");
  for (Index p = 0; p < std::ssize(by_row); ++p) {
    const Index row = p / response.outputs;
    if (std::isnan(by_row[p]) && w[row] > 0) reject(Argument{"u", row}, " is not a number");
  }
  std::vector<double> u = by_column(by_row, response.rows);
  std::ranges::replace_if(u, [](double value) { return std::isnan(value); }, 0.0);
  return u;
}

}  // namespace fpa
