#include "methods/working_set/subproblem.hpp"

#include <utility>

#include "design/products.hpp"
#include "hessian/hessian_pack.hpp"
#include "kernels/kernels.hpp"
#include "methods/working_set/active_set.hpp"
#include "methods/working_set/focus.hpp"
#include "methods/working_set/gathered.hpp"
#include "methods/working_set/sparse_subproblem.hpp"
#include "methods/working_set/sweeps.hpp"

namespace fpa {
namespace {

// A Newton step needs this share of its work spent on sweeps first, and must promise to save this multiple of
// it. Halving or doubling either changes the work on the benchmarks by under 5%.
constexpr double kDownPayment = 0.3;
constexpr double kLeastReturn = 2;
// The weight of the latest sweep in their pace.
constexpr double kSmoothing = 0.3;
// A sweep that leaves more than this share of the violation calls for a focus, at most at this interval.
constexpr double kSlowReduction = 0.6;
constexpr int kFocusInterval = 2;
// After this many sweeps the outer loop gets its turn, to report and to review the working set.
constexpr int kMostSweeps = 400;

template <class Real>
class PackedSubproblem final : public Subproblem {
  static constexpr bool kNarrow = std::is_same_v<Real, float>;
  // No solve need reduce the violation beyond the model's own error.
  static constexpr double kModelError = kNarrow ? 2e-5 : 1e-12;
  // Falls below this share of |image|^2 would drown in its rounding.
  static constexpr double kRebaseShare = kNarrow ? 1e-5 : 1e-13;

 public:
  PackedSubproblem(const LinearModel& model, const Matrix& matrix, std::unique_ptr<Pack<Real>> pack,
                   std::unique_ptr<Coupling> coupling = {})
      : model_(model),
        runtime_(matrix.runtime()),
        coupling_(std::move(coupling)),
        pack_(std::move(pack)),
        active_set_(runtime_, *pack_, Plan::largest_factor(model.matrix().entries())) {}

  void set_curvature(std::span<const double> curvature, const Point& point) override {
    if (coupling_) *coupling_ = model_.loss.coupling(point);
    reset(curvature);
  }

  [[nodiscard]] std::span<const double> curvature() const override { return pack_->weights(); }

  Proposal solve(const WorkingSet& set, std::span<const double> x, std::span<const double> g,
                 double intercept_gradient, double violation, double trust_radius, Effort effort) override {
    // Columns that have left the set are dropped once they are most of the pack.
    if (pack_->size() > 4 * set.size() + 1024) reset(std::vector(curvature().begin(), curvature().end()));
    std::vector<typename Pack<Real>::Id> ids(set.size());
    pack_->take(set.columns, ids);
    image_.reserve(pack_->length());
    Quadratic<Real> q{
        runtime_,  *pack_,    set,       std::move(ids), {x.begin(), x.end()}, {g.begin(), g.end()},
        set.lower, set.upper, violation, image_.data()};
    q.clear(q.image);
    for (Index k = 0; k < set.size(); ++k) {
      const auto& facts = pack_->facts(q.ids[k]);
      q.g[k] = facts.square == 0 ? 0 : q.g[k] - facts.mean * intercept_gradient;
    }
    if (&runtime_ == &model_.runtime) confine(model_, set, x, trust_radius, q.lower, q.upper);
    Proposal proposal;
    proposal.reduction = iterate(q, effort);
    for (Index k = 0; k < set.size(); ++k)
      proposal.intercept -= pack_->facts(q.ids[k]).mean * (q.z[k] - x[k]);
    if (intercept_gradient != 0 && pack_->total_weight() > 0 && runtime_.ranks.rank() == 0)
      proposal.intercept -=
          std::clamp(intercept_gradient / pack_->total_weight(), -trust_radius, trust_radius);
    for (Index k = 0; k < set.size() && pack_->holds_products(); ++k)
      proposal.g.push_back(q.slope(k, q.image));
    proposal.z = std::move(q.z);
    return proposal;
  }

