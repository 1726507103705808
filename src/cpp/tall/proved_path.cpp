// A window of levels moves down the path, each in a lane. A new level is predicted from the furthest point
// that has been evaluated, and then takes Newton steps of its own until it is proved.
#include "tall/lane_path.hpp"

namespace fpa {
namespace {

// A level that needs more evaluations is left to the working-set method.
constexpr std::size_t kMostLevelEvaluations = 30;
// The window narrows if most of its levels are not done after this many.
constexpr std::size_t kSlowEvaluations = 4;
constexpr int kMostUnsolvedModels = 8;
// A level needs this many even with a new Hessian.
constexpr std::size_t kUsualEvaluations = 2;
// One whose step is this many times too long will need more, unless the Hessian is near.
constexpr double kFarFromDone = 10;
// The objective hardly feels a rare column, so a proof says little of its coefficient. A level goes on until
// its next step would move no typical row's predictor, through any one column, by more than this times the
// root of tol. That is more exact than glmnet's default.
constexpr double kLastMove = 0.2;
// With classes a lane costs far more, and a Hessian as much as dozens. So the window has only the levels that
// share their vectors with the anchor, each is right to the root of tol, and the anchor lies some levels
// ahead.
constexpr Index kClassesWindow = 3;
constexpr double kClassesLastMove = 1;
constexpr Index kFurthestAnchor = 8;
constexpr std::size_t kMostPolishingEvaluations = 6;
// A step that leaves more than this share of the one before calls for a new Hessian.
constexpr double kSlowContraction = 0.4;
// A step goes on by at most this many times its change from the last.
constexpr double kMostAcceleration = 3;
// A step that raises the objective is cut to this share.
constexpr double kBacktrack = 0.25;
// The null model is found once its next step would gain this share of the objective.
constexpr double kNullGain = 1e-21;
// At a level that selects nothing, this share makes the gap 0.
constexpr double kEmptyGain = 1e-13;

// The models of earlier Hessians serve the levels near them, as far as they fit in this many entries.
constexpr Index kMostOlderModels = 2;
constexpr Index kOlderModelEntries = 4'000'000;

class ProvedPath final : public LanePath {
 public:
  ProvedPath(const LaneSetting& setting, const PathRequest& request, const SlotMoments& moments)
      : LanePath(setting, request, moments) {}

  [[nodiscard]] Index next_level() const override { return solved; }

 private:
  struct Attempt {
    SlotPenalty penalty;
    std::shared_ptr<const SummedPoint> from;
    std::vector<double> trial;
    std::vector<double> plain;      // the trial before it was adjusted
    std::vector<Progress> history;  // the start, and each point that was measured for a proof
    Probe probe{};
    std::size_t evaluations = 0;
    double last_step = kInfinity;  // in the norm of the Hessian
    struct {
      const QuadraticModel* model = nullptr;
      std::vector<double> end;
    } last{};           // step, before it was accelerated
    bool done = false;  // and then `from` is the fit
  };

  static double objective_of(const Attempt& attempt, const SummedPoint& point) {
    return point.loss + attempt.penalty.value(point.z);
  }

  void propose_from_base(Index lanes, Index depth, std::vector<Probe*>& probes) override {
    const Index room = std::min(lanes - std::ranges::count(window_, false, &Attempt::done), reach_);
    const Index end =
        std::min({std::ssize(window_) + room, depth, width_, has_classes() ? kClassesWindow : width_});
    QuadraticModel& model = model_near(solved + std::ssize(window_));
    if (std::ssize(window_) < end) model.move_to(base_->z, base_->gradient);
    while (std::ssize(window_) < end) {
      Attempt attempt{unknowns_.at(levels[window_.size()]), base_, {}, {}, {}};
      attempt.history.push_back(
          {.objective = objective_of(attempt, *base_), .work = setting_.pass.runtime.work});
      if (!minimise(model, attempt.penalty, attempt.history[0].objective) && !window_.empty()) break;
      attempt.plain = model.z;
      attempt.trial = adjusted_step(model, attempt.penalty, *base_);
      window_.push_back(std::move(attempt));
      debt += leaves_trail && solved < kFitLanes
                  ? 1
                  : 0;  // The folds need Hessians where the fit changes fastest.
    }
    for (Attempt& attempt : window_) {
      if (attempt.done || lanes-- <= 0) continue;
      attempt.probe = probe_at(attempt.trial);
      probes.push_back(&attempt.probe);
    }
    look_ahead();
  }

  [[nodiscard]] bool has_classes() const { return unknowns_.layout.outputs > 1; }

  // By half of the levels that the last Hessian has served. Small probabilities fall along a path, so a proof
  // loses little to an anchor that lies ahead, and much to one behind.
  void look_ahead() {
    const Index size = std::ssize(window_);
    const Index further =
        std::min({(solved - renewed_at_ + 1) / 2, std::ssize(levels) - size, kFurthestAnchor});
    ahead_.clear();
    if (!has_classes() || rejected_ || size < 2 || further <= 0) return;
    ahead_ = window_.back().trial;
    ahead_level_ = solved + size - 1 + further;
    for (std::size_t slot = 0; slot < ahead_.size(); ++slot) {
      ahead_[slot] += (ahead_[slot] - window_.front().trial[slot]) * static_cast<double>(further) /
                      static_cast<double>(size - 1);
    }
  }

