// The contract of BlockPenalty, for every mix of its terms, and how Penalty builds the blocks.
#include "penalty/penalty.hpp"

#include <numeric>

#include "check.hpp"

namespace fpa::test {
namespace {

using Vector = std::vector<double>;

// A block with a feasible point, a gradient and a metric.
struct Block {
  BlockPenalty h;
  Vector x, g, d;

  [[nodiscard]] Vector prox(const Vector& from, const Vector& gradient) const {
    Vector z(h.size, kNaN);
    h.prox(from.data(), gradient.data(), d.data(), z.data());
    return z;
  }

  [[nodiscard]] double value(const Vector& z) const {
    double square = 0;
    double sum = 0;
    for (const double v : z) {
      square += v * v;
      sum += std::abs(v);
    }
    return h.norm * std::sqrt(square) + h.l1 * sum + h.l2 * square;
  }

  // The distance from -gradient to the subdifferential of h at z.
  [[nodiscard]] double violation(const Vector& z, const Vector& gradient) const {
    const double length = std::sqrt(std::inner_product(z.begin(), z.end(), z.begin(), 0.0));
    double distance = 0;
    for (Index j = 0; j < h.size; ++j) {
      const double force = -gradient[j] - 2 * h.l2 * z[j] - (length > 0 ? h.norm * z[j] / length : 0);
      const double least = z[j] == h.low(j) ? -kInfinity : z[j] > 0 ? h.l1 : -h.l1;
      const double most = z[j] == h.high(j) ? kInfinity : z[j] < 0 ? -h.l1 : h.l1;
      distance = std::hypot(distance, force - std::clamp(force, least, most));
    }
    return length > 0 ? distance : std::max(distance - h.norm, 0.0);
  }
};

void for_every_block(FunctionRef<void(const Block&)> body) {
  const std::vector<std::pair<Vector, Vector>> boxes{{},
                                                     {{0, 0, 0, 0}, Vector(4, kInfinity)},
                                                     {{-0.2, -kInfinity, 0, -1}, {0.3, 0, 0, kInfinity}},
                                                     {{0.1, -1, -kInfinity, -2}, {2, 1, kInfinity, -0.3}}};
  unsigned seed = 0;
  for (const auto& [lower, upper] : boxes) {
    for (unsigned terms = 0; terms < 16; ++terms) {
      const auto term = [&](unsigned bit, double value) { return (terms >> bit & 1U) != 0 ? value : 0; };
      BlockPenalty h{term(0, 1) > 0 ? 4 : 1, term(1, 0.7), term(2, 0.3), term(3, 0.4)};
      if (h.size == 1 && h.norm > 0) continue;
      if (!lower.empty()) std::tie(h.lower, h.upper) = std::pair{lower.data(), upper.data()};
      for (int trial = 0; trial < 12; ++trial, seed += 3) {
        Block block{h, random_values(h.size, seed), random_values(h.size, seed + 1),
                    random_values(h.size, seed + 2)};
        for (Index j = 0; j < h.size; ++j) {
          block.x[j] = h.clip(j, trial % 3 == 0 ? 0 : block.x[j]);
          block.g[j] *= trial % 2 == 0 ? 0.5 : 3;
          block.d[j] = std::exp(3 * block.d[j]);
        }
        in_case("seed " + std::to_string(seed), [&] { body(block); });
      }
    }
  }
}

TEST(a_prox_meets_its_optimality_conditions_and_has_no_gap) {
  for_every_block([](const Block& block) {
    const Vector z = block.prox(block.x, block.g);
    Vector gradient = block.g;
    for (Index j = 0; j < block.h.size; ++j) {
      check(z[j] >= block.h.low(j) && z[j] <= block.h.high(j));
      gradient[j] += block.d[j] * (z[j] - block.x[j]);
    }
    check_near(block.violation(z, gradient), 0, 1e-11);
    check_near(block.h.value(z.data()), block.value(z), 1e-14);
    check_near(block.h.change(block.x.data(), z.data()), block.value(z) - block.value(block.x), 1e-13);
    if (block.h.l2 > 0) check_near(block.h.gap(z.data(), gradient.data(), 1), 0, 1e-11);
  });
}

// h(x) + h*(-y) + y'x is the greatest h(x) - h(z) + y'(x - z), which proximal steps approach.
TEST(the_gap_of_a_block_bounds_its_fenchel_young_term) {
  for_every_block([](const Block& block) {
    for (const double share : {1.0, 0.6}) {
      const double s = share * block.h.dual_scale(block.g.data(), false);
      check(s >= 0 && s <= 1);
      Vector y = block.g;
      for (double& value : y) value *= s;
      Block light = block;
      light.d.assign(block.h.size, 0.01);
      Vector z = block.x;
      for (int step = 0; step < 20; ++step) z = light.prox(z, y);
      double term = block.value(block.x) - block.value(z);
      for (Index j = 0; j < block.h.size; ++j) term += y[j] * (block.x[j] - z[j]);
      const double gap = block.h.gap(block.x.data(), block.g.data(), s);
      check_at_most(term, gap, 1e-10);
      if (share < 1 || block.h.l2 > 0) check_near(gap, term, 1e-6);
    }
  });
}

TEST(excess_and_pull_tell_when_a_block_leaves_zero) {
  for_every_block([](const Block& block) {
    const Vector zero(block.h.size);
    if (block.h.clip(0, 0) != 0) return;
    check((block.h.excess(block.g.data()) > 0) == (block.prox(zero, block.g) != zero));
    const double dual_norm = block.h.dual_norm(block.g.data());
    Block held = block;
    held.h.norm = dual_norm * 1.001;
    check(held.prox(zero, block.g) == zero);
    held.h.norm = dual_norm * 0.999;
    check(dual_norm == 0 || held.prox(zero, block.g) != zero);
  });
}

TEST(l1_ratio_splits_the_level_between_the_norm_and_the_ridge) {
  LinearOptions options;
  options.l1_ratio = 0.25;
  options.l1 = 0.1;
  options.l2 = 0.2;
  options.penalty_weight = {2, 0.5};
  const Vector x{3, -2, 4};
  const double rest = 0.1 * 9 + 0.2 * 29;
  const double blocks = 2 * (0.25 * 2 + 0.75 * 4 / 2) + 0.5 * (0.25 * 5 + 0.75 * 25 / 2);
  Penalty penalty(3, std::vector<Index>{7, -1, 7}, options);
  check_near(penalty.value(x, 3), 3 * blocks + rest, 1e-15);
  penalty.adapt(0.9, 1);
  check_near(penalty.value(x, 3), 3 * blocks + 0.9 * rest, 1e-15);
}

// Zhang's MCP, and Fan and Li's SCAD.
double concave_value(const ConcavePenalty& shape, double lambda, double t) {
  const double gamma = shape.gamma;
  t = std::min(t, gamma * lambda);
  if (shape.shape == ConcavePenalty::Shape::mcp) return lambda * t - t * t / (2 * gamma);
  return t <= lambda ? lambda * t : (2 * gamma * lambda * t - t * t - lambda * lambda) / (2 * (gamma - 1));
}

TEST(the_tangent_of_a_concave_penalty_touches_it_and_lies_above_it) {
  constexpr double kLevel = 3;
  constexpr double kStiffness = 8;
  for (const auto shape : {ConcavePenalty::Shape::mcp, ConcavePenalty::Shape::scad}) {
    for (const Vector& direction : {Vector{-1}, Vector{0.6, -0.8}}) {
      LinearOptions options;
      options.penalty = {shape, 3.5};
      options.penalty_weight = {2};
      options.l1_ratio = 0.75;
      Penalty penalty(std::ssize(direction), std::vector<Index>(direction.size() / 2 * 2), options);
      penalty.adapt(1, kStiffness);
      const auto point = [&](double t) {
        Vector x = direction;
        for (double& value : x) value *= t;
        return x;
      };
      const auto expected = [&](double t) {
        const double level = 2 * kLevel;
        return kStiffness * concave_value(*options.penalty, level * 0.75 / kStiffness, t) +
               level * 0.25 * t * t / 2;
      };
      for (const double t : {0.0, 0.3, 0.9, 1.7, 5.0}) {
        penalty.reweight(point(t), kLevel);
        const double height = penalty.concave_rest(0, point(t).data(), kLevel);
        const auto tangent = [&](double v) {
          return penalty.block(0, kLevel).value(point(v).data()) + height;
        };
        check_near(tangent(t), expected(t), 1e-14);
        for (const double v : {0.0, t * 0.999, t + 0.001, 1.0, 9.0}) {
          check_near(penalty.value(point(v), kLevel), expected(v), 1e-14);
          check_at_most(expected(v), tangent(v), 1e-14);
        }
      }
    }
  }
}

TEST(a_penalty_on_several_outputs_joins_or_repeats_its_blocks_and_frees_the_intercepts) {
  LinearOptions options;
  options.upper = {10, 20, 30};
  options.penalty_weight = {2, 0.5};
  const Penalty one(3, std::vector<Index>{7, -1, 7}, options);
  const Vector x{1, 2, -3, 4, 2, -4, 50, 60};  // two outputs of each column, and the intercepts
  check_near(one.for_outputs(2, true, true).value(x, 1), 2 * 5 + 0.5 * 5, 1e-15);
  check_near(one.for_outputs(2, false, true).value(x, 1), 2 * 7 + 0.5 * 3 * std::sqrt(5), 1e-15);
  options.penalty_weight = {1, 2, 3};
  const Penalty single(3, {}, options);
  check_near(single.for_outputs(2, false, true).value(x, 1), 3 + 2 * 7 + 3 * 6, 1e-15);
  for (const Penalty& penalty : {one, single}) {
    for (const bool joint : {false, true}) {
      const Penalty wide = penalty.for_outputs(2, joint, true);
      check(wide.blocks() == penalty.blocks() * (joint ? 1 : 2) + 2);
      for (Index i = 0; i < wide.blocks(); ++i)
        check(wide.block(i, 1).vanishes() == (i + 2 >= wide.blocks()));
      Vector far(8, 99);
      wide.project(far);
      check(far == Vector{10, 10, 20, 20, 30, 30, 99, 99});
    }
  }
}

}  // namespace
}  // namespace fpa::test
