// Dual points for the constraints that scaling cannot meet.
//
// The gradient on an unpenalised column must be zero, and one on a column with a tiny penalty must be right
// to more digits than a product has. So the loss is minimised over the Subspace of such columns, with their
// penalty replaced by a tangent, which lies under it. The slope there is the dual point.
#pragma once

#include <functional>
#include <optional>

#include "smooth/subspace.hpp"

namespace fpa {

/// Minimises V over the given blocks and the intercept, to rounding. Collective.
using Polisher = std::function<void(std::span<const Index> blocks, double c, Point& point)>;

/// What is known of a dual point that is near a slope.
struct DualPoint {
  DualError error;
  std::vector<bool> exact{};  ///< By column, or empty: the error does not touch its term.
};

/// One per model: it keeps the last subspace. Every method is collective.
class FreeSubspace {
 public:
  /// Which columns it holds, but for those that rest on a bound.
  enum class Scope : std::uint8_t {
    unpenalised,
    support,  ///< Those too that are not zero. One process only.
    rounded,  ///< And those whose gradient's rounding is not small beside their penalty. One process only.
  };

  /// A point, perhaps out of the bounds, whose slope is a dual point.
  struct Minimum {
    Point point;
    std::vector<double> gradient{};
    DualPoint dual{};
  };

  FreeSubspace(const LinearModel& model, Polisher polish) : model_(model), polish_(std::move(polish)) {}

  /// Whether it can hold all columns that have no penalty at this level.
  bool can_prove(double c);
  /// Whether it can, and many of them are disjoint, as a factor's dummies are. Then its Newton steps are the
  /// quickest way to solve them.
  bool holds_factor(double c);

  /// For a quadratic loss with no bounds: the dual point nearest the slope.
  std::optional<DualPoint> project(const Point& point, double c);
  std::optional<Minimum> minimum(const Point& from, double c, Scope scope);
  /// A feasible point with a lower V, if steps towards such minima find one.
  std::optional<Point> lower_point(const Point& from, double c, Scope scope);

 private:
  struct Choice {
    std::vector<Index> columns;
    std::vector<BlockPenalty::Piece> pieces;
    Index unpenalised = 0;  // those come first

    [[nodiscard]] std::vector<double> slopes() const;
    [[nodiscard]] Choice without(const std::vector<bool>& stopped) const;
  };
  struct Census {  // of the unpenalised columns
    double count = 0;
    bool provable = true;
    bool sparse = false;
  };

  const Census& census(double c);
  [[nodiscard]] Choice choose(const Point& point, double c, Scope scope) const;
  Subspace* subspace_of(const Choice& choice, double c);
  [[nodiscard]] DualPoint dual_of(const DualError& error) const;
  void exempt_resting(Minimum& minimum, double c) const;
  double step_towards(const Point& target, const Choice& choice, double c, Point& point,
                      std::vector<bool>& stopped);

  const LinearModel& model_;
  Polisher polish_;
  std::array<std::optional<Census>, 2> censuses_;  // at c = 0, and at any other
  std::optional<Subspace> subspace_;
};

}  // namespace fpa
