// What the baselines share: measuring their points, noticing a stall or divergence, and keeping the best.
// F(x) = |A x - b|^2 throughout, so a point's slope is 2 (A x - b).
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "gap/duality_gap.hpp"
#include "methods/driver.hpp"
#include "smooth/linear_model.hpp"

namespace fpa {

class Baseline : public Iteration {
 public:
  struct Setup {
    const LinearModel& model;
    double c;
    Point start;
    DualityGap& duality_gap;
  };

  std::optional<Status> start(Progress& figures) final;
  std::optional<Status> step(Progress& figures) final;
  void finish(Result& result) final;

 protected:
  /// A method that `uses_gradient` finds gradient_ up to date at each advance(). The others pay for that pass
  /// over A only when the run may be about to stop.
  Baseline(Setup setup, bool uses_gradient);

  /// The method's own set-up, run before its first iteration. Returns false if time ran out.
  virtual bool prepare() { return true; }

  /// One iteration, which leaves all of point_ up to date. Returns how many coordinates it worked on.
  virtual Index advance() = 0;

  /// argmin g (z - x) + d (z - x)^2 / 2 + the penalty of coordinate j.
  [[nodiscard]] double prox(Index j, double x, double g, double d) const {
    double z = 0;
    model_.penalty.block(j, c_).prox(&x, &g, &d, &z);
    return z;
  }

  const LinearModel& model_;
  Runtime& runtime_;
  Matrix& matrix_;
  Point point_;
  std::vector<double> gradient_;

 private:
  void certify(bool last, Progress& figures);
  void measure(Progress& figures);
  [[nodiscard]] bool passed(const Progress& figures) const;
  std::optional<Status> judge(const Progress& figures);

  double c_;
  DualityGap& duality_gap_;
  bool uses_gradient_;
  Index iteration_ = 0;
  Index certified_at_ = 0;
  Index progressed_at_ = 0;
  Progress first_;
  Progress latest_;
  Progress milestone_;  // the objective and the stationarity when each last fell by more than noise
  double best_objective_ = kInfinity;
  std::vector<double> best_x_;
};

std::unique_ptr<Iteration> make_fista(Baseline::Setup setup, bool scale_columns);
std::unique_ptr<Iteration> make_grock(Baseline::Setup setup, Index coordinates);
std::unique_ptr<Iteration> make_gauss_seidel(Baseline::Setup setup);
std::unique_ptr<Iteration> make_admm(Baseline::Setup setup);

}  // namespace fpa
