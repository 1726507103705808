#include "study/task.hpp"

namespace fpa {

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
