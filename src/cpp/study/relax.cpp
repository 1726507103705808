#include "study/relax.hpp"

#include <algorithm>

#include "refit/refit.hpp"
#include "smooth/solution.hpp"
#include "study/predictor.hpp"
#include "study/scores.hpp"

namespace fpa {
namespace {

// A gap shrinks with the square of the coefficients' error, so the refit on all rows gets about five digits.
constexpr double kLoosestRefitTol = 1e-9;

class Relaxation {
 public:
  Relaxation(const Task& task, const TaskRows& rows)
      : task_(task), rows_(rows), model_(rows.model), refit_(model_), point_(model_.origin()) {
    for (Index j = 0; j < std::ssize(point_.x); ++j) {
      if (!refit_.penalised(j) && !absent(j)) always_.push_back(j);
    }
  }

  std::optional<Relaxed> next(const Fitted& fit) {
    const std::vector<Index> columns = columns_of(fit.result);
    if (last_.support && columns == columns_) return scored(fit);
    // With as many unknowns as rows, the refit only copies b.
    const Index unknowns = (std::ssize(columns) + model_.outputs() - 1) / model_.outputs();
    const bool apart = task_.response->intercept && (model_.outputs() == 1 || model_.problem.reduction);
    if (unknowns + (apart ? 1 : 0) >= rows_.count) return {};
    start(columns, fit);
    const bool fold = rows_.held_out != nullptr;
    const double tol = fold ? task_.tol : std::min(task_.tol, kLoosestRefitTol);
    if (refit_.solve(columns_, point_, tol, !fold) != Refit::Outcome::found) return {};
    last_ = {.x = point_.x, .intercept = point_.intercept, .c = 0, .history = {}};
    to_user(model_, last_, false, [&]() -> const Point& { return point_; });
    make_sparse(last_);
    return scored(fit);
  }

 private:
  [[nodiscard]] bool absent(Index j) const { return model_.absent(j % model_.outputs()); }

  // Of the model's matrix: every output of each feature that the fit uses.
  [[nodiscard]] std::vector<Index> columns_of(const Result& fit) const {
    const Index outputs = model_.outputs();
    std::vector<Index> used;
    for (const Index place : fit.support->places) {
      if (!used.empty() && used.back() / outputs == place / outputs) continue;
      for (Index j = place / outputs * outputs; j < (place / outputs + 1) * outputs; ++j) {
        if (!absent(j)) used.push_back(j);
      }
    }
    std::vector<Index> columns;
    std::ranges::set_union(used, always_, std::back_inserter(columns));
    return columns;
  }

  [[nodiscard]] static std::vector<double> dense_x(const Result& fit) {
    std::vector<double> x(fit.support->size);
    for (std::size_t k = 0; k < fit.x.size(); ++k) x[fit.support->places[k]] = fit.x[k];
    return x;
  }

  // From the last refit, less the columns that have left, unless the penalised fit is better.
  void start(const std::vector<Index>& columns, const Fitted& fit) {
    std::vector<Index> left;
    std::ranges::set_difference(columns_, columns, std::back_inserter(left));
    std::vector<double> steps;
    steps.reserve(left.size());
    for (const Index j : left) steps.push_back(-std::exchange(point_.x[j], 0));
    if (!left.empty()) {
      model_.matrix().add_times(left, steps, point_.u);
      model_.evaluate(point_);
    }
    if (!last_.support || !(model_.loss.quadratic() || point_.loss <= fit.loss))
      point_ = model_.point_at(dense_x(fit.result));
    columns_ = columns;
  }

