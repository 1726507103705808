// What the routes of one call share.
#pragma once

#include <atomic>

#include "study/splits.hpp"
#include "study/task.hpp"

namespace fpa {

struct Study {
  const Definition& definition;
  Plan plan;
  Runtime& runtime;
  const Splits* splits;  ///< Null if there are no folds.
  Score score;
  /// Whether some column of some rank has no penalty.
  bool unpenalised = runtime.ranks.any(definition.unpenalised());
  std::atomic<Index> done = 0;  ///< fits

  /// Gives the task the fit of its next level, unless that has too many features. Collective.
  void deliver(Task& task, Fitted fit, Ranks& ranks) {
    ++done;
    if (task.max_features < definition.columns) {
      const Index own = count_features(fit.result, task.response->outputs);
      if (ranks.sum(static_cast<double>(own)) > static_cast<double>(task.max_features))
        return void(task.ended = true);
    }
    if (task.split != Task::kAllRows) fit.result.history = std::vector<Progress>();
    task.fits.push_back(std::move(fit));
  }
};

}  // namespace fpa
