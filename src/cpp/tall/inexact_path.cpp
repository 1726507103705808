// A fold strides down the path. It predicts a level some way ahead, and one lane evaluates that. The Newton
// step from there measures the model's error. If that is small, the levels between are solved on the model
// with its error interpolated, and need no pass. Most of that error is the same for all folds, so they follow
// the fit to all rows, and take it from there.
#include "tall/lane_path.hpp"

namespace fpa {
namespace {

constexpr Index kLongestStride = 16;
// A stride aims at this share of the length that its error would allow.
constexpr double kStrideMargin = 0.8;
// A Newton step is taken to leave at least this share of an error. Interpolation gets no such credit: it
// leaves most of the error that comes from a slot that enters on the way.
constexpr double kLeastErrorLeft = 0.3;
// How far the steps lie along the noise, in the mean of the folds. On the benchmark jobs it is under half of
// this.
constexpr double kNoiseAlong = 0.2;
// The least standard deviation of a row's loss that is to be expected of the multinomial, or of Cox's.
constexpr double kCoupledSpread = 0.5;
// The best level must be right to 0.1%, whatever the standard error.
constexpr double kLargestFoldError = 1e-3;
// A stride passes over no level at which the model misses more than this share of the curvature, if that
// matters.
constexpr double kMostMissedShare = 0.1;
// One level may take so many evaluations before it asks for a Hessian of its own, and before it is left to
// the working-set method.
constexpr int kEvaluationsUntilHessian = 3;
constexpr int kMostFoldEvaluations = 25;
constexpr double kFoldBacktrack = 0.25;
// The loss is followed by the trapezoid rule, and computed again once it has changed by this share.
constexpr double kFollowedLoss = 0.2;

class InexactPath final : public LanePath {
 public:
  InexactPath(const LaneSetting& setting, const PathRequest& request, const SlotMoments& moments)
      : LanePath(setting, request, moments) {}

  [[nodiscard]] Index next_level() const override { return solved + (stride_ - 1) * 2 / 3; }

 private:
  void propose_from_base(Index /*lanes*/, Index depth, std::vector<Probe*>& probes) override {
    taken_ = std::min({stride_, depth, std::ssize(levels)});
    if (taken_ <= 0) return;
    for (Index k = taken_ - 1; k > 0; --k) taken_ = may_pass_over(solved + k - 1) ? taken_ : k;
    penalty_ = unknowns_.at(levels[taken_ - 1]);
    model_->move_to(base_->z, base_->gradient);
    guided_ = misses && base_is_fit_ && misses->contains(solved - 1) &&
              misses->contains(solved + taken_ - 1) && determined();
    add_guide(solved - 1, solved + taken_ - 1, model_->q);
    minimise(*model_, penalty_, base_->loss);
    trial_ = length_ < 1 ? model_->z : adjusted_step(*model_, penalty_, *base_);
    double change = 0;
    for (std::size_t slot = 0; slot < trial_.size(); ++slot) {
      if (length_ < 1) trial_[slot] = base_->z[slot] + length_ * (trial_[slot] - base_->z[slot]);
      change += base_->gradient[slot] * (trial_[slot] - base_->z[slot]);
    }
    followed_ += std::abs(change);
    probe_ = probe_at(trial_);
    probe_.wants_loss = followed_ > kFollowedLoss * base_->loss;
    if (probe_.wants_loss) followed_ = 0;
    probes.push_back(&probe_);
  }

  // Unpenalised columns may depend on each other on the fold's rows alone, as when those lack a factor's
  // reference level. What the guide adds along the dependency would then meet no curvature.
  bool determined() {
    if (!determined_) determined_ = model_->least_eigenvalue(unpenalised_slots(unknowns_, penalty_)) > 0;
    return *determined_;
  }

  // A fold leaves the guide's way at its own levels. What the model misses of that shows at neither end of a
  // stride.
  [[nodiscard]] bool may_pass_over(Index level) const {
    for (const Index own : {level, level + 1}) {
      if (!misses || !misses->contains(own)) continue;
      const Miss& miss = misses->at(own);
      if (!(std::abs(miss.share) <= kMostMissedShare || std::abs(miss.share) * miss.loss_change <= allowed_))
        return false;
    }
    return true;
  }

