// Tells when a run has stopped making progress, so that none goes on for ever.
#pragma once

#include "fpa/run.hpp"

namespace fpa {

/// Progress is a new low of the objective beyond rounding, or of the gap or the stationarity by a tenth.
class StallWatch {
 public:
  /// Takes the figures of the start, and then of each iteration.
  bool stalled(const Progress& figures);

 private:
  Index iteration_ = -1;
  Index objective_fell_at_ = 0;
  Index measure_fell_at_ = 0;
  double scale_ = 0;
  double objective_ = kInfinity;
  double gap_ = kInfinity;
  double stationarity_ = kInfinity;
};

}  // namespace fpa
