// Intervals that allow for the selection, by double selection (Belloni, Chernozhukov and Hansen, 2014). A
// column's controls are the columns that predict b and those that predict the column. One that both miss
// biases the estimate only by the product of two small effects.
#include <algorithm>
#include <numeric>

#include "inference/debiasing.hpp"
#include "inference/inference.hpp"
#include "inference/nodewise.hpp"
#include "inference/student.hpp"
#include "refit/refit.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

using Cause = Interval::Cause;

constexpr double kTails = 0.05;
constexpr double kControlsTol = 1e-10;
// All columns are controls if each has so many rows, or events or rows of the rarer class. Least squares has
// no bias to fear, only a loss of precision.
constexpr double kRowsForEach = 2;
constexpr double kEventsForEach = 15;
// The selection ends at this share of those. A round of it ends once so many columns have failed.
constexpr double kMostSelected = 0.25;
constexpr int kMostFailures = 10;
// One Newton step misses a coefficient that moves some u by more than this, in units of the noise for a
// location. The column is then fitted.
constexpr double kLongestMove = 1;

std::vector<Index> joined(std::span<const Index> a, std::span<const Index> b) {
  std::vector<Index> both;
  std::ranges::set_union(a, b, std::back_inserter(both));
  return both;
}

// Kish's count of the rows, for unequal weights.
double effective_rows(std::span<const double> w) {
  const double sum = std::accumulate(w.begin(), w.end(), 0.0);
  return 1 / sum_over({0, std::ssize(w)}, [&](Index i) { return w[i] / sum * w[i] / sum; });
}

// Of the two standard errors, each figure takes the one that claims less.
Interval interval_of(Index column, const Debiased& found, double scale) {
  Interval interval{.column = column, .cause = found.cause};
  if (found.cause != Cause::none) return interval;
  double half_width = 0;
  interval.p_value = 0;
  for (const StandardError& error : {found.by_model, found.sandwich}) {
    half_width = std::max(half_width, error.value * student_quantile(kTails, error.freedom));
    const double t = found.estimate == 0 ? 0 : found.estimate / error.value;
    interval.p_value = std::max(interval.p_value, student_tails(t, error.freedom));
  }
  interval.estimate = found.estimate / scale;
  interval.low = (found.estimate - half_width) / scale;
  interval.high = (found.estimate + half_width) / scale;
  return interval;
}

void adjust_by_holm(std::vector<Interval>& intervals) {
  std::vector<Interval*> order;
  for (Interval& interval : intervals) {
    if (interval.cause == Cause::none) order.push_back(&interval);
  }
  std::ranges::sort(order, {}, [](const Interval* interval) { return interval->p_value; });
  auto left = static_cast<double>(order.size());
  double highest = 0;
  for (Interval* interval : order)
    interval->p_adjusted = highest = std::clamp(left-- * interval->p_value, highest, 1.0);
}

class DoubleSelection {
 public:
  DoubleSelection(const Definition& d, const IntervalOptions& options, Runtime& runtime)
      : d_(d),
        options_(options),
        clusters_(d, options.clusters),
        penalty_(d.shape.cols, {}, {}),
        storage_(make_storage(d.matrix, runtime)),
        model_(*storage_, {.response = d.response,
                           .weights = d.options.sample_weight,
                           .penalty = penalty_,
                           .standardize = d.response.intercept,
                           .plan = {.automatic = true}}),
        debiasing_(model_, clusters_),
        point_(model_.origin()) {
    require(clusters_.count() >= 3, "intervals need 3 or more ", clusters_.shared() ? "clusters" : "rows",
            ", but there are ", clusters_.count());
    for (Index i = 0; i < d.penalty.blocks(); ++i) {
      const BlockPenalty h = d.penalty.block(i, 0);
      for (Index k = 0; k < h.size; ++k) {
        const Index j = d.penalty.column(d.penalty.start(i) + k);
        if (h.low(k) != 0 || h.high(k) != 0) (d.penalty.weight(i) > 0 ? candidates_ : base_).push_back(j);
      }
    }
    std::ranges::sort(candidates_);
    std::ranges::sort(base_);
    usable_ = joined(candidates_, base_);
  }

