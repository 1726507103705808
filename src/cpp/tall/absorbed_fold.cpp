#include "tall/absorbed_fold.hpp"

#include <numeric>

#include "runtime/sum.hpp"

namespace fpa {
namespace {

// A slot of which the disjoint ones leave less than this share is their combination, and stays where it is.
constexpr double kAbsorbedShare = 1e-11;
// The share of tol that the sums' rounding may take.
constexpr double kAbsorbedRounding = 0.01;
// The model is so small that it is minimised closely: to this share of the root of the loss at the start.
constexpr double kAbsorbedViolation = 1e-9;
// So many disjoint slots are eliminated at once. Their lines stay in the first-level cache.
constexpr Index kAbsorbedRun = 32;

// Adds the sum of the outer products of left[k] and right[k] to a triangle.
void add_outer_products(const Layout& layout, std::span<const double* const> left,
                        std::span<const double* const> right, Triangles& triangle) {
  double factors[kAbsorbedRun];
  for (Index i = 0; i < layout.size(); ++i) {
    for (std::size_t k = 0; k < left.size(); ++k) factors[k] = left[k][i];
    kernels().f64.combine({nullptr, 0, std::ssize(right), i + 1, right.data()}, factors,
                          &triangle.values[layout.offsets[i]]);
  }
}

}  // namespace

bool AbsorbedFold::suits(const Unknowns& unknowns) {
  const Index disjoint = unknowns.layout.size() - unknowns.layout.coupled;
  return disjoint > 0 &&
         disjoint == std::ranges::count_if(unknowns.at(1).disjoint_blocks(), [](const auto& own) {
           return own.h.vanishes() && !own.h.bounded(0);
         });
}

AbsorbedFold::AbsorbedFold(const Unknowns& unknowns, const Triangles& gram, Index set) : unknowns_(unknowns) {
  const Layout& layout = unknowns.layout;
  const Index width = layout.coupled;
  coupled_.head = layout.head;
  coupled_.dense = coupled_.coupled = width;
  coupled_.centres.resize(width);
  coupled_.set_offsets();
  Triangles training{1, Buffer<double>(coupled_.area())};
  held_out_.values.reserve(coupled_.area());
  const auto entry = [&](Index i, Index j) -> double& {
    return training.values[coupled_.offsets[std::max(i, j)] + std::min(i, j)];
  };
  std::vector<double> squares(width);
  for (Index slot = 0; slot < width; ++slot) {
    squares[slot] = TriangleView(layout, gram, set).row(slot, slot + 1, &entry(slot, 0));
    std::copy_n(&gram.values[set * layout.area() + layout.offsets[slot]], slot + 1,
                &held_out_.values[coupled_.offsets[slot]]);
  }
  eliminate(gram, set, training);
  for (Index slot = 0; slot < width; ++slot) {
    if (entry(slot, slot) > kAbsorbedShare * squares[slot]) continue;
    for (Index other = 0; other < width; ++other) entry(slot, other) = 0;
  }
  model_ = std::make_unique<QuadraticModel>(
      Arrow({coupled_, training, Weighting::kNone}, 1, std::span(unknowns.factors).first(width), {}),
      serial_.runtime);
  std::vector<double> start = unknowns.nearest_to(std::vector<double>(layout.size()));
  start.resize(width);
  std::vector<double> gradient(width);
  model_->hessian.add_times(start, gradient);
  model_->move_to(start, gradient);
}

// A disjoint slot has the products B with the coupled ones, and D with itself; on the held-out rows, b and d.
// Its response is t = -B / D. The training loss gains t B', and the held-out one t g' + g t' for
// g = b + d t / 2.
void AbsorbedFold::eliminate(const Triangles& gram, Index set, Triangles& training) {
  const Layout& layout = unknowns_.layout;
  const Index width = layout.coupled;
  const TriangleView sums(layout, gram, set);
  responses_.reserve((layout.size() - width) * width);
  std::vector<double> lines(2 * kAbsorbedRun * width);
  std::array<std::vector<const double*>, 4> run;
  auto& [responses, products, scored, mixed] = run;
  for (Index first = width; first < layout.size(); first += kAbsorbedRun) {
    for (auto& list : run) list.clear();
    for (Index slot = first; slot < std::min(first + kAbsorbedRun, layout.size()); ++slot) {
      double* t = &responses_[(slot - width) * width];
      double* own = &lines[2 * (slot - first) * width];
      double* g = own + width;
      const double square = sums.row(slot, width, own);
      const double factor = square > 0 ? -1 / square : 0;
      const double* held = &gram.values[set * layout.area() + layout.offsets[slot]];
      for_entries({0, width}, [=](Index j) {
        t[j] = factor * own[j];
        g[j] = held[j] + held[width] * t[j] / 2;
      });
      responses.push_back(t);
      products.push_back(own);
      if (held[width] == 0) continue;
      scored.push_back(t);
      mixed.push_back(g);
    }
    add_outer_products(coupled_, responses, products, training);
    add_outer_products(coupled_, scored, mixed, held_out_);
    add_outer_products(coupled_, mixed, scored, held_out_);
  }
  serial_.runtime.work += static_cast<double>(layout.area() * (2 * gram.sets + width)) / 2;
}

std::optional<AbsorbedFold::Losses> AbsorbedFold::solve(double c, double tol, double rounding) {
  const std::vector<double>& z = model_->z;
  const auto loss = [&] { return std::inner_product(z.begin(), z.end(), model_->q.begin(), 0.0) / 2; };
  if (!model_->minimise(unknowns_.coupled_at(c), kAbsorbedViolation * std::sqrt(loss()))) return {};
  double squares = 0;  // the rounding of a sum is about that of its terms' squares
  for (std::size_t slot = 0; slot < z.size(); ++slot)
    squares += std::pow(z[slot] * unknowns_.magnitudes[slot], 2);
  // An absorbed b has lost its curvature.
  const bool exact = model_->hessian.diagonal[Layout::kResponse] == 1;
  if (exact || !(rounding * squares <= kAbsorbedRounding * tol * loss())) return {};
  fits_.push_back(z);
  std::vector<double> v = unknowns_.coefficients(z);
  v[Layout::kResponse] = -1;
  return Losses{loss(), half_square(coupled_, held_out_, 0, v).first};
}

void AbsorbedFold::recover(Index level, Result& result) const {
  const Index width = coupled_.size();
  std::vector<double> z = fits_[level];
  std::vector<double> v = unknowns_.coefficients(z);
  v[Layout::kResponse] = -1;
  z.resize(unknowns_.layout.size());
  kernels().f64.dots({responses_.data(), width, std::ssize(z) - width, width}, v.data(), &z[width]);
  for (Index slot = width; slot < std::ssize(z); ++slot)
    z[slot] = unknowns_.factors[slot] > 0 ? z[slot] / unknowns_.factors[slot] : 0;
  unknowns_.to_user(z, result);
}

}  // namespace fpa
