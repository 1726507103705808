// The contract of Loss, over every loss.
#include <algorithm>
#include <numeric>

#include "loss/elementary.hpp"
#include "loss/family.hpp"
#include "samples.hpp"

namespace fpa::test {
namespace {

using Vector = std::vector<double>;

constexpr Index kLossRows = 17;

// A loss, at a predictor that is neither good nor on a kink.
struct Subject {
  const Sample& sample;
  const Response& response;
  const Vector& w;  // all ones if the loss has none
  const Loss& loss;
  Vector u;

  [[nodiscard]] Index size() const { return std::ssize(u); }
  [[nodiscard]] Range terms() const { return {0, loss.terms()}; }

  [[nodiscard]] Evaluation at(const Vector& v) const {
    Evaluation e{v, Vector(v.size(), kNaN), Vector(v.size(), kNaN)};
    e.loss = loss.evaluate(terms(), v.data(), e.slope.data(), e.curvature.data());
    return e;
  }

  [[nodiscard]] Vector sums_by_output(const Vector& v) const {
    Vector sums(sample.outputs);
    for (Index p = 0; p < size(); ++p) sums[p / kLossRows] += v[p];
    return sums;
  }

  // Lowers f(v) - linear'v from u by gradient steps, or by those of the intercepts alone.
  [[nodiscard]] Evaluation descend(const Vector& linear, bool intercepts_only) const {
    const auto value = [&](const Evaluation& e) {
      return e.loss - std::inner_product(linear.begin(), linear.end(), e.u.begin(), 0.0);
    };
    Evaluation best = at(u);
    double step = 0.1;
    for (int trial = 0; trial < 150; ++trial) {
      const Vector sums = sums_by_output(best.slope);
      Vector v = best.u;
      for (Index p = 0; p < size(); ++p)
        v[p] -= step * (intercepts_only ? sums[p / kLossRows] : best.slope[p] - linear[p]);
      const Evaluation next = at(v);
      const bool lower = value(next) < value(best);
      if (lower) best = next;
      step = std::min(step * (lower ? 1.3 : 0.4), 10.0);
    }
    return best;
  }
};

void for_every_loss(FunctionRef<void(const Subject&)> body) {
  for (const Sample& sample : samples(random_values(kLossRows, 5))) {
    for (const Vector& w : {Vector(), random_weights(kLossRows)}) {
      const Response response(sample.function, kLossRows, sample.b, w, true);
      const auto loss = response.loss(w);
      for (const double scale : {0.3, 4.1}) {
        Vector u = random_values(kLossRows * sample.outputs, 6);
        for (double& value : u) value *= scale;
        in_case(sample.name + (w.empty() ? "" : " with weights"),
                [&] { body({sample, response, w.empty() ? Vector(kLossRows, 1) : w, *loss, u}); });
      }
    }
  }
}

// Column q of the Hessian in u.
Vector hessian_column(const Subject& f, const Evaluation& at, Index q) {
  Vector column(f.size());
  column[q] = at.curvature[q];
  if (!f.loss.coupled()) return column;
  const Coupling coupling = f.loss.coupling(at);
  const auto projection = [&](Index p) {
    Vector unit(f.size());
    Vector out(coupling.rank);
    unit[p] = 1;
    if (coupling.rank > 0) coupling.project(unit.data(), out.data());
    return out;
  };
  const Vector own = projection(q);
  for (Index p = 0; p < f.size(); ++p) {
    if (!coupling.across.empty() && p != q && p % kLossRows == q % kLossRows)
      column[p] -= coupling.across[p] * coupling.across[q];
    const Vector other = projection(p);
    column[p] -= std::inner_product(own.begin(), own.end(), other.begin(), 0.0);
  }
  return column;
}

TEST(every_listed_loss_has_a_sample) {
  std::string names;
  for (const Sample& sample : samples(Vector(kLossRows))) names += "'" + sample.function.name + "'";
  for (const LossFamily* family : loss_families()) {
    const std::string name = "'" + std::string(family->name) + "'";
    in_case(name, [&] { check(names.find(name) != std::string::npos); });
  }
}

TEST(the_slope_and_hessian_of_a_loss_match_finite_differences) {
  for_every_loss([](const Subject& f) {
    constexpr double kStep = 1e-5;
    const Evaluation here = f.at(f.u);
    for (Index q = 0; q < f.size(); ++q) {
      Vector v = f.u;
      v[q] = f.u[q] + kStep;
      const Evaluation above = f.at(v);
      v[q] = f.u[q] - kStep;
      const Evaluation below = f.at(v);
      check_near(here.slope[q], (above.loss - below.loss) / (2 * kStep), 1e-7);
      for (Index p = 0; p < f.size(); ++p) v[p] = (above.slope[p] - below.slope[p]) / (2 * kStep);
      check_near(hessian_column(f, here, q), v, 1e-7);
      const double w = f.w[q % kLossRows];
      check_at_most(here.curvature[q], w > 0 ? w * f.loss.curvature_bound() : 0, 1e-15);
    }
    check(!f.loss.quadratic() || f.at(f.sample.perfect).curvature == here.curvature);
  });
}

TEST(a_loss_is_the_sum_of_any_split_of_its_terms) {
  for_every_loss([](const Subject& f) {
    const Evaluation whole = f.at(f.u);
    Evaluation parts{f.u, Vector(f.size(), kNaN), Vector(f.size(), kNaN)};
    double gap = 0;
    for (int part = 0; part < 3; ++part) {
      const Range terms = split(f.loss.terms(), 3, part);
      if (terms.size() == 0) continue;
      parts.loss += f.loss.evaluate(terms, f.u.data(), parts.slope.data(), parts.curvature.data());
      gap += f.loss.scaling_gap(terms, whole, 0.7);
    }
    check_near(parts.loss, whole.loss, 1e-14);
    check_near(parts.slope, whole.slope, 1e-14);
    check_near(parts.curvature, whole.curvature, 1e-14);
    check_near(gap, f.loss.scaling_gap(f.terms(), whole, 0.7), 1e-14);
  });
}

// More rows than a loop takes at a time. Lane 3 has no weight and overflows, and lane 5 is not a number.
TEST(each_lane_of_a_block_is_the_loss_of_its_own_predictor_and_weights) {
  constexpr Index kRows = 301;
  for (const Sample& sample : samples(random_values(kRows, 5))) {
    const Response response(sample.function, kRows, sample.b, {}, true);
    if (!response.family->evaluate_lanes || sample.outputs > 1) continue;
    Vector u = random_values(kRows * kFitLanes, 6);
    Vector w = random_weights(kRows * kFitLanes);
    for (Index i = 0; i < kRows; ++i) {
      u[i * kFitLanes + 3] = i % 2 == 0 ? 1e300 : -kInfinity;
      w[i * kFitLanes + 3] = 0;
      u[i * kFitLanes + 5] = kNaN;
    }
    Vector slope(u.size());
    Vector curvature(u.size());
    Vector sums(kFitLanes, 1);
    const auto evaluate = response.family->evaluate_lanes;
    evaluate(response.function,
             {kRows, u.data(), response.b.data(), w.data(), slope.data(), curvature.data(), sums.data()});
    Vector in_place = u;
    evaluate(response.function, {kRows, in_place.data(), response.b.data(), w.data(), in_place.data()});
    // The sums may take a shorter way if every weight is 0 or 1.
    Vector whole = w;
    for (double& weight : whole) weight = weight > 0 ? 1 : 0;
    Vector scratch(u.size());
    Vector whole_sums(kFitLanes);
    evaluate(response.function,
             {kRows, u.data(), response.b.data(), whole.data(), scratch.data(), nullptr, whole_sums.data()});
    constexpr Index kFewer = 7;
    Vector fewer_sums(kFitLanes, 1);
    evaluate(response.function, {kRows, u.data(), response.b.data(), w.data(), scratch.data(), nullptr,
                                 fewer_sums.data(), kFewer});
    in_case(sample.name, [&] {
      check(std::isnan(sums[5]) && std::isnan(fewer_sums[5]) && std::isnan(whole_sums[5]));
      for (Index k = 0; k < kFitLanes; ++k) {
        if (k == 5) continue;
        const auto lane = [&](const Vector& all) {
          Vector own(kRows);
          for (Index i = 0; i < kRows; ++i) own[i] = all[i * kFitLanes + k];
          return own;
        };
        const Vector own = lane(w);
        const Evaluation alone = Subject{sample, response, own, *response.loss(own), {}}.at(lane(u));
        check_near(sums[k] - 1, alone.loss, 1e-13);
        check_near(fewer_sums[k], k <= kFewer ? sums[k] : 1, 1e-13);
        const Vector counted = lane(whole);
        check_near(whole_sums[k],
                   Subject{sample, response, counted, *response.loss(counted), {}}.at(lane(u)).loss, 1e-13);
        check_near(lane(slope), alone.slope, 1e-14);
        check_near(lane(in_place), alone.slope, 1e-14);
        check_near(lane(curvature), alone.curvature, 1e-14);
      }
    });
  }
}

TEST(exponentials_and_logarithms_match_the_c_library) {
  for (const double scale : {1e-9, 1.0, 690.0}) {
    for (const Index length : {1, 8, 203}) {
      Vector u = random_values(length, 1);
      for (double& value : u) value *= scale;
      Vector e = u;
      exponentials(e.data(), length);
      for (Index i = 0; i < length; ++i) {
        check_near(e[i] / std::exp(u[i]), 1, 1e-15);
        check_near(logarithm(e[i]) / std::log(e[i]), 1, 1e-15);
        check_near(logarithm(1 + e[i], e[i]) / std::log1p(e[i]), 1, 1e-15);
      }
    }
  }
  check_near(logarithm(1e-320) / std::log(1e-320), 1, 1e-15);
  check(exponential(710) == kInfinity && std::isnan(exponential(kNaN)));
}

TEST(the_logistic_loss_matches_the_c_library_at_every_margin) {
  const Response response({"logistic"}, 2, Vector{-1, 1}, {}, false);
  const auto loss = response.loss(Vector{0, 3});
  for (const double scale : {1e-9, 1.0, 40.0, 690.0}) {
    for (const double margin : random_values(50, 1)) {
      const Vector u{0, scale * margin};
      Vector slope(2);
      Vector curvature(2);
      const double odds = std::exp(-u[1]);
      check_near(loss->evaluate({0, 2}, u.data(), slope.data(), curvature.data()) / (3 * std::log1p(odds)), 1,
                 1e-14);
      check_near(slope[1] / (-3 * odds / (1 + odds)), 1, 1e-14);
      check_near(curvature[1] / (3 * odds / (1 + odds) / (1 + odds)), 1, 1e-14);
    }
  }
}

TEST(a_long_sum_of_logistic_terms_keeps_its_digits_at_every_margin) {
  constexpr Index kRows = 603;
  Vector b(kRows, 1);
  b[0] = -1;
  const Response response({"logistic"}, kRows, b, {}, false);
  for (const double margin : {-690.0, 0.0, 5.0, 60.0, 600.0}) {
    Vector u = random_values(kRows, 1);
    double expected = 0;
    for (Index i = 0; i < kRows; ++i) {
      expected += std::log1p(std::exp(-(u[i] += margin)));
      u[i] *= b[i];
    }
    Vector slope(kRows);
    Vector curvature(kRows);
    check_near(response.loss({})->evaluate({0, kRows}, u.data(), slope.data(), curvature.data()) / expected,
               1, 1e-14);
  }
}

TEST(the_probit_and_quantile_losses_match_the_c_library_in_the_tails) {
  const auto term = [](const LossFunction& function, double u) {
    const Response response(function, 2, Vector{0, 1}, {}, false);
    Evaluation at{{0, u}, Vector(2), Vector(2)};
    at.loss =
        response.loss(Vector{0, 1})->evaluate({0, 2}, at.u.data(), at.slope.data(), at.curvature.data());
    return at;
  };
  for (double t = -30.1; t < 30; t += 0.37) {
    const double above = std::erfc(t / std::sqrt(2)) / 2;
    const double below = std::erfc(-t / std::sqrt(2)) / 2;
    const double density = std::exp(-t * t / 2) / std::sqrt(8 * std::atan(1));
    const Evaluation probit = term({"probit"}, t);
    check_near(probit.loss / -(t > 0 ? std::log1p(-above) : std::log(below)), 1, 1e-12);
    check_near(probit.slope[1] * below / density, -1, 1e-12);
    const Evaluation quantile = term({.name = "quantile", .parameter = 0.5, .width = 2}, 1 + 2 * t);
    check_near(quantile.loss, 2 * (t * (below - 0.5) + density - 1 / std::sqrt(8 * std::atan(1))), 1e-14);
    check_near(quantile.slope[1], below - 0.5, 1e-15);
    check_near(2 * quantile.curvature[1] / density, 1, 1e-12);
  }
}

TEST(the_least_value_of_a_loss_is_zero) {
  for_every_loss([](const Subject& f) {
    const Evaluation best = f.at(f.sample.perfect);
    check(best.loss >= 0);
    check_near(best.loss, 0, 1e-13);
    check_near(best.slope, Vector(f.size()), 1e-13);
    // A smoothed quantile other than the median is least beside b.
    if (f.response.is(Family::Target::survival) || f.sample.name == "quantile") return;
    for (Index i = 0; i < kLossRows; ++i) check_near(f.loss.deviation(i, best.u.data()), 0, 1e-14);
  });
}

TEST(a_row_without_weight_may_have_any_predictor) {
  for_every_loss([](const Subject& f) {
    const Evaluation here = f.at(f.u);
    for (const double wild : {-1e4, 1e4}) {
      Vector v = f.u;
      for (Index p = 0; p < f.size(); ++p) v[p] = f.w[p % kLossRows] == 0 ? wild : v[p];
      const Evaluation there = f.at(v);
      check_near(there.loss, here.loss, 1e-14);
      check_near(there.slope, here.slope, 1e-14);
      check_near(f.loss.scaling_gap(f.terms(), there, 0.7), f.loss.scaling_gap(f.terms(), here, 0.7), 1e-14);
    }
  });
}

// f(u) + f*(y) - y'u is the greatest f(u) - f(v) + y'(v - u), so any v gives a lower bound on it.
TEST(the_scaling_gap_bounds_the_fenchel_young_term) {
  for_every_loss([](const Subject& f) {
    const Evaluation here = f.at(f.u);
    for (const double s : {0.0, 0.3, 0.8, 0.99, 0.9999}) {
      Vector y = here.slope;
      for (double& value : y) value *= s;
      const Evaluation there = f.descend(y, false);
      double term = here.loss - there.loss;
      for (Index p = 0; p < f.size(); ++p) term += y[p] * (there.u[p] - f.u[p]);
      const double gap = f.loss.scaling_gap(f.terms(), here, s);
      check(term > 0 && gap < kInfinity);
      check_at_most(term, gap, 1e-12);
      if (f.loss.quadratic()) check_near(term / gap, 1, 1e-5);
    }
    check_near(f.loss.scaling_gap(f.terms(), here, 1), 0, 0);
  });
}

// A balanced dual point's gap is at least what the best intercepts gain.
TEST(the_balance_covers_what_intercepts_can_gain_and_vanishes_at_the_best) {
  for_every_loss([](const Subject& f) {
    const Evaluation here = f.at(f.u);
    const Evaluation best = f.descend(Vector(f.size()), true);
    const Balance balance = f.loss.balance(here);
    check_at_most(here.loss - best.loss,
                  f.loss.scaling_gap(f.terms(), here, 1 - balance.shrink) + balance.cost, 1e-12);
    const Vector sums = f.sums_by_output(here.slope);
    const double square = std::inner_product(sums.begin(), sums.end(), sums.begin(), 0.0);
    check_at_most(std::sqrt(square / std::accumulate(f.w.begin(), f.w.end(), 0.0)), balance.distance, 1e-12);
    const Balance left = f.loss.balance(best);
    check_near(left.distance + left.shrink + left.cost, 0, 1e-4);
  });
}

}  // namespace
}  // namespace fpa::test
