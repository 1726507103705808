#include "methods/paper/linear_iteration.hpp"

#include <array>

#include "methods/paper/flexible.hpp"
#include "methods/paper/linear_block.hpp"
#include "methods/paper/norms.hpp"
#include "methods/paper/subproblem.hpp"

namespace fpa {
namespace {

// Below this share of the loss, the difference of two losses has too few digits left to trust.
constexpr double kLossCancellation = 1e-9;
// u is kept up by increments. It is recomputed after this many, or once the objective, and with it the
// scale of the errors that u has gathered, has fallen by this factor.
constexpr int kStepsPerRefresh = 256;
constexpr double kFallPerRefresh = 1e6;
// An objective this many times the start's is past saving.
constexpr double kBlowUp = 1e8;
// Subproblems solved by iteration between two looks for an interrupt.
constexpr std::size_t kBatch = 128;
// The cost of one closed form, in multiply-adds.
constexpr double kClosedFormWork = 20;

// An iteration makes one pass over A and one over the moved columns. Ranks exchange A d and a few scalars.
class LinearDecomposition final : public Decomposition {
 public:
  LinearDecomposition(const LinearModel& model, double c, Point start, DualityGap& duality_gap,
                      const Method& method)
      : model_(model),
        penalty_(model.penalty),
        runtime_(model.runtime),
        c_(c),
        duality_gap_(duality_gap),
        method_(method),
        point_(std::move(start)),
        trial_(point_),
        gradient_(point_.x.size()),
        z_(point_.x.size()),
        direction_(point_.u.size()) {
    model.reweight(point_.x, c);
    // The exact P_i changes some rows of u, which a loss that couples them cannot evaluate alone.
    const bool quadratic =
        model.loss.quadratic() || model.loss.coupled() || method.approximation == Approximation::second_order;
    for (int t = 0; t < runtime_.team.size(); ++t) workers_.emplace_back(model, point_, quadratic);
    if (penalty_.grouped() && model.loss.quadratic()) hessians_.resize(penalty_.blocks());
    if (point_.slope == model.origin().slope) {
      std::ranges::copy(model.origin_gradient(), gradient_.begin());
      gradient_current_ = true;
    }
    curvatures_.resize(point_.x.size());
    for (Index j = 0; j < std::ssize(curvatures_); ++j) {
      const double centred = model.square(j) - model.total_weight() * model.mean(j) * model.mean(j);
      curvatures_[j] = model.curvature_scale() * std::max(centred, 0.0);
    }
  }

  [[nodiscard]] Index blocks() const override { return penalty_.blocks(); }

  double mean_curvature() override {
    std::array<double, 2> sums{std::accumulate(curvatures_.begin(), curvatures_.end(), 0.0),
                               static_cast<double>(curvatures_.size())};
    runtime_.ranks.sum(sums);
    return sums[0] > 0 ? sums[0] / sums[1] : 1;
  }

  void respond(std::span<const Index> blocks, const Tau& tau, double gamma,
               std::span<double> distances) override {
    update_gradient();
    const bool linear = method_.approximation == Approximation::linear;
    if (!penalty_.grouped() && (linear || model_.loss.quadratic())) {
      const Index count = std::ssize(blocks);
      return runtime_.team.for_ranges(count, kClosedFormWork * static_cast<double>(count), [&](Range range) {
        for (const Index j : blocks.subspan(range.begin, range.size())) {
          const double curvature = tau.term(j).convexity + (linear ? 0 : curvatures_[j]);
          penalty_.block(j, c_).prox(&point_.x[j], &gradient_[j], &curvature, &z_[j]);
          distances[j] = std::abs(z_[j] - point_.x[j]);
        }
      });
    }
    total_curvature_ = std::accumulate(point_.curvature.begin(), point_.curvature.end(), 0.0);
    for (std::size_t first = 0; first < blocks.size(); first += kBatch) {
      const auto batch = blocks.subspan(first, std::min(kBatch, blocks.size() - first));
      const double share = static_cast<double>(batch.size()) / static_cast<double>(penalty_.blocks());
      runtime_.team.for_each(std::ssize(batch), share * model_.matrix().entries(), [&](Index k, int thread) {
        distances[batch[k]] = solve(batch[k], tau.term(batch[k]), gamma, workers_[thread]);
      });
      runtime_.poll();
    }
    for (Worker& worker : workers_) runtime_.work += std::exchange(worker.approximation.work, 0);
  }

