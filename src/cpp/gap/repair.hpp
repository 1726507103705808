// Dual points for the constraints that scaling cannot meet.
//
// The gradient on an unpenalised column must be zero, and one on a column with a tiny penalty must be right
// to more digits than a product has. So the loss is minimised over a Face of such columns, with their penalty
// replaced by a tangent, which lies under it. The slope there is the dual point.
#pragma once

#include <functional>
#include <optional>

#include "gap/face.hpp"

namespace fpa {

/// Minimises V over the given blocks and the intercept, to rounding. Collective.
using Polisher = std::function<void(std::span<const Index> blocks, double c, Point& point)>;

/// One per model: it keeps the last face. Every method is collective.
class Repair {
 public:
  /// Which columns the face holds, but for those that rest on a bound.
  enum class Scope : std::uint8_t {
    unpenalised,
    support,   ///< Those too that are not zero. One process only.
    doubtful,  ///< And those whose rounding is not small beside their penalty. One process only.
  };

  struct Dual {
    Doubt doubt;
    std::vector<bool> exact;  ///< by column: the doubt does not touch its term, as on the face
  };

  Repair(const LinearModel& model, Polisher polish) : model_(model), polish_(std::move(polish)) {}

  /// The blocks with no penalty at this level, but for the intercepts.
  [[nodiscard]] std::vector<Index> unpenalised(double c) const;
  /// Whether a face can hold all those.
  [[nodiscard]] bool can_prove(std::span<const Index> blocks) const;

  /// For a quadratic loss with no bounds: the dual point nearest the slope.
  std::optional<Dual> project(const Point& point, double c);
  /// Moves the point, perhaps out of the bounds, to one whose slope is a dual point, and writes its gradient.
  std::optional<Dual> relax(Point& point, double c, Scope scope, std::vector<double>& gradient);
  /// Lowers V by steps towards the minima over faces. Returns whether it did.
  bool descend(Point& point, double c, Scope scope);

  /// V, and what the rounding of u may hide of it.
  struct Objective {
    double value;
    double rounding;
  };
  [[nodiscard]] Objective objective(const Point& point, double c) const;
  /// The second of those, given the size sum_j |x_j| |a_j| of the terms of u and the slope's dual norm.
  [[nodiscard]] double rounding_of_objective(double terms, double slopes) const;

 private:
  struct Choice {
    std::vector<Index> columns;
    std::vector<double> pulls;
    std::vector<double> floors;  // the penalty is smooth between these two
    std::vector<double> ceilings;
  };

  [[nodiscard]] Choice choose(const Point& point, double c, Scope scope) const;
  [[nodiscard]] bool affordable(std::span<const Index> columns) const;
  Face* face_of(const Choice& choice);
  [[nodiscard]] Dual dual_of(const Doubt& doubt) const;

  const LinearModel& model_;
  Polisher polish_;
  std::optional<Face> face_;
};

}  // namespace fpa