  Intervals run(std::span<const Index> columns) {
    Intervals found{.columns = {}, .selected = !takes_all()};
    if (!found.selected) base_ = usable_;
    const Cause failure = refit(base_, point_);
    std::vector<Node> nodes;
    for (const Index j : columns) nodes.push_back({j, 0});
    if (failure == Cause::none && found.selected) {
      select();
      find_nodes(nodes);
    }
    debiasing_.move_to(point_);
    if (d_.response.is(Family::Target::location)) {
      const Range rows{0, std::ssize(point_.slope)};
      unit_ = sum_over(rows, [&](Index i) { return std::abs(point_.slope[i]); }) /
              sum_over(rows, [&](Index i) { return point_.curvature[i]; });
    }
    const std::vector<double>& scales = model_.units().scales;
    for (const Node& node : nodes) {
      const Cause cause = !std::ranges::binary_search(usable_, node.column) ? Cause::excluded
                          : model_.runtime.out_of_time()                    ? Cause::unfinished
                                                                            : failure;
      found.columns.push_back(interval_of(node.column,
                                          cause == Cause::none ? estimate(node) : Debiased{cause},
                                          scales.empty() ? 1 : scales[node.column]));
      if (options_.progress && !found.selected)
        options_.progress(std::ssize(found.columns), std::ssize(nodes));
    }
    adjust_by_holm(found.columns);
    return found;
  }

 private:
  Debiased estimate(const Node& node) {
    const std::vector<Index> own = joined(base_, {&node.column, 1});
    const std::vector<Index> columns = joined(own, node.others);
    const Debiased first = debiasing_.estimate(node.column, columns);
    // Few rows give a quantile its curvature, so its step may be far off along the controls too.
    const std::vector<Index>& fitted = model_.problem.response.is(Family::Target::location) ? columns : own;
    if (fitted.size() == base_.size() || model_.loss.quadratic() || !(first.move > kLongestMove * unit_))
      return first;
    Point point = point_;
    if (const Cause failure = refit(fitted, point); failure != Cause::none) return {failure};
    Debiasing nearer(model_, clusters_);
    nearer.move_to(point);
    return nearer.estimate(node.column, columns);
  }

  // Rows, or events, or rows of the rarer class, less one for each covariate.
  [[nodiscard]] double information() const {
    const Response& response = d_.response;
    Index count = clusters_.rows();
    if (!response.is(Family::Target::location)) {
      const std::span<const double> kinds = response.column(response.width - 1);
      Index positive = 0;
      for (Index i = 0; i < response.rows; ++i) positive += clusters_.of(i) >= 0 && kinds[i] > 0 ? 1 : 0;
      count = response.is(Family::Target::two_classes) ? std::min(positive, count - positive) : positive;
    }
    return static_cast<double>(count) - static_cast<double>(usable_.size() - candidates_.size());
  }

  bool takes_all() {
    const double each = model_.loss.quadratic() ? kRowsForEach : kEventsForEach;
    if (each * static_cast<double>(candidates_.size()) > information()) return false;
    double between = 0;
    for (const Index j : candidates_) between += debiasing_.share_between(j);
    return kRowsForEach * between <= static_cast<double>(clusters_.count());
  }

  // A fit that diverges along some columns still serves the others.
  Cause refit(std::span<const Index> columns, Point& point) const {
    const Refit::Outcome outcome = Refit(model_).solve(columns, point, kControlsTol, true);
    if (outcome == Refit::Outcome::separates) return Cause::separates;
    return outcome == Refit::Outcome::unfinished ? Cause::unfinished : Cause::none;
  }

