#include "study/task.hpp"

namespace fpa {

void make_sparse(Result& result) {
  Support support{{}, std::ssize(result.x)};
  std::vector<double> values;
  for (Index p = 0; p < support.size; ++p) {
    if (result.x[p] == 0) continue;
    support.places.push_back(p);
    values.push_back(result.x[p]);
  }
  result.x = std::move(values);
  result.support = std::move(support);
}

void make_dense(Result& result) {
  if (!result.support) return;
  std::vector<double> x(result.support->size);
  for (std::size_t k = 0; k < result.x.size(); ++k) x[result.support->places[k]] = result.x[k];
  result.x = std::move(x);
  result.support.reset();
}

Index count_features(const Result& result, Index outputs) {
  Index count = 0;
  for (std::size_t k = 0; k < result.x.size() && result.support; ++k) {
    const std::vector<Index>& places = result.support->places;
    count += k == 0 || places[k] / outputs != places[k - 1] / outputs ? 1 : 0;
  }
  return count;
}

std::vector<Result> take_results(Task& task, bool sparse) {
  std::vector<Result> results;
  for (Fitted& fit : task.fits) {
    results.push_back(std::move(fit.result));
    if (!sparse) make_dense(results.back());
  }
  return results;
}

}  // namespace fpa
