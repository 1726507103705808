#include "study/predictor.hpp"

namespace fpa {

std::vector<double> predictor_on_rows(const Response& response, const Result& result, Storage& storage) {
  const Index outputs = response.outputs;
  const Index rows = storage.rows();
  std::vector<double> u(outputs * rows);
  for (Index k = 0; k < outputs; ++k) {
    std::vector<Index> columns;
    std::vector<double> x;
    for (Index p = 0; p < std::ssize(result.x); ++p) {
      const Index place = result.support ? result.support->places[p] : p;
      if (place % outputs != k) continue;
      columns.push_back(place / outputs);
      x.push_back(result.x[p]);
    }
    storage.add_times(columns, x, std::span(u).subspan(k * rows, rows));
  }
  storage.runtime().ranks.sum(u);
  for (Index k = 0; k < outputs; ++k) {
    const double intercept = (outputs > 1 ? result.intercepts[k] : result.intercept) - response.centre[k];
    for (Index i = k * rows; i < (k + 1) * rows; ++i)
      u[i] += intercept + (response.offset.empty() ? 0 : response.offset[i]);
  }
  return u;
}

}  // namespace fpa
