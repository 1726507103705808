// Step S.2 of "auto": the selected blocks are solved jointly and inexactly, on a second-order model of F.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "penalty/working_set.hpp"
#include "smooth/linear_model.hpp"

namespace fpa {

/// How far to reduce the violation of the optimality conditions, as a share of what it is now: to `least`
/// in any case, and on towards `most` until `work` is spent.
struct Effort {
  double least;
  double most;
  double work;
  double outlook = 0;  ///< the logarithm of the reduction that this model is likely to be asked for in all
};

struct Proposal {
  std::vector<double> z;    ///< on the set
  double intercept = 0;     ///< this rank's part of its change
  double reduction = 1;     ///< of the violation, in the model
  std::vector<double> g{};  ///< the model's gradient at z, if it holds a matrix
};

/// Keeps its model from one call to the next. Every method is collective.
class Subproblem {
 public:
  /// How the model holds the Hessian.
  enum class Form : std::uint8_t {
    narrow,   ///< as columns in 16 bits or float, without a Coupling between rows
    precise,  ///< the same in double
    matrix,   ///< entry by entry, which makes sweeps nearly free
  };

  /// The form that suits this set. Not narrow if `precise`.
  static Form form_for(const LinearModel& model, const WorkingSet& set, bool precise);
  static std::unique_ptr<Subproblem> make(const LinearModel& model, Form form, bool precise);
  virtual ~Subproblem() = default;

  /// Takes new second derivatives of the loss, one per row, at this point.
  virtual void set_curvature(std::span<const double> curvature, const Point& point) = 0;
  [[nodiscard]] virtual std::span<const double> curvature() const = 0;

  /// x and the gradient g of F are on the set, and `intercept_gradient` is F's derivative in the intercept.
  /// `violation` is about the size of the first steps' images. No coordinate by itself moves its rows'
  /// predictions by much more than `trust_radius`.
  virtual Proposal solve(const WorkingSet& set, std::span<const double> x, std::span<const double> g,
                         double intercept_gradient, double violation, double trust_radius, Effort effort) = 0;

 protected:
  /// On the model's own matrix and features, or on copies with another runtime. Then the caller must
  /// confine().
  static std::unique_ptr<Subproblem> make_on(const LinearModel& model, Matrix& matrix, Matrix& features,
                                             Form form, bool precise);
  /// Whether a set of this size and so many entries is worth the Hessian with the loss's Coupling.
  static bool couples(const LinearModel& model, Index size, double entries);
  /// Tightens the bounds on the set to the `trust_radius` of solve().
  static void confine(const LinearModel& model, const WorkingSet& set, std::span<const double> x,
                      double trust_radius, std::span<double> lower, std::span<double> upper);
};

}  // namespace fpa