  void retire(std::unique_ptr<QuadraticModel> model) override {
    renewed_at_ = solved;
    if (request.rows != Weighting{}) return;
    older_.emplace_front(model_level_, std::move(model));
    while (std::ssize(older_) > std::min(kMostOlderModels, kOlderModelEntries / unknowns_.layout.area() / 4))
      older_.pop_back();
  }

  QuadraticModel& model_near(Index level) {
    std::pair<Index, QuadraticModel*> nearest{std::abs(model_level_ - level), model_.get()};
    for (const auto& [own, model] : older_) {
      if (std::abs(own - level) < nearest.first) nearest = {std::abs(own - level), model.get()};
    }
    return *nearest.second;
  }

  void absorb_probes() override {
    struggling = false;
    rejected_ = false;
    for (std::size_t k = 0; k < window_.size() && !given_up; ++k) {
      Attempt& attempt = window_[k];
      if (attempt.probe.x.empty()) continue;
      ++attempt.evaluations;
      auto point =
          std::make_shared<const SummedPoint>(point_of(attempt.trial, std::exchange(attempt.probe, {})));
      const double allowed =
          objective_of(attempt, *attempt.from) * (1 + 1e-13) + 2 * attempt.from->loss_error;
      if (objective_of(attempt, *point) <= allowed && std::isfinite(point->slope_norm)) {
        step_from(attempt, std::move(point), solved + static_cast<Index>(k), levels[k] == kInfinity);
      } else {
        rejected_ = true;
        struggling |= k == 0;
        if (k > 0 && attempt.evaluations == 1) {
          window_.resize(k);  // These were predicted from too far.
          break;
        }
        backtrack(attempt);
      }
      given_up |= !attempt.done && attempt.evaluations >= kMostLevelEvaluations;
    }
    reach_ = rejected_ ? std::max<Index>(reach_ / 2, 1) : std::min(2 * reach_, kFitLanes);
    adapt_width();
    if (!window_.empty()) base_ = window_.back().from;
    for (; !window_.empty() && window_.front().done; window_.pop_front()) {
      Attempt& first = window_.front();
      if (leaves_trail && levels.front() < kInfinity) trail[solved] = trail_point(*first.from);
      finish(first.from->z, first.from->loss, std::move(first.history));
    }
  }

  // Where the curvature changes fast from level to level, one Hessian serves only a few.
  void adapt_width() {
    Index slow = 0;
    Index quick = 0;
    for (const Attempt& attempt : window_) {
      slow += !attempt.done && attempt.evaluations >= kSlowEvaluations ? 1 : 0;
      quick += attempt.done && attempt.evaluations <= kSlowEvaluations ? 1 : 0;
    }
    if (2 * slow <= std::ssize(window_) || slow < 3)
      return void(width_ = std::min(width_ + (quick + 1) / 2, 2 * kFitLanes));
    width_ = std::max<Index>(std::ssize(window_) / 3, 2);
    while (std::ssize(window_) > width_ && !window_.back().done) window_.pop_back();
    struggling = true;
  }

  [[nodiscard]] TrailPoint trail_point(const SummedPoint& point) const {
    TrailPoint by_slot{levels.front(), unknowns_.coefficients(point.z), point.gradient};
    for (std::size_t slot = 0; slot < point.z.size(); ++slot)
      by_slot.gradient[slot] =
          unknowns_.factors[slot] > 0 ? point.gradient[slot] / unknowns_.factors[slot] : 0;
    return by_slot;
  }

  static void backtrack(Attempt& attempt) {
    for (std::size_t slot = 0; slot < attempt.trial.size(); ++slot)
      attempt.trial[slot] =
          attempt.from->z[slot] + kBacktrack * (attempt.plain[slot] - attempt.from->z[slot]);
    attempt.plain = attempt.trial;
  }

  // Two steps on one model show how far it errs along the first. This is Anderson's method with one memory.
  static void accelerate(Attempt& attempt, const QuadraticModel& model, std::span<const double> z) {
    const auto [last_model, last_end] = std::exchange(attempt.last, {&model, attempt.trial});
    if (last_model != &model) return;
    double along = 0;
    double square = 0;
    for (std::size_t slot = 0; slot < z.size(); ++slot) {
      const double step = attempt.trial[slot] - z[slot];
      const double change = step - (last_end[slot] - attempt.from->z[slot]);
      along += step * change * model.hessian.diagonal[slot];
      square += change * change * model.hessian.diagonal[slot];
    }
    const double share = -along / square;
    if (!(std::abs(share) < kMostAcceleration)) return;
    for (const auto& [h, slots] : attempt.penalty.blocks) {
      for (Index k = 0; k < h.size; ++k) {
        double& end = attempt.trial[slots[k]];
        const double further = h.clip(k, end + share * (end - last_end[slots[k]]));
        if (further * end > 0 && end != h.low(k) && end != h.high(k)) end = further;
      }
    }
  }

