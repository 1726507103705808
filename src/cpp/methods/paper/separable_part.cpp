#include "methods/paper/separable_part.hpp"

#include "methods/paper/norms.hpp"
#include "methods/paper/sets.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

// Dykstra's method needs some tens, unless the step is long beside the set.
constexpr int kMostAlternations = 10'000;

const Set* find_set(const Problem& problem, Index block) {
  if (problem.sets.empty()) return nullptr;
  const Set& set = problem.sets[problem.sets.size() == 1 ? 0 : block];
  return std::holds_alternative<std::monostate>(set) ? nullptr : &set;
}

void check_sets(const Problem& problem, const Penalty& blocks) {
  if (problem.sets.empty()) return;
  require(!problem.groups.empty(),
          "sets needs groups, to say which coordinates form a block; give all one label for a single set");
  require(problem.sets.size() == 1 || std::ssize(problem.sets) == blocks.blocks(), "sets has ",
          problem.sets.size(), " entries for ", blocks.blocks(), " blocks");
  for (Index i = 0; i < blocks.blocks(); ++i) {
    const Set* set = find_set(problem, i);
    if (!set) continue;
    const BlockPenalty box = blocks.block(i, 0);
    validate(*set, i, box.size);
    for (Index k = 0; k < box.size; ++k) {
      require(box.low(k) == -kInfinity && box.high(k) == kInfinity, "sets: block ", i,
              " has both a set and bounds; give a projection on their intersection instead");
    }
  }
}

}  // namespace

Penalty checked_blocks(const Problem& problem) {
  require(problem.size > 0, "size is ", problem.size, "; it must be > 0");
  require(static_cast<bool>(problem.value), "value is an empty function");
  require(problem.c >= 0 && problem.c < kInfinity, "c is ", problem.c, "; it must be finite and >= 0");
  require(!problem.penalty == !problem.prox, "penalty and prox must be given together");
  require(!problem.penalty || problem.c == 0, "c is ", problem.c,
          ", but the problem has a penalty of its own");
  const auto check_length = [&](const char* name, Index length, bool scalar_allowed) {
    require(length == 0 || length == problem.size || (scalar_allowed && length == 1), name, " has ", length,
            " values, but x has ", problem.size);
  };
  check_length("groups", std::ssize(problem.groups), false);
  check_length("lower", std::ssize(problem.lower), true);
  check_length("upper", std::ssize(problem.upper), true);
  LinearOptions box;
  box.lower = problem.lower;
  box.upper = problem.upper;
  Penalty blocks(problem.size, problem.groups, box);
  check_sets(problem, blocks);
  return blocks;
}

const Set* SeparablePart::set_of(Index block) const { return find_set(problem_, block); }

void SeparablePart::scatter(Index block, std::span<const double> part, std::span<double> whole) const {
  for (Index k = 0; k < std::ssize(part); ++k) whole[blocks_.column(blocks_.start(block) + k)] = part[k];
}

double SeparablePart::value(std::span<const double> x) const {
  if (!problem_.penalty) return c_ > 0 ? blocks_.value(x, c_) : 0;
  double sum = 0;
  std::vector<double> part;
  for (Index i = 0; i < blocks_.blocks(); ++i) {
    part.resize(blocks_.start(i + 1) - blocks_.start(i));
    blocks_.gather(i, x.data(), part.data());
    sum += problem_.penalty(i, part);
  }
  return sum;
}

void SeparablePart::project(std::span<double> x) const {
  std::vector<double> part;
  for (Index i = 0; i < blocks_.blocks(); ++i) {
    part.resize(blocks_.start(i + 1) - blocks_.start(i));
    blocks_.gather(i, x.data(), part.data());
    project(i, part);
    scatter(i, part, x);
  }
}

void SeparablePart::project(Index block, std::span<double> v) const {
  if (const Set* set = set_of(block)) return fpa::project(*set, v);
  const BlockPenalty box = blocks_.block(block, 0);
  for (Index k = 0; k < box.size; ++k) v[k] = box.clip(k, v[k]);
}

void SeparablePart::prox(std::span<const double> x, std::span<const double> g, double curvature,
                         std::span<double> z) const {
  std::vector<double> x_i, g_i, z_i;
  for (Index i = 0; i < blocks_.blocks(); ++i) {
    for (auto* part : {&x_i, &g_i, &z_i}) part->resize(blocks_.start(i + 1) - blocks_.start(i));
    blocks_.gather(i, x.data(), x_i.data());
    blocks_.gather(i, g.data(), g_i.data());
    prox(i, x_i, g_i, curvature, z_i);
    scatter(i, z_i, z);
  }
}

void SeparablePart::prox(Index block, std::span<const double> x, std::span<const double> g, double curvature,
                         std::span<double> z) const {
  const Set* set = set_of(block);
  if (!set && c_ > 0) {
    diagonal_.assign(x.size(), curvature);
    return blocks_.block(block, c_).prox(x.data(), g.data(), diagonal_.data(), z.data());
  }
  for (std::size_t k = 0; k < x.size(); ++k) z[k] = x[k] - g[k] / curvature;
  if (problem_.prox || c_ > 0) {
    // The prox of the sum is one prox after the other on a line, and for a norm inside a ball about zero.
    const Ball* ball = std::get_if<Ball>(set);
    const bool in_turn = x.size() == 1 || !constrained(block) || (c_ > 0 && ball && ball->center.empty());
    if (!in_turn) return alternate(block, z, 1 / curvature);
    shrink(block, z, 1 / curvature);
  }
  project(block, z);
}

// The prox of g_i alone.
void SeparablePart::shrink(Index block, std::span<double> v, double step) const {
  if (problem_.prox) return problem_.prox(block, v, step);
  const double length = two_norm(v);
  for (double& value : v) value = length > c_ * step ? value * (1 - c_ * step / length) : 0;
}

// The prox of g_i on X_i by Dykstra's method, which ends on a projection so that the result is feasible.
void SeparablePart::alternate(Index block, std::span<double> v, double step) const {
  const std::vector<double> target(v.begin(), v.end());
  std::vector<double> normal(v.size());  // what the last projection took away
  std::vector<double> shrunk(v.size());
  for (int round = 0; round < kMostAlternations; ++round) {
    for (std::size_t k = 0; k < v.size(); ++k) shrunk[k] = target[k] - normal[k];
    shrink(block, shrunk, step);
    for (std::size_t k = 0; k < v.size(); ++k) v[k] = shrunk[k] + normal[k];
    project(block, v);
    if (!all_finite(v) || distance_between(v, shrunk) <= kRounding * (two_norm(target) + two_norm(v))) return;
    for (std::size_t k = 0; k < v.size(); ++k) normal[k] += shrunk[k] - v[k];
  }
}

}  // namespace fpa