 private:
  void reset(std::span<const double> curvature) {
    pack_->reset(curvature);
    forget_pack();
  }

  void forget_pack() {
    sweeps_.forget_pack();
    active_set_.forget_pack();
    focus_.forget_pack();
    credit_ = 0;
  }

  // Returns the reduction of the violation.
  double iterate(Quadratic<Real>& q, Effort effort) {
    const double most = std::max(effort.most, kModelError);
    sweeps_.begin(q);
    double first = 0;
    double reduction = 1;
    double work = 0;
    bool helped = true;  // the next reduction says nothing of the sweeps' own pace
    int fruitless = 0;
    int next_focus = kFocusInterval;
    for (int count = 0; count < kMostSweeps && fruitless < 2 && !runtime_.out_of_time(); ++count) {
      const auto sweep = sweeps_.step(q);
      first = std::max(first, sweep.violation);
      const double previous = std::exchange(reduction, first > 0 ? sweep.violation / first : 0);
      work += sweep.work;
      credit_ += sweep.work;
      if (reduction <= most || (reduction <= effort.least && work >= effort.work)) break;
      fruitless = sweep.fall > 0 ? 0 : fruitless + 1;
      if (!std::exchange(helped, false))
        pace_ += kSmoothing * (std::clamp(std::log(previous / reduction), -0.2, 1.0) - pace_);
      const double sweeps_left =
          (std::log(reduction) + std::max(-std::log(most), effort.outlook)) / std::max(pace_, 0.01);
      if (runtime_.ranks.alone() && newton_is_due(q, std::max(sweep.work * sweeps_left, credit_))) {
        work += take_newton_step(q);
        helped = true;
      } else if (sweep.fall < kRebaseShare * q.inner(q.image, q.image)) {
        q.rebase();
      } else if (count >= next_focus && reduction > kSlowReduction * previous) {
        const double spent = focus_.step(q, sweeps_.last_step(), sweep.work);
        next_focus = count + (spent > 0 ? 1 : 4) * kFocusInterval;
        work += spent;
        credit_ += spent;
        sweeps_.resume(q);
      }
    }
    return reduction;
  }

  // A Newton step must be cheaper than the sweeps that it is expected to save, or that have been taken.
  // Sweeps also earn the credit that it spends, so that a wrong expectation cannot cost much more than they
  // did.
  bool newton_is_due(const Quadratic<Real>& q, double saving) {
    if (credit_ < kDownPayment * price_ / 2 || saving < price_ / 2) return false;
    price_ = active_set_.plan(q);
    const bool due = credit_ >= kDownPayment * price_ && saving >= kLeastReturn * price_;
    price_ = std::min(price_, 16 * credit_);  // the support may yet shrink
    return due;
  }

  // Returns its work.
  double take_newton_step(Quadratic<Real>& q) {
    const double before = runtime_.work;
    if (!runtime_.attempt([&] { active_set_.step(q); })) active_set_.forget_pack();
    sweeps_.restart(q);
    const double work = runtime_.work - before;
    credit_ = std::min(credit_ - kDownPayment * work, work);
    price_ = 0;
    return work;
  }