  // Forward selection, at a bar that the largest of p noise columns seldom passes. The Lasso's own features
  // would not do: they include noise that was chosen for fitting the residuals, which then look too small.
  void select() {
    const double bar = std::sqrt(2 * std::log(static_cast<double>(candidates_.size()) + 1));
    const auto most = base_.size() + static_cast<std::size_t>(std::max(kMostSelected * information(), 0.0));
    std::vector<double> scores(point_.x.size());
    while (!model_.runtime.out_of_time()) {
      // Until a strong column is in, hardly a residual lies where a quantile's or Huber's loss is curved.
      // With an even curvature, the test is that of the scores.
      Point tested = point_;
      if (d_.response.is(Family::Target::location) && !model_.loss.quadratic()) {
        tested.curvature = model_.weights;
        tested.curvature.resize(tested.slope.size(), 1);
      }
      debiasing_.move_to(tested);
      model_.matrix().transpose_times(point_.slope, scores);
      std::vector<Index> order;
      std::ranges::set_difference(candidates_, base_, std::back_inserter(order));
      for (const Index j : order) scores[j] = std::abs(scores[j]) / std::sqrt(model_.lipschitz(j));
      std::ranges::stable_sort(order, std::greater(), [&](Index j) { return scores[j]; });
      std::vector<Index> columns = base_;
      int failures = 0;
      for (auto j = order.begin(); j != order.end() && failures < kMostFailures && columns.size() < most;
           ++j) {
        std::vector<Index> more = joined(columns, {&*j, 1});
        const Debiased found = debiasing_.estimate(*j, more);
        const double error = std::max(found.by_model.value, clusters_.shared() ? found.sandwich.value : 0);
        std::abs(found.estimate) > bar* error ? void(columns = std::move(more)) : void(++failures);
      }
      Point next = point_;
      if (columns == base_ || refit(columns, next) != Cause::none) return;
      base_ = std::move(columns);
      point_ = std::move(next);
    }
  }

  // The curvature would be the exact weight, but a few rows may hold most of it, and the Lasso would then see
  // little. What it changes lies mostly along the fit's own columns. So it counts by its root.
  void find_nodes(std::span<Node> nodes) {
    std::vector<double> w = point_.curvature;
    for (std::size_t i = 0; i < w.size(); ++i)
      w[i] = std::sqrt(w[i]) * (model_.weights.empty() ? 1 : std::sqrt(model_.weights[i]));
    const double peak = std::ranges::max(w);
    if (!(peak > 0)) return;
    for (double& weight : w) weight /= peak;
    // Columns that are alike within clusters meet by chance as often as if there were fewer rows.
    const double size = static_cast<double>(clusters_.rows()) / static_cast<double>(clusters_.count());
    const double rows = effective_rows(w);
    for (Node& node : nodes) {
      const double alike =
          size > 1 ? std::max(size * debiasing_.share_between(node.column) - 1, 0.0) / (size - 1) : 0;
      node.rows = rows / (1 + (size - 1) * alike * alike);
    }
    find_neighbours(d_, model_.matrix(), w, usable_, nodes, options_.progress);
  }

  const Definition& d_;
  const IntervalOptions& options_;
  Clusters clusters_;
  Penalty penalty_;  // without bounds
  std::unique_ptr<Storage> storage_;
  LinearModel model_;
  Debiasing debiasing_;
  std::vector<Index> candidates_;  // the penalised columns
  std::vector<Index> usable_;      // those and the covariates
  std::vector<Index> base_;        // every column's controls
  Point point_;                    // the fit on those
  double unit_ = 1;                // of u: for a location, about the size of a residual
};

}  // namespace

Intervals find_intervals(const Definition& d, const IntervalOptions& options, Runtime& runtime) {
  require(d.response.outputs == 1, "intervals are for one output, but ", Argument{"b"}, " has ",
          d.response.outputs, d.response.is(Family::Target::classes) ? " classes" : " columns");
  std::vector<Index> columns = options.columns;
  std::vector<bool> asked(d.shape.cols);
  for (Index k = 0; k < std::ssize(columns); ++k) {
    const Argument place = Argument{"columns", k}.is(static_cast<double>(columns[k]));
    require(columns[k] >= 0 && columns[k] < d.shape.cols, place, ", but A has ", d.shape.cols, " columns");
    require(!asked[columns[k]], place, ", which is there twice");
    asked[columns[k]] = true;
  }
  for (Index j = 0; j < d.shape.cols && options.columns.empty(); ++j) columns.push_back(j);
  return DoubleSelection(d, options, runtime).run(columns);
}

}  // namespace fpa
