// Takes the working-set method from one penalty level to the next: it predicts each solution from the last
// two, and goes by stages to a far level, or to a loss with a narrow Kink.
#pragma once

#include "methods/driver.hpp"
#include "methods/run.hpp"
#include "methods/working_set/method.hpp"

namespace fpa {

/// Every method is collective.
class Continuation final : private Iteration {
 public:
  Continuation(const LinearModel& model, FreeSubspace& free, Point start);

  /// The result is in the model's variables.
  Result solve(const Run& run);
  [[nodiscard]] const Point& point() const { return method_.iterate().point; }

 private:
  std::optional<Status> start(Progress& figures) override;
  std::optional<Status> step(Progress& figures) override;
  [[nodiscard]] bool owes_a_step() const override;
  void finish(Result& result) override;

  void turn_to(double c, StoppingRule& rule);
  bool advance(double reduction, Index levels_to_come);
  double predict(Iterate& iterate);
  void go_by_stages();
  bool approach_level(double from);
  void narrow_kink();

  [[nodiscard]] bool at_origin() const;

  const LinearModel& model_;
  FreeSubspace& free_;
  WorkingSetMethod method_;
  const Run* run_ = nullptr;  // during solve(), as is the rule
  StoppingRule* rule_ = nullptr;
  Waypoint last_;           // where the last level ended,
  Waypoint earlier_;        // and the one before
  bool unpenalised_first_;  // they are the whole set, and have not been solved
  bool new_level_ = false;  // c has changed since the last step
  bool stepped_ = false;    // in this run
};

}  // namespace fpa
