#include "smooth/line.hpp"

namespace fpa {
namespace {

// A change of the loss under this share of it is taken from its slopes, since its values are rounded.
constexpr double kResolved = 1e-11;
// Updating u rounds it. It is computed afresh once the updates add up to this many times its terms.
constexpr double kMostAdded = 16;

}  // namespace

void Line::aim(std::span<const Index> columns, std::span<const double> x, std::span<const double> z,
               double shift) {
  std::vector<double> move(columns.size());
  for (std::size_t k = 0; k < move.size(); ++k) move[k] = z[k] - x[k];
  direction_.resize(model_.matrix().rows());
  model_.runtime.team.for_ranges(
      std::ssize(direction_), static_cast<double>(direction_.size()),
      [&](Range rows) { std::fill_n(&direction_[rows.begin], rows.size(), shift); });
  model_.matrix().add_times(columns, move, direction_);
  model_.runtime.ranks.sum(direction_);
}

double Line::try_step(const Point& point, double t, double along) {
  model_.evaluate_along(point, t, direction_, trial_);
  const double beyond = trial_.loss - point.loss - t * along;
  if (!(std::abs(beyond) < kResolved * point.loss)) return beyond;
  return t / 2 *
         model_.sum_over_entries([&](Index i) { return (trial_.slope[i] - point.slope[i]) * direction_[i]; });
}

void Line::accept(Point& point, std::span<const Index> columns, std::span<const double> z, double shift) {
  double moved = 0;
  double terms = 0;
  for (std::size_t k = 0; k < columns.size(); ++k) {
    const Index j = columns[k];
    moved += std::abs(z[k] - point.x[j]) * model_.magnitude(j);
    terms += std::abs(z[k]) * model_.magnitude(j);
    point.x[j] = z[k];
  }
  model_.runtime.ranks.sum_each(moved, terms);
  point.intercept += shift;
  std::swap<Evaluation>(point, trial_);
  point.intercept_gradient = trial_.intercept_gradient;
  added_ += moved + terms / 4;
  if (added_ <= kMostAdded * terms) return;
  added_ = 0;
  model_.refresh(point);
}

}  // namespace fpa
