// Algorithm 1 of Facchinei, Sagratella and Scutari, "Flexible Parallel Algorithms for Big Data
// Optimization". drive() runs steps S.1 and S.5; step() is S.2 to S.4.
#pragma once

#include <memory>
#include <vector>

#include "methods/driver.hpp"
#include "methods/paper/decomposition.hpp"
#include "methods/paper/stall_watch.hpp"
#include "methods/paper/step.hpp"
#include "methods/paper/tau.hpp"

namespace fpa {

class FlexibleIteration final : public Iteration {
 public:
  /// The method, which must be valid, must outlive the iteration.
  FlexibleIteration(std::unique_ptr<Decomposition> problem, const Method& method, Runtime& runtime);

  std::optional<Status> start(Progress& figures) override;
  std::optional<Status> step(Progress& figures) override;
  void finish(Result& result) override;

 private:
  double aim(Progress& figures);
  bool advance(const Trial& trial, Progress& figures);
  std::optional<Status> review(bool stuck, Progress& figures);
  void close();
  [[nodiscard]] bool passing(double tol) const;

  std::unique_ptr<Decomposition> problem_;
  const Method& method_;
  Runtime& runtime_;
  Tau tau_;
  double first_level_;
  double gamma_;
  Index iteration_ = 0;
  std::vector<Index> every_block_;
  std::vector<Index> selected_;
  std::vector<double> distances_;
  std::vector<double> gradient_steps_;
  StallWatch watch_;
  Progress current_;  // objective, gap and stationarity at x
  double remembered_objective_ = kInfinity;
  bool closed_ = false;  // x needs no closing step
};

}  // namespace fpa
