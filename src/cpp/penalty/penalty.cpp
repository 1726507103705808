#include "penalty/penalty.hpp"

#include <numeric>

#include "runtime/require.hpp"

namespace fpa {

Penalty::Penalty(Index columns, std::span<const Index> groups, const LinearOptions& options)
    : columns_(columns),
      l1_(options.l1),
      l2_(options.l2),
      ratio_(options.l1_ratio),
      concave_(options.penalty) {
  require(ratio_ >= 0 && ratio_ <= 1, Argument{"l1_ratio"}.is(ratio_), "; it must be in [0, 1]");
  if (concave_) {
    const bool mcp = concave_->shape == ConcavePenalty::Shape::mcp;
    require(concave_->gamma > (mcp ? 1 : 2) && concave_->gamma < kInfinity, mcp ? "MCP" : "SCAD",
            "'s gamma is ", concave_->gamma, "; it must be finite and > ", mcp ? 1 : 2);
  }
  require(l1_ >= 0 && l1_ < kInfinity, Argument{"l1"}.is(l1_), "; it must be finite and >= 0");
  require(l2_ >= 0 && l2_ < kInfinity, Argument{"l2"}.is(l2_), "; it must be finite and >= 0");
  if (!groups.empty()) form_groups(groups);
  set_bounds(options);
  if (!options.penalty_weight.empty()) set_weights(options.penalty_weight);
}

void Penalty::form_groups(std::span<const Index> groups) {
  require(std::ssize(groups) == columns_, Argument{"groups"}, " has ", groups.size(), " labels, but ",
          Argument{"A"}, " has ", columns_, " columns");
  order_.resize(columns_);
  std::iota(order_.begin(), order_.end(), 0);
  if (!std::ranges::is_sorted(groups))
    std::ranges::stable_sort(order_, {}, [&](Index j) { return groups[j]; });
  starts_.push_back(0);
  for (Index p = 1; p <= columns_; ++p) {
    if (p < columns_ && groups[order_[p]] == groups[order_[p - 1]]) continue;
    largest_block_ = std::max(largest_block_, p - starts_.back());
    starts_.push_back(p);
  }
}

void Penalty::set_bounds(const LinearOptions& options) {
  if (options.lower.empty() && options.upper.empty()) return;
  const auto by_position = [&](const char* name, const std::vector<double>& given, double absent) {
    require(given.size() <= 1 || std::ssize(given) == columns_, name, " has ", given.size(), " values, but ",
            Argument{"A"}, " has ", columns_, " columns");
    std::vector<double> bounds(columns_, absent);
    for (Index p = 0; p < columns_ && !given.empty(); ++p) {
      const Index j = given.size() == 1 ? 0 : column(p);
      require(std::isfinite(given[j]) || given[j] == absent, name, "[", j, "] is ", given[j],
              "; it must be finite or ", absent);
      bounds[p] = given[j];
    }
    return bounds;
  };
  lower_ = by_position("lower", options.lower, -kInfinity);
  upper_ = by_position("upper", options.upper, kInfinity);
  for (Index p = 0; p < columns_; ++p) {
    require(lower_[p] <= upper_[p], Argument{"lower", column(p)}.is(lower_[p]), ", above upper[", column(p),
            "], ", upper_[p]);
  }
}

void Penalty::set_weights(std::span<const double> weights) {
  require(std::ssize(weights) == blocks(), Argument{"penalty_weight"}, " has ", weights.size(),
          " values, but there are ", blocks(), grouped() ? " groups" : " columns");
  weights_.assign(weights.begin(), weights.end());
  for (Index i = 0; i < blocks(); ++i) {
    require(weights[i] >= 0, Argument{"penalty_weight", i}.is(weights[i]), "; it must be >= 0");
    if (weights[i] < kInfinity) continue;
    weights_[i] = 1;
    lower_.resize(columns_, -kInfinity);
    upper_.resize(columns_, kInfinity);
    for (Index p = start(i); p < start(i + 1); ++p) {
      require(lower_[p] <= 0 && upper_[p] >= 0, "penalty_weight[", i, "] is inf, which holds column ",
              column(p), " at 0, but its bounds are ", lower_[p], " and ", upper_[p]);
      lower_[p] = upper_[p] = 0;
    }
  }
}

Penalty Penalty::without(std::span<const Index> columns) const {
  Penalty other = *this;
  std::vector<bool> held(columns_);
  for (const Index j : columns) {
    require(j >= 0 && j < columns_, Argument{"excluded"}, " names column ", j, " of ", columns_);
    held[j] = true;
  }
  other.lower_.resize(columns_, -kInfinity);
  other.upper_.resize(columns_, kInfinity);
  for (Index p = 0; p < columns_; ++p) {
    if (held[column(p)]) other.lower_[p] = other.upper_[p] = 0;
  }
  return other;
}

Penalty Penalty::for_outputs(Index outputs, bool joint, bool intercepts) const {
  Penalty wide = *this;
  if (outputs == 1) return wide;
  const bool in_groups = joint || grouped();
  for (auto* values : {&wide.weights_, &wide.lower_, &wide.upper_}) values->clear();
  wide.order_.clear();
  wide.starts_.assign(in_groups ? 1 : 0, 0);
  wide.columns_ = 0;
  wide.largest_block_ = largest_block_ * (joint ? outputs : 1);
  const auto add_column = [&](Index column, double lower, double upper) {
    ++wide.columns_;
    if (in_groups) wide.order_.push_back(column);
    if (!bounded()) return;
    wide.lower_.push_back(lower);
    wide.upper_.push_back(upper);
  };
  const auto end_block = [&](double weight) {
    if (in_groups) wide.starts_.push_back(wide.columns_);
    if (weighted()) wide.weights_.push_back(weight);
  };
  for (Index i = 0; i < blocks(); ++i) {
    for (Index k = 0; k < outputs; ++k) {
      for (Index p = start(i); p < start(i + 1); ++p)
        add_column(column(p) * outputs + k, bounded() ? lower_[p] : 0, bounded() ? upper_[p] : 0);
      if (!joint || k + 1 == outputs) end_block(weight(i));
    }
  }
  wide.first_intercept_ = wide.blocks();
  for (Index k = 0; k < outputs && intercepts; ++k) {
    add_column(columns_ * outputs + k, -kInfinity, kInfinity);
    end_block(0);
  }
  return wide;
}

void Penalty::rescale(std::span<const double> scales) {
  for (Index p = 0; p < std::ssize(lower_); ++p) {
    const double scale = scales[column(p)];
    lower_[p] = scale == 0 ? 0 : lower_[p] * scale;
    upper_[p] = scale == 0 ? 0 : upper_[p] * scale;
  }
}

void Penalty::adapt(double share, double stiffness) {
  l1_ *= share;
  l2_ *= share;
  stiffness_ = stiffness;
}

// Both per unit of the slope at zero.
Penalty::Tangent Penalty::tangent(Index i, const double* x, double c) const {
  const double lambda = c * ratio_ * weight(i) / stiffness_;
  const double length = std::sqrt(std::inner_product(x, x + start(i + 1) - start(i), x, 0.0));
  const double knee = concave_->shape == ConcavePenalty::Shape::scad ? lambda : 0;
  if (length <= knee || lambda == 0) return {1, length};
  const double span = concave_->gamma * lambda - knee;
  const double beyond = std::min(length - knee, span);
  return {1 - beyond / span, knee + beyond * (1 - beyond / span / 2)};
}

void Penalty::reweight(std::span<const double> x, double c) {
  if (!concave_) return;
  discounts_.assign(blocks(), 1.0);
  std::vector<double> part(largest_block_);
  for (Index i = 0; i < blocks(); ++i) {
    if (!grouped() && x[i] == 0) continue;
    gather(i, x.data(), part.data());
    discounts_[i] = tangent(i, part.data(), c).slope;
  }
}

double Penalty::concave_rest(Index i, const double* x, double c) const {
  if (!concave_) return 0;
  const double length = std::sqrt(std::inner_product(x, x + start(i + 1) - start(i), x, 0.0));
  return c * ratio_ * weight(i) *
         (tangent(i, x, c).value - (discounts_.empty() ? 1 : discounts_[i]) * length);
}

std::vector<Index> Penalty::unpenalised(double c) const {
  std::vector<Index> found;
  for (Index i = 0; i < blocks() && (weighted() || c == 0); ++i) {
    // A concave penalty's tangent may vanish too.
    if (!intercept(i) && c * weight(i) == 0 && block(i, c).vanishes()) found.push_back(i);
  }
  return found;
}

std::vector<Index> Penalty::columns_of(std::span<const Index> blocks) const {
  if (!grouped()) return {blocks.begin(), blocks.end()};
  std::vector<Index> columns;
  for (const Index i : blocks)
    columns.insert(columns.end(), order_.begin() + start(i), order_.begin() + start(i + 1));
  return columns;
}

void Penalty::project(std::span<double> x) const {
  for (Index p = 0; p < std::ssize(lower_); ++p)
    x[column(p)] = std::clamp(x[column(p)], lower_[p], upper_[p]);
}

void Penalty::snap_to_bounds(std::span<double> x, Index outputs) const {
  for (Index p = 0; p < std::ssize(lower_); ++p) {
    for (double& value : x.subspan(column(p) * outputs, outputs)) {
      const double rounding = 5e-16 * std::abs(value);
      if (value - rounding <= lower_[p]) value = lower_[p];
      if (value + rounding >= upper_[p]) value = upper_[p];
    }
  }
}

double Penalty::value(std::span<const double> x, double c) const {
  std::vector<double> part(largest_block_);
  double sum = 0;
  for (Index i = 0; i < blocks(); ++i) {
    if (!grouped() && x[i] == 0) continue;
    gather(i, x.data(), part.data());
    sum += block(i, c).value(part.data()) + concave_rest(i, part.data(), c);
  }
  return sum;
}

}  // namespace fpa