  const LinearModel& model_;
  Runtime& runtime_;
  std::unique_ptr<Coupling> coupling_;  // that the pack reads, if any
  std::unique_ptr<Pack<Real>> pack_;
  Sweeps<Real> sweeps_;
  Focus<Real> focus_;
  ActiveSet<Real> active_set_;
  Buffer<Real> image_;
  double pace_ = 0.5;  // how much the logarithm of the violation falls in a sweep, smoothed
  double credit_ = 0;
  double price_ = 0;  // of the last plan: planning again waits until the credit is near it
};

}  // namespace

bool Subproblem::couples(const LinearModel& model, Index size, double entries) {
  const Index rows = model.features().rows();
  entries += static_cast<double>(model.matrix().rows());
  // The projections of Cox's coupling are dense, whatever the columns are.
  const double filled = model.outputs() > 1 ? entries : static_cast<double>(rows * size);
  return model.loss.coupled() && model.problem.plan.couples(size, gram_work(rows, size, filled) / entries);
}

// A rare column whose rows the loss hardly bends on would take a huge step, and spoil the line search for
// all. A group's norm prevents that by itself.
void Subproblem::confine(const LinearModel& model, const WorkingSet& set, std::span<const double> x,
                         double trust_radius, std::span<double> lower, std::span<double> upper) {
  if (trust_radius == kInfinity) return;
  const double weight = model.total_weight() / static_cast<double>(model.features().rows());
  for (const auto& [h, first] : set.blocks) {
    if (!h.separable()) continue;
    for (Index k = first; k < first + h.size; ++k) {
      const Index j = set.columns[k];
      if (model.square(j) == 0) continue;
      // The trust_radius, over the root mean square of the column's entries.
      const double radius = trust_radius * std::sqrt(weight * static_cast<double>(model.matrix().entries(j)) /
                                                     model.lipschitz(j) * model.curvature_scale());
      lower[k] = std::max(lower[k], x[k] - radius);
      upper[k] = std::min(upper[k], x[k] + radius);
    }
  }
}

Subproblem::Form Subproblem::form_for(const LinearModel& model, const WorkingSet& set, bool precise) {
  if (model.loss.coupled() && model.runtime.ranks.alone() &&
      couples(model, set.size(), model.matrix().entries(set.columns)))
    return Form::matrix;
  return precise ? Form::precise : model.problem.plan.gram ? Form::matrix : Form::narrow;
}

std::unique_ptr<Subproblem> Subproblem::make(const LinearModel& model, Form form, bool precise) {
  if (!model.runtime.ranks.alone()) return make_gathering(model, precise);
  auto packed = make_on(model, model.matrix(), model.features(), form, precise);
  const bool may_be_sparse = model.problem.plan.sparse_factor && form == Form::narrow;
  return may_be_sparse ? make_sparse_subproblem(model, std::move(packed)) : std::move(packed);
}

std::unique_ptr<Subproblem> Subproblem::make_on(const LinearModel& model, Matrix& matrix, Matrix& features,
                                                Form form, bool precise) {
  const Index outputs = model.outputs();
  if (form == Form::matrix && model.loss.coupled()) {
    auto coupling = std::make_unique<Coupling>();
    // Standardised columns are within the range of float.
    const bool single = !precise && outputs > 1 && model.problem.plan.gram && model.problem.standardize;
    auto pack = make_hessian_pack(matrix, features, false, model.problem.plan.gram && outputs == 1,
                                  coupling.get(), single);
    return std::make_unique<PackedSubproblem<double>>(model, matrix, std::move(pack), std::move(coupling));
  }
  const auto on = [&](const auto& make_part) {
    const auto parts = [&] {
      std::vector<decltype(make_part())> all(model.loss.quadratic() ? 1 : outputs);
      for (auto& part : all) part = make_part();
      return all;
    };
    auto pack = outputs == 1 ? make_part() : make_outputs_pack(matrix, outputs, parts());
    // A group's update needs its columns orthogonal, or it costs as much as K sweeps.
    auto coupling =
        outputs > 1 && model.loss.coupled() && !model.problem.joint ? std::make_unique<Coupling>() : nullptr;
    if (coupling) pack = make_coupled_pack(matrix, std::move(pack), parts(), coupling->across);
    return std::unique_ptr<Subproblem>(
        new PackedSubproblem(model, matrix, std::move(pack), std::move(coupling)));
  };
  const bool centred = model.fit_intercept;
  if (form == Form::matrix)
    return on([&] { return make_hessian_pack(features, features, centred, model.problem.plan.many); });
  if (form == Form::precise)
    return on([&] { return Pack<double>::make(features, matrix.runtime(), centred); });
  return on([&] { return Pack<float>::make(features, matrix.runtime(), centred); });
}

}  // namespace fpa
