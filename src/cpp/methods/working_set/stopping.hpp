// When the working-set method may stop, and how far it has still to go.
#pragma once

#include "gap/duality_gap.hpp"
#include "methods/working_set/iterate.hpp"

namespace fpa {

/// A stationarity under this is rounding.
inline constexpr double kSettledStationarity = 1e-12;

/// How much a measurement may cost.
enum class Rigour : std::uint8_t {
  estimate,  ///< A step will follow anyway, unless the point is settled.
  usual,     ///< Prove the point if it may pass.
  last,      ///< Prove all that can be proved.
};

/// One per level. Every method is collective.
class StoppingRule {
 public:
  StoppingRule(const LinearModel& model, double c, double tol, FreeSubspace& free)
      : gap_(model, c, tol, free) {}
  virtual ~StoppingRule() = default;

  /// Reviews the blocks outside the set, and sets the objective, the gap and the stationarity.
  virtual void measure(Iterate& iterate, Rigour rigour, Progress& figures) = 0;
  /// The reduction of the violation that the point needs to pass, given the figures of the last measurement.
  [[nodiscard]] virtual double demand(const Progress& figures) const = 0;
  /// Whether those may be returned as they are.
  [[nodiscard]] virtual bool conclusive(const Progress& figures) const = 0;
  /// Null if the rule proves nothing.
  [[nodiscard]] virtual DualityGap* proof() { return nullptr; }

  [[nodiscard]] double tol() const { return gap_.tol(); }
  [[nodiscard]] bool passes(const Progress& figures) const;

 protected:
  /// For a gap of this size, of which this share falls with the square of the violation and the rest with
  /// the violation itself.
  [[nodiscard]] double needed_reduction(const Progress& figures, double gap, double quadratic_share) const;

  DualityGap gap_;
};

/// Stops at a proved gap.
class GapRule final : public StoppingRule {
 public:
  using StoppingRule::StoppingRule;

  void measure(Iterate& iterate, Rigour rigour, Progress& figures) override;
  [[nodiscard]] double demand(const Progress& figures) const override;
  [[nodiscard]] bool conclusive(const Progress& figures) const override { return proved_ && passes(figures); }
  [[nodiscard]] DualityGap* proof() override { return &gap_; }

 private:
  void guess_by_kkt(Iterate& iterate, Progress& figures);

  double guess_ = kInfinity;    // at the gap
  double quadratic_share_ = 0;  // of that guess
  bool proved_ = false;         // the figures come from an exact gradient
};

/// For folds and for stages on the way to a level. It stops at a small weighted KKT residual, which stands in
/// the place of the gap and proves nothing.
class ResidualRule final : public StoppingRule {
 public:
  /// The residual may be `slack` times tol.
  ResidualRule(const LinearModel& model, double c, double tol, FreeSubspace& free, double slack)
      : StoppingRule(model, c, tol, free), slack_(slack) {}

  void measure(Iterate& iterate, Rigour rigour, Progress& figures) override;
  [[nodiscard]] double demand(const Progress& figures) const override {
    return needed_reduction(figures, figures.gap, 0);
  }
  [[nodiscard]] bool conclusive(const Progress& /*figures*/) const override { return true; }

 private:
  double slack_;
};

}  // namespace fpa