  void gradient_steps(std::span<double> lengths) override {
    update_gradient();
    Worker& worker = workers_.front();
    for (Index i = 0; i < blocks(); ++i) {
      const BlockPenalty h = gather(i, worker);
      worker.diagonal.assign(h.size, 1);
      worker.z.resize(h.size);
      h.prox(worker.x.data(), worker.gradient.data(), worker.diagonal.data(), worker.z.data());
      lengths[i] = distance_between(worker.z, worker.x);
    }
  }

  void aim(std::span<const Index> blocks) override {
    aimed_.clear();
    columns_.clear();
    moves_.clear();
    for (const Index i : blocks) {
      const std::size_t before = columns_.size();
      for (Index p = penalty_.start(i); p < penalty_.start(i + 1); ++p) {
        const Index j = penalty_.column(p);
        if (z_[p] == point_.x[j]) continue;
        columns_.push_back(j);
        moves_.push_back(z_[p] - point_.x[j]);
      }
      if (columns_.size() > before) aimed_.push_back(i);
    }
    std::ranges::fill(direction_, 0);
    model_.matrix().add_times(columns_, moves_, direction_);
    runtime_.ranks.sum(direction_);
  }

  std::optional<double> try_step(double gamma) override {
    const auto [moved, penalty_change, slope_change] = move_blocks(gamma);
    if (moved == 0) return std::nullopt;
    for (std::size_t r = 0; r < direction_.size(); ++r) trial_.u[r] = point_.u[r] + gamma * direction_[r];
    trial_.intercept = point_.intercept;
    model_.evaluate(trial_);
    if (!std::isfinite(trial_.loss + penalty_change)) return kInfinity;
    model_.settle_intercept(trial_);

    double loss_change = trial_.loss - point_.loss;
    if (std::abs(loss_change) <= kLossCancellation * point_.loss) {  // the trapezoid rule
      double bend = 0;
      for (std::size_t r = 0; r < direction_.size(); ++r) {
        bend += (trial_.slope[r] - point_.slope[r]) * direction_[r];
      }
      loss_change = slope_change + gamma * bend / 2;
    }
    // Ranks with different thread counts or CPUs can differ in the last bit, and must not part on it.
    const double change = loss_change + penalty_change;
    return runtime_.ranks.max(std::isfinite(change) ? change : kInfinity);
  }

  void accept() override {
    std::swap(point_, trial_);
    model_.reweight(point_.x, c_);
    gradient_current_ = false;
    ++increments_;
  }

  void measure(bool last, Progress& figures) override {
    if (increments_ > 0 && (last || increments_ >= kStepsPerRefresh || refresh_due_)) {
      model_.refresh(point_);
      model_.settle_intercept(point_);
      gradient_current_ = false;
      increments_ = 0;
      peak_objective_ = 0;
    }
    update_gradient();
    duality_gap_.measure(point_, gradient_, last, figures);
    peak_objective_ = std::max(peak_objective_, figures.objective);
    refresh_due_ = peak_objective_ > kFallPerRefresh * figures.objective;
  }

  std::optional<Status> diagnose(const Progress& figures, std::optional<Status> verdict) override {
    if (!std::isfinite(figures.objective)) return Status::not_finite;
    if (!ceiling_) ceiling_ = kBlowUp * std::max(figures.objective, model_.origin().loss);
    return figures.objective > *ceiling_ ? Status::diverged : verdict;
  }

  void remember() override { remembered_ = point_; }

  void recall() override {
    point_ = remembered_;
    model_.reweight(point_.x, c_);
    gradient_current_ = false;
    ++increments_;
  }

  void write(Result& result) const override {
    result.x = point_.x;
    result.intercept = point_.intercept;
  }

 private:
  struct Worker {
    Worker(const LinearModel& model, const Point& point, bool quadratic)
        : approximation(model, point, quadratic) {}

    LinearBlock approximation;
    SubproblemSolver solver;
    std::vector<double> x, gradient, z, diagonal, hessian;
  };