  Relaxed scored(const Fitted& fitted) {
    const Result& fit = fitted.result;
    Relaxed relaxed{last_};
    const HeldOut* held_out = rows_.held_out;
    if (held_out && held_out->needs_no_rows(model_)) {
      // The loss is a parabola in the blend.
      const auto score = [&](double blend) { return held_out->score(dense_blend(fit, blend), {}, model_); };
      const std::array<double, 3> at{score(0), score(0.5), fitted.error};
      std::ranges::transform(kBlends, relaxed.figures.begin(), [&](double t) {
        return std::max((2 * t - 1) * ((t - 1) * at[0] + t * at[2]) + 4 * t * (1 - t) * at[1], 0.0);
      });
      return relaxed;
    }
    const auto on_rows = [&](const Result& x) {
      return predictor_on_rows(*task_.response, x, rows_.storage);
    };
    const bool reduced = model_.problem.reduction != nullptr;
    const std::vector<double> first = reduced && !held_out ? model_.point_at(dense_x(fit)).u : on_rows(fit);
    const std::vector<double> own = reduced && held_out ? on_rows(last_) : std::vector<double>();
    const double* second = own.empty() ? point_.u.data() : own.data();
    u_.resize(first.size());
    std::ranges::transform(kBlends, relaxed.figures.begin(), [&](double t) {
      for_entries({0, std::ssize(u_)}, [=, u = u_.data(), from = first.data()](Index i) {
        u[i] = t * from[i] + (1 - t) * second[i];
      });
      return held_out ? held_out->score(fit, u_, model_) : value_of(model_.loss, u_) + penalty_of(fit, t);
    });
    return relaxed;
  }

  [[nodiscard]] Result dense_blend(const Result& fit, double blend) const {
    Result result = blend_of(fit, last_, blend);
    make_dense(result);
    return result;
  }

  [[nodiscard]] double penalty_of(const Result& fit, double blend) const {
    const Result both = blend_of(fit, last_, blend);
    const std::vector<double>& scales = model_.units().scales;
    std::vector<double> x(point_.x.size());
    for (std::size_t k = 0; k < both.x.size(); ++k) {
      const Index place = both.support->places[k];
      x[place] = both.x[k] * (scales.empty() ? 1 : scales[place / model_.outputs()]);
    }
    return model_.penalty.value(x, fit.c);
  }

  const Task& task_;
  const TaskRows& rows_;
  const LinearModel& model_;
  Refit refit_;
  std::vector<Index> always_;  // unpenalised
  std::vector<Index> columns_;
  Point point_;
  Result last_;  // the same, in the user's units
  std::vector<double> u_;
};

}  // namespace

std::vector<Relaxed> relax(const Task& task, const TaskRows& rows, Index levels) {
  Relaxation relaxation(task, rows);
  std::vector<Relaxed> found;
  for (const Fitted& fit : std::span(task.fits).first(levels)) {
    std::optional<Relaxed> next = rows.model.runtime.out_of_time() ? std::nullopt : relaxation.next(fit);
    if (!next) break;
    found.push_back(std::move(*next));
  }
  return found;
}

Result blend_of(const Result& fit, const Result& refit, double blend) {
  // In this form a value that both have, such as a bound, stays exact.
  const auto mix = [&](double a, double b) { return b + blend * (a - b); };
  const std::vector<Index>& first = fit.support->places;
  const std::vector<Index>& second = refit.support->places;
  Result result = fit;
  result.x.clear();
  result.support->places.clear();
  for (std::size_t p = 0, q = 0; p < first.size() || q < second.size();) {
    const Index end = fit.support->size;
    const Index place = std::min(p < first.size() ? first[p] : end, q < second.size() ? second[q] : end);
    const double a = p < first.size() && first[p] == place ? fit.x[p++] : 0;
    const double value = mix(a, q < second.size() && second[q] == place ? refit.x[q++] : 0);
    if (value == 0) continue;
    result.support->places.push_back(place);
    result.x.push_back(value);
  }
  result.intercept = mix(fit.intercept, refit.intercept);
  std::ranges::transform(fit.intercepts, refit.intercepts, result.intercepts.begin(), mix);
  result.objective = result.gap = result.stationarity = kNaN;
  return result;
}

}  // namespace fpa