  // Adds what the model misses on the way between two levels, as far as the fit to all rows shows it.
  void add_guide(Index from, Index to, std::span<double> gradient) const {
    if (!guided_) return;
    const double share = unknowns_.total_weight / setting_.total_weight;
    const std::vector<double>& before = misses->at(from).gradient;
    const std::vector<double>& after = misses->at(to).gradient;
    for (std::size_t slot = 0; slot < gradient.size(); ++slot)
      gradient[slot] +=
          unknowns_.magnitudes[slot] > 0 ? share * unknowns_.factors[slot] * (after[slot] - before[slot]) : 0;
  }

  void absorb_probes() override {
    if (probe_.x.empty()) return;
    SummedPoint point = point_of(trial_, std::exchange(probe_, {}));
    double change = 0;
    double stride_square = 0;
    for (std::size_t slot = 0; slot < trial_.size(); ++slot) {
      const double move = point.z[slot] - base_->z[slot];
      change += move * (point.gradient[slot] + base_->gradient[slot]) / 2;
      stride_square += move * (point.gradient[slot] - base_->gradient[slot]);
    }
    if (std::isnan(point.loss)) point.loss = base_->loss + change;
    const double before = base_->loss + penalty_.value(base_->z);
    const bool fell = point.loss + penalty_.value(point.z) <= before * (1 + kLeastErrorLeft * request.tol);
    if (fell && point.loss >= 0 && std::isfinite(point.slope_norm)) {
      length_ = 1;
      judge(std::move(point), stride_square);
    } else {
      followed_ = kInfinity;
      if (taken_ == 1) length_ *= kFoldBacktrack;
      stride_ = 1;
      ++evaluations_;
    }
    struggling = evaluations_ >= kEvaluationsUntilHessian;
    given_up |= evaluations_ > kMostFoldEvaluations;
  }

  // tol is a share of a standard error that is taken to be the loss over the root of the row count. Counts
  // and heavy tails have a larger one. With classes shared out evenly, the folds' errors differ only as far
  // as the fit has gained on the null model.
  [[nodiscard]] double allowed_error(double loss, double dispersion) const {
    double factor = 1;
    if (setting_.response.is(Family::Target::two_classes) || setting_.response.is(Family::Target::classes)) {
      factor = std::sqrt(std::min((2 * std::abs(null_loss_ - loss) + dispersion) / loss, 1.0));
    } else if (setting_.response.is(Family::Target::amount)) {
      const double larger = std::sqrt(dispersion * static_cast<double>(setting_.pass.source.rows) / loss / 2);
      factor = std::max(std::min(larger, kLargestFoldError / request.tol), 1.0);
    }
    // Among many classes, or rows at risk, most of a row's loss is the same for all.
    const bool coupled = !setting_.response.family->evaluate_lanes;
    return request.tol * (coupled ? std::min(loss, kCoupledSpread * unknowns_.total_weight) : loss) * factor;
  }