  void update_gradient() {
    if (!std::exchange(gradient_current_, true)) model_.matrix().transpose_times(point_.slope, gradient_);
  }

  BlockPenalty gather(Index i, Worker& worker) const {
    const BlockPenalty h = penalty_.block(i, c_);
    worker.x.resize(h.size);
    worker.gradient.resize(h.size);
    penalty_.gather(i, point_.x.data(), worker.x.data());
    penalty_.gather(i, gradient_.data(), worker.gradient.data());
    return h;
  }

  // Finds z_i by iteration, and returns its distance from x_i.
  double solve(Index i, const ProximalTerm& term, double gamma, Worker& worker) {
    const BlockPenalty h = gather(i, worker);
    const auto prox = [&](std::span<const double> y, std::span<const double> g, double curvature,
                          std::span<double> z) {
      worker.diagonal.assign(h.size, curvature);
      h.prox(y.data(), g.data(), worker.diagonal.data(), z.data());
    };
    const auto bend = [&](std::span<const double> d, std::span<double> out) {
      worker.approximation.bend(d, out);
    };
    const double accuracy = subproblem_accuracy(method_, gamma, worker.gradient);
    BlockSubproblem subproblem{worker.x, worker.gradient, term, accuracy, prox, std::nullopt, 0, true};
    if (method_.approximation != Approximation::linear) {
      subproblem.bend.emplace(bend);
      for (Index p = penalty_.start(i); p < penalty_.start(i + 1); ++p) {
        subproblem.curvature = std::max(subproblem.curvature, curvatures_[penalty_.column(p)]);
      }
      worker.hessian.clear();
      worker.approximation.open(i, total_curvature_, hessians_.empty() ? worker.hessian : hessians_[i]);
    }
    const std::span<double> z = std::span(z_).subspan(penalty_.start(i), h.size);
    worker.solver.solve(subproblem, z);
    return distance_between(z, worker.x);
  }

  // Sets trial_.x. Returns, over all ranks, the coordinates that move, the change in G and F's first-order
  // change.
  std::array<double, 3> move_blocks(double gamma) {
    std::array<double, 3> sums{};
    Worker& worker = workers_.front();
    trial_.x = point_.x;
    for (const Index i : aimed_) {
      const BlockPenalty h = gather(i, worker);
      worker.z.resize(h.size);
      for (Index k = 0; k < h.size; ++k) {
        const Index p = penalty_.start(i) + k;
        trial_.x[penalty_.column(p)] = worker.z[k] = std::lerp(worker.x[k], z_[p], gamma);
        sums[0] += worker.z[k] != worker.x[k] ? 1 : 0;
        sums[2] += worker.gradient[k] * (worker.z[k] - worker.x[k]);
      }
      sums[1] += h.change(worker.x.data(), worker.z.data());
    }
    runtime_.ranks.sum(sums);
    return sums;
  }

  const LinearModel& model_;
  const Penalty& penalty_;
  Runtime& runtime_;
  double c_;
  DualityGap& duality_gap_;
  const Method& method_;

  Point point_, trial_, remembered_;
  std::vector<double> gradient_;
  bool gradient_current_ = false;
  std::vector<double> curvatures_;  // by column: F's along it, or a bound if the loss is not quadratic
  std::vector<std::vector<double>> hessians_;  // by group, where they never change
  double total_curvature_ = 0;
  std::vector<Worker> workers_;

  std::vector<double> z_;  // by position
  std::vector<Index> aimed_, columns_;
  std::vector<double> moves_;
  std::vector<double> direction_;  // A (z - x) over the aimed blocks of all ranks

  int increments_ = 0;
  double peak_objective_ = 0;
  bool refresh_due_ = false;
  std::optional<double> ceiling_;
};

}  // namespace

std::unique_ptr<Iteration> make_flexible_iteration(const LinearModel& model, double c, Point start,
                                                   DualityGap& duality_gap, const Method& method) {
  validate(method, model.penalty);
  return std::make_unique<FlexibleIteration>(
      std::make_unique<LinearDecomposition>(model, c, std::move(start), duality_gap, method), method,
      model.runtime);
}

}  // namespace fpa
