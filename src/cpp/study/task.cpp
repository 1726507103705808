#include "study/task.hpp"

#include <algorithm>

namespace fpa {
namespace {

// A fold whose own error is this many levels past its least, and this much above it, is far from the best
// level. It may be this many times less exact.
constexpr Index kLevelsPastLeast = 10;
constexpr double kRisen = 1.05;
constexpr double kFarSlack = 5;
// At the first levels the folds hardly differ, so the standard error is tiny; and steps cost little.
constexpr std::size_t kFirstLevels = 5;
constexpr double kFirstSlack = 0.1;

}  // namespace

double Task::slack(Score score) const {
  if (split == kAllRows || !scored || score != Score::loss) return 1;
  if (fits.size() < kFirstLevels) return kFirstSlack;
  const auto least = std::ranges::min_element(fits, {}, &Fitted::error);
  return fits.end() - least > kLevelsPastLeast && fits.back().error > kRisen * least->error ? kFarSlack : 1;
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