  // A step d changes the loss of other such rows by its first-order change here, and by its product with the
  // gradient's noise, whose square in the norm of the inverse Hessian is the dispersion for each free slot.
  void judge(SummedPoint point, double stride_square) {
    model_->move_to(point.z, point.gradient);
    const bool solved_it = minimise(*model_, penalty_, point.loss);
    const std::vector<double> fit = adjusted_step(*model_, penalty_, point);
    double first_order = 0;
    double square = 0;
    double free = 0;
    for (std::size_t slot = 0; slot < trial_.size(); ++slot) {
      const double plain = model_->z[slot] - point.z[slot];
      const double move = fit[slot] - point.z[slot];
      first_order += move * point.gradient[slot];
      square += plain * (model_->q[slot] - point.gradient[slot]) +
                std::pow(move - plain, 2) * model_->hessian.diagonal[slot];
      free += model_->z[slot] != 0 ? 1 : 0;
    }
    square = std::max(square, 0.0);
    const double dispersion = point.slope_norm * point.slope_norm / model_->hessian.total_curvature *
                              setting_.total_weight / static_cast<double>(setting_.pass.source.rows);
    double error = std::abs(first_order) + kNoiseAlong * std::sqrt(dispersion * free * square);
    // Without a guide, too much curvature on one part of a stride can hide too little on the other.
    if (taken_ > 1 && !guided_ && !point.diagonal.empty()) {
      const double missed =
          std::abs(std::log(point.diagonal[Layout::kOnes] / model_->hessian.total_curvature));
      error += missed > kMostMissedShare ? missed * std::abs(point.loss - base_->loss) / 8 : 0;
    }
    const double left = taken_ == 1 && square < stride_square
                            ? std::max(std::sqrt(square / stride_square), kLeastErrorLeft)
                            : 1;
    allowed_ = allowed_error(point.loss, dispersion);
    const double ratio = solved_it ? left * error / allowed_ : kInfinity;
    const double longer = kStrideMargin * static_cast<double>(taken_) / std::sqrt(ratio);
    if (!misses)
      debt += 1 - static_cast<double>(ratio <= 1 ? std::min(stride_, kLongestStride / 2) : 0) /
                      (kLongestStride / 2.0);
    const Index longest = std::min(std::max((misses ? 4 : 2) * taken_, stride_), kLongestStride);
    stride_ = std::lround(std::fmax(std::fmin(longer, static_cast<double>(longest)), 1.0));
    if (ratio <= 1) {
      point = {fit, model_->q, point.loss + first_order + square / 2};
      model_->move_to(point.z, point.gradient);
      finish_stride(point);
    } else if (taken_ > 1) {
      stride_ = std::min(stride_, taken_ - 1);
      return;
    } else {
      ++evaluations_;
    }
    base_is_fit_ = ratio <= 1;
    base_ = std::make_shared<const SummedPoint>(std::move(point));
  }

  // The model is at the last level of the stride, and goes back along it.
  void finish_stride(const SummedPoint& point) {
    std::vector<std::vector<double>> fits(taken_);
    fits.back() = model_->z;
    std::vector<double> back(trial_.size());
    std::vector<double> miss(trial_.size());  // the gradient at the base, less the model's
    for (std::size_t slot = 0; slot < back.size(); ++slot) {
      back[slot] = point.z[slot] - base_->z[slot];
      miss[slot] = base_->gradient[slot] - point.gradient[slot];
    }
    if (taken_ > 1) model_->hessian.add_times(back, miss);
    add_guide(solved - 1, solved + taken_ - 1, miss);
    const double whole = base_level_ - levels[taken_ - 1];
    for (Index k = taken_ - 2; k >= 0; --k) {
      const double share = whole != 0 ? (levels[k] - levels[k + 1]) / whole : 0;
      for (std::size_t slot = 0; slot < miss.size(); ++slot) model_->q[slot] += share * miss[slot];
      add_guide(solved + k + 1, solved + k, model_->q);
      minimise(*model_, unknowns_.at(levels[k]), point.loss);
      fits[k] = model_->z;
    }
    base_level_ = levels[taken_ - 1];
    for (const std::vector<double>& z : fits) finish(z, point.loss, {});
    evaluations_ = 0;
  }

  void reset() override {
    stride_ = 1;
    base_is_fit_ = false;
  }

  [[nodiscard]] std::pair<const std::vector<double>*, Index> neediest_trial() const override {
    if (probe_.x.empty() || length_ < 1) return {nullptr, solved};
    return {&trial_, solved + taken_ - 1};
  }

  Index stride_ = 1;
  Index taken_ = 0;    // levels of the stride under way
  double length_ = 1;  // the share of the model's step that is tried
  int evaluations_ = 0;
  bool base_is_fit_ = false;  // of the last finished level,
  double base_level_ = kNaN;  // which is this
  bool guided_ = false;
  std::optional<bool> determined_;
  double allowed_ = 0;  // error, at the last evaluation
  double followed_ = 0;
  SlotPenalty penalty_;
  std::vector<double> trial_;
  Probe probe_;
};

}  // namespace

std::unique_ptr<LanePath> make_inexact_path(const LaneSetting& setting, const PathRequest& request,
                                            const SlotMoments& moments) {
  return std::make_unique<InexactPath>(setting, request, moments);
}

}  // namespace fpa
