// One task in the tall engine. Between two passes it takes proximal Newton steps on a model of its loss, and
// proposes the points that the next pass is to evaluate.
#pragma once

#include <deque>
#include <map>

#include "tall/proof.hpp"

namespace fpa {

/// A Hessian as a pass returns it, and the coefficients at which it was taken.
struct SummedHessian {
  std::shared_ptr<const std::vector<double>> anchor;
  Triangles triangles;
  bool all_rows = false;  ///< Else it is on the rows of the path that asked for it.
  Index level = 0;        ///< The anchor is near the fit of this one, counted from the path's first.
};

/// What a Hessian misses of the fit to all rows at one level.
struct Miss {
  /// The gradient there, less the Hessian times the fit, by slot. Between two levels a fold's model misses
  /// its share of the change in this.
  std::vector<double> gradient;
  double share = 0;        ///< of the curvature on the way from the level before
  double loss_change = 0;  ///< on that way
};

using Misses = std::map<Index, Miss>;  ///< by level

/// A finished level, by slot.
struct TrailPoint {
  double c;
  std::vector<double> x;
  std::vector<double> gradient;
};

/// What all paths of a call share.
struct LaneSetting {
  const Pass& pass;
  const Response& response;
  Bending bending;
  bool joint;  ///< A block of the penalty holds all outputs.
  bool standardize;
  double total_weight;
};

struct PathRequest {
  const Penalty& penalty;
  Weighting rows;
  double share;  ///< of l1 and l2
  double tol;
  bool inexact;
  const Penalty* family;  ///< See Task.
};

struct FinishedLevel {
  Result result;  ///< Sparse.
  double loss;
};

class LanePath {
 public:
  /// The setting and the penalty must outlive it.
  static std::unique_ptr<LanePath> make(const LaneSetting& setting, const PathRequest& request,
                                        const SlotMoments& moments);
  LanePath(const LanePath&) = delete;
  LanePath& operator=(const LanePath&) = delete;
  virtual ~LanePath() = default;

  [[nodiscard]] bool open() const { return !given_up && !levels.empty(); }
  [[nodiscard]] bool started() const { return !start_.empty(); }
  [[nodiscard]] bool has_model() const { return model_ != nullptr; }
  [[nodiscard]] const Unknowns& unknowns() const { return unknowns_; }
  /// From these coefficients by slot.
  void start_at(std::span<const double> x) { start_ = unknowns_.nearest_to(x); }

  /// Whether that Hessian serves this path. A proof needs one on the path's own rows.
  [[nodiscard]] bool can_use(const SummedHessian& hessian) const;
  void use(const SummedHessian& hessian);
  /// The level, counted from its first, that its next Hessian must serve.
  [[nodiscard]] virtual Index next_level() const = 0;
  /// Frees the model. The path goes on from its last fit once it has another.
  void release();

  /// For least squares: finishes the next level by the Hessian alone. False if that has too few digits, and
  /// then the path goes on by passes.
  bool step_by_gram();

  /// Adds the probes for the next pass: at most `lanes`, for at most `depth` of the levels.
  void propose(Index lanes, Index depth, std::vector<Probe*>& probes);
  /// Takes what the pass found.
  void absorb();
  /// Where its next Hessian is best taken, and a loss that should not be exceeded there.
  struct Anchor {
    std::vector<double> x;
    Index level;
    double most_loss = kInfinity;
  };
  [[nodiscard]] Anchor next_anchor() const;

  /// About the loss of the fit with c = 0, and rather less.
  std::optional<double> least_loss();
  /// The work since the last call.
  double take_work() { return std::exchange(serial_.runtime.work, 0); }

  const PathRequest request;
  std::deque<double> levels;  ///< to come. An infinite one gives no result, and sets dual_norm.
  std::deque<FinishedLevel> finished;
  Index solved = 0;
  std::vector<double> first_fit;  ///< its coefficients by slot
  std::optional<double> dual_norm;
  bool given_up = false;  ///< The levels to come need another route.
  bool by_gram;

  std::shared_ptr<const std::vector<double>> anchor;  ///< of its Hessian
  bool own_hessian = false;
  bool may_borrow = true;  ///< one on all rows, which is then scaled to its own weight
  bool leaves_trail = false;
  std::map<Index, TrailPoint> trail;  ///< by level
  const Misses* misses = nullptr;     ///< for its Hessian, if the fit to all rows guides it
  double debt = 0;                    ///< lanes that a newer Hessian might have spared
  bool struggling = false;            ///< Its last steps did far less than the model promised.

 protected:
  LanePath(const LaneSetting& setting, const PathRequest& request, const SlotMoments& moments);

  /// Both are called only with a model and a base.
  virtual void propose_from_base(Index lanes, Index depth, std::vector<Probe*>& probes) = 0;
  virtual void absorb_probes() = 0;
  /// Forgets the points that it has proposed.
  virtual void reset() = 0;
  /// The one of those that most needs a Hessian, and its level; or null.
  [[nodiscard]] virtual std::pair<const std::vector<double>*, Index> neediest_trial() const = 0;

  [[nodiscard]] Probe probe_at(std::span<const double> z) const {
    return {unknowns_.coefficients(z), request.rows};
  }
  [[nodiscard]] SummedPoint point_of(std::vector<double> z, const Probe& probe) const;
  /// Minimises the model as closely as this path needs.
  bool minimise(QuadraticModel& model, const SlotPenalty& penalty, double objective) const;
  /// A change of the predictor that matters: for a location, about the size of a residual.
  [[nodiscard]] double predictor_unit(const SummedPoint& point) const;
  /// Where the model's step from the point should end, given the curvature there.
  [[nodiscard]] std::vector<double> adjusted_step(const QuadraticModel& model, const SlotPenalty& penalty,
                                                  const SummedPoint& point) const;
  /// Is given the last model when a new one takes its place.
  virtual void retire(std::unique_ptr<QuadraticModel> /*model*/) {}
  /// The figures of a point from which the model has been minimised.
  Progress measure(const SlotPenalty& penalty, const SummedPoint& point);
  /// Ends the first of the levels.
  void finish(std::span<const double> z, double loss, std::vector<Progress> history);

  const LaneSetting& setting_;
  Unknowns unknowns_;
  std::unique_ptr<QuadraticModel> model_;
  Index model_level_ = 0;
  std::shared_ptr<const SummedPoint> base_;  ///< the evaluated point that later levels are predicted from
  double null_loss_ = kNaN;

 private:
  [[nodiscard]] SummedPoint point_by_gram(std::span<const double> z) const;

  SerialRuntime serial_;
  std::vector<double> start_;  // and then the last fit
  Probe start_probe_;
  double mean_curvature_ = kNaN;
  double gram_level_ = kNaN;  // the last that step_by_gram took
  double last_finish_ = 0;    // on the call's clock
};

std::unique_ptr<LanePath> make_proved_path(const LaneSetting& setting, const PathRequest& request,
                                           const SlotMoments& moments);
std::unique_ptr<LanePath> make_inexact_path(const LaneSetting& setting, const PathRequest& request,
                                            const SlotMoments& moments);

}  // namespace fpa
