#include "smooth/kink.hpp"

#include <algorithm>

namespace fpa {
namespace {

// With as many columns as rows, a band of this share of the loss's unit is easy from any start, and one of
// the second from the last level of a path. With fewer columns, so is a band that is narrower in proportion.
constexpr double kEasyWidth = 0.1;
constexpr double kEasyWidthNearby = 1e-3;
// Each stage narrows the band to this share. 0.1 to 0.25 all did well.
constexpr double kNarrowing = 0.2;
// The slopes are read this far out.
constexpr double kFarResidual = 1e100;

}  // namespace

Kink::Kink(const Response& response, const Loss& loss, double width, double easy_width)
    : b_(response.b), loss_(&loss), width_(width), easy_width_(easy_width) {
  for (auto* values : {&narrowed_.u, &narrowed_.slope, &narrowed_.curvature}) values->resize(b_.size());
}

std::optional<Kink> Kink::find(const Response& response, const Loss& loss, std::span<const double> weights,
                               double columns) {
  if (!response.is(Family::Target::location) || loss.quadratic()) return std::nullopt;
  const Index row = weights.empty() ? 0 : std::ranges::max_element(weights) - weights.begin();
  const auto slope_at = [&](double u) {
    std::vector<double> values(3 * (row + 1), u);
    loss.evaluate({row, row + 1}, values.data(), &values[row + 1], &values[2 * (row + 1)]);
    return values[2 * row + 1] / (weights.empty() ? 1 : weights[row]);
  };
  const double width = (slope_at(kFarResidual) - slope_at(-kFarResidual)) / loss.curvature_bound();
  const double easy = kEasyWidth * loss.unit() * std::min(columns / static_cast<double>(response.rows), 1.0);
  if (!(width > 0 && width < kNarrowing * easy)) return std::nullopt;
  return Kink(response, loss, width, easy);
}

double Kink::first_widening(bool near) const {
  const double s = easy_width_ / width_ * (near ? kEasyWidthNearby / kEasyWidth : 1);
  return s * kNarrowing > 1 ? s : 1;
}

double Kink::next_widening(double s) { return s * kNarrowing > 2 ? s * kNarrowing : 1; }

void Kink::narrow(Range terms, const double* u) {
  for (Index i = terms.begin; i < terms.end; ++i) narrowed_.u[i] = b_[i] + (u[i] - b_[i]) / widening_;
}

double Kink::evaluate(Range terms, const double* u, double* slope, double* curvature) {
  narrow(terms, u);
  const double sum = loss_->evaluate(terms, narrowed_.u.data(), slope, curvature);
  for (Index i = terms.begin; i < terms.end; ++i) curvature[i] /= widening_;
  return sum * widening_;
}

double Kink::scaling_gap(Range terms, const Evaluation& at, double s) {
  narrow(terms, at.u.data());
  for (Index i = terms.begin; i < terms.end; ++i) {
    narrowed_.slope[i] = at.slope[i];
    narrowed_.curvature[i] = at.curvature[i] * widening_;
  }
  return loss_->scaling_gap(terms, narrowed_, s) * widening_;
}

}  // namespace fpa
