// The variables z of one task, by slot, and their penalty. A slot's coefficient is z times its factor, which
// standardises it on the task's own rows.
#pragma once

#include "penalty/penalty.hpp"
#include "tall/pass.hpp"

namespace fpa {

struct SlotBlock {
  BlockPenalty h;
  const Index* slots;  ///< h.size of them

  void gather(std::span<const double> by_slot, double* out) const {
    for (Index k = 0; k < h.size; ++k) out[k] = by_slot[slots[k]];
  }
};

/// The penalty at one level. A slot that is in no block never moves.
struct SlotPenalty {
  std::vector<SlotBlock> blocks;  ///< Those of the disjoint slots come last.
  Index coupled = 0;              ///< blocks
  Index largest = 1;

  [[nodiscard]] double value(std::span<const double> z) const;
  [[nodiscard]] std::span<const SlotBlock> coupled_blocks() const { return std::span(blocks).first(coupled); }
  [[nodiscard]] std::span<const SlotBlock> disjoint_blocks() const {
    return std::span(blocks).subspan(coupled);
  }
};

class Unknowns {
 public:
  /// The layout and the response must outlive them. l1 and l2 are multiplied by `share`. Several outputs are
  /// classes, whose intercepts matter only as they differ: the first is held at 0.
  Unknowns(const Layout& layout, const Response& response, const Penalty& penalty, bool joint, double share,
           bool standardize, const SlotMoments& moments);
  Unknowns(const Unknowns&) = delete;
  Unknowns& operator=(const Unknowns&) = delete;

  /// False if the moments are not finite, or have lost the digits of a column's spread.
  [[nodiscard]] bool sound() const { return sound_; }
  /// An infinite c holds every penalised block as near zero as its bounds allow.
  [[nodiscard]] SlotPenalty at(double c) const;
  /// Without the blocks of the disjoint slots.
  [[nodiscard]] SlotPenalty coupled_at(double c) const;
  /// c_max times l1_ratio, given the gradient at the fit for an infinite c.
  [[nodiscard]] double dual_norm(std::span<const double> gradient) const;

  /// The feasible point nearest to these coefficients by slot.
  [[nodiscard]] std::vector<double> nearest_to(std::span<const double> x) const;
  /// A bound on the change of any predictor, if each z moves so far.
  [[nodiscard]] double span_of(std::span<const double> moves) const;
  /// For a Probe.
  [[nodiscard]] std::vector<double> coefficients(std::span<const double> z) const;
  /// Sets the sparse x and the intercepts. Returns how far their rounding moves every predictor, or the
  /// difference of two outputs.
  double to_user(std::span<const double> z, Result& result) const;

  const Layout& layout;
  const Response& response;
  double total_weight;
  std::vector<double> factors;
  std::vector<double> magnitudes;  ///< the root of sum w a^2, for z
  std::vector<double> spreads;     ///< the same square about the mean, if there is an intercept
  std::vector<double> peaks;       ///< of |a|, for z
  std::vector<double> typical;

 private:
  void add_blocks(double c, std::span<const Index> blocks, SlotPenalty& level) const;

  const Penalty& given_;
  Penalty penalty_;
  std::vector<Index> slots_;           // by the penalty's position, and then the intercept's
  std::vector<double> nearest_;        // to zero, by position
  std::vector<double> scales_;         // by column
  std::vector<Index> coupled_blocks_;  // of the penalty
  std::vector<Index> disjoint_blocks_;
  bool sound_ = true;
};

/// The coefficients by slot of a sparse result.
std::vector<double> slot_coefficients(const Layout& layout, const Response& response, const Result& result);

}  // namespace fpa