  void step_from(Attempt& attempt, std::shared_ptr<const SummedPoint> point, Index level, bool null_model) {
    const double objective = objective_of(attempt, *point);
    const std::size_t evaluations = attempt.evaluations;
    QuadraticModel& model = null_model ? *model_ : model_near(level);
    model.move_to(point->z, point->gradient);
    given_up |= !minimise(model, attempt.penalty, objective) && ++unsolved_models_ > kMostUnsolvedModels;
    attempt.plain = model.z;
    attempt.trial = null_model ? model.z : adjusted_step(model, attempt.penalty, *point);
    if (!null_model) accelerate(attempt, model, point->z);
    double square = 0;
    double move = 0;
    for (std::size_t slot = 0; slot < point->z.size(); ++slot) {
      const double change = attempt.trial[slot] - point->z[slot];
      square += change * (model.q[slot] - point->gradient[slot]);
      move = std::max(move, std::abs(change) * unknowns_.typical[slot]);
    }
    const double step = std::sqrt(std::max(square, 0.0));
    const double unit = predictor_unit(*point);
    // For least squares, one step from a gradient that the rows gave is exact.
    const double left =
        setting_.bending.rate == 0
            ? step / (request.tol * std::sqrt(objective))
            : move / ((has_classes() ? kClassesLastMove : kLastMove) * std::sqrt(request.tol) * unit);
    const bool empty = attempt.penalty.value(point->z) == 0 && square > kEmptyGain * objective;
    if (null_model) {
      attempt.done = square <= kNullGain * objective;
    } else if (!(left > 1 || empty) || evaluations >= kMostPolishingEvaluations) {
      // The pass has measured the distance from the last anchor only.
      if (&model != model_.get()) {
        model_->move_to(point->z, point->gradient);
        minimise(*model_, attempt.penalty, objective);
      }
      if (evaluations >= 2 * kMostPolishingEvaluations || within_reach(attempt.penalty, *point, objective))
        attempt.done =
            attempt.history.emplace_back(measure(attempt.penalty, *point)).gap <= request.tol * objective;
    }
    if (!attempt.done) {
      debt += evaluations >= kUsualEvaluations || left > kFarFromDone ? 1 : 0;
      struggling |= level == solved && (step > kSlowContraction * attempt.last_step || !(left > 1));
    }
    attempt.last_step = step;
    attempt.from = std::move(point);
  }

  // Whether the model's step is short enough for a proof, so far from its anchor.
  [[nodiscard]] bool within_reach(const SlotPenalty& penalty, const SummedPoint& point,
                                  double objective) const {
    const double rate = setting_.bending.rate;
    if (rate == 0 || rate == kInfinity) return true;
    double square = 0;
    std::vector<double> moves(point.z.size());
    double blocks = penalty.value(point.z) - penalty.value(model_->z);
    for (std::size_t slot = 0; slot < point.z.size(); ++slot) {
      square += (model_->z[slot] - point.z[slot]) * (model_->q[slot] - point.gradient[slot]);
      moves[slot] = std::abs(model_->z[slot] - point.z[slot]);
      blocks += model_->q[slot] * (point.z[slot] - model_->z[slot]);
    }
    const double fall = std::exp(std::min(rate * point.distance, 700.0));
    return rate * fall * unknowns_.span_of(moves) <= 1 && blocks + fall * square <= request.tol * objective;
  }

  void reset() override {
    window_.clear();
    older_.clear();
  }

  [[nodiscard]] std::pair<const std::vector<double>*, Index> neediest_trial() const override {
    if (window_.empty()) return {nullptr, solved};
    if (rejected_ && struggling) return {&window_.front().from->z, solved};
    if (!ahead_.empty()) return {&ahead_, ahead_level_};
    const Index k = struggling ? std::min<Index>(1, std::ssize(window_) - 1) : std::ssize(window_) - 1;
    return {&window_[k].trial, solved + k};
  }

  std::vector<double> ahead_;  // of the window, or empty
  Index ahead_level_ = 0;
  Index renewed_at_ = 0;  // the level at which it last took a Hessian
  int unsolved_models_ = 0;
  Index width_ = 2 * kFitLanes;                                          // of the window
  bool rejected_ = false;                                                // some trial of the last pass
  std::deque<Attempt> window_;                                           // for the first of the levels
  std::deque<std::pair<Index, std::unique_ptr<QuadraticModel>>> older_;  // with their levels
  Index reach_ = kFitLanes / 2;  // how many new levels one pass may take
};

}  // namespace

std::unique_ptr<LanePath> make_proved_path(const LaneSetting& setting, const PathRequest& request,
                                           const SlotMoments& moments) {
  return std::make_unique<ProvedPath>(setting, request, moments);
}

}  // namespace fpa
