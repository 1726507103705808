// One pass over the blocks of rows, for many fits at once. All that it returns adds up over blocks, and
// nothing else in the engine sees a row.
#pragma once

#include <memory>
#include <span>

#include "loss/family.hpp"
#include "runtime/runtime.hpp"
#include "tall/layout.hpp"

namespace fpa {

/// Which rows count, beside their sample weights.
struct Weighting {
  static constexpr std::int32_t kNone = -1;

  std::int32_t without = kNone;  ///< a set
  std::int32_t only = kNone;
  const float* counts = nullptr;  ///< by row of the data

  bool operator==(const Weighting&) const = default;
};

/// Sums of products of slots, as in Layout::offsets: one triangle for each set, or one for all rows.
struct Triangles {
  Index sets = 1;
  Buffer<double> values;
};

/// A vector of coefficients, and what a pass finds there.
struct Probe {
  std::vector<double> x;  ///< by slot
  Weighting rows{};
  bool wants_loss = true;
  bool wants_gradient = true;
  Index hessian_sets = 0;  ///< 0: no Hessian is wanted. Else 1, or Pass::hessian_sets().
  /// For Cox's loss, and the same for a whole group: the loss is what `rows` add to that of these rows.
  std::optional<Weighting> beside{};

  double loss = kNaN;
  std::vector<double> gradient{};
  /// With the gradient, unless the loss is quadratic: the Hessian's diagonal, but 0 for most dense columns.
  std::vector<double> diagonal{};
  double slope_size = 0;    ///< sum |w loss'|
  double slope_square = 0;  ///< sum w loss'^2
  /// The most that a row's predictor differs from the first probe's of its group; or less, if no curvature
  /// has fallen from there by more than such a move allows. See Bending.
  double distance = 0;
  double range = 0;  ///< of the predictors, for Cox's loss
  Triangles hessian{};
};

/// At most kFitLanes probes, which share the vectors of a pass.
struct LaneGroup {
  std::vector<Probe*> probes{};
  bool measures_distance = false;
};

/// By slot, over some rows: sum w a, sum w a^2; and over all rows, the greatest |a|, and that of a typical
/// non-zero.
struct SlotMoments {
  std::vector<double> sums;
  std::vector<double> squares;
  std::vector<double> peaks{};
  std::vector<double> typical{};
};

/// Each method reads all blocks once. It returns false, or nothing, if the deadline passes first. A loss that
/// has no term for each entry of u has a subclass.
class Pass {
 public:
  /// The arguments must outlive it.
  Pass(const BlockSource& source, const Family& family, const LossFunction& loss, Runtime& runtime,
       Index outputs = 1);
  Pass(const Pass&) = delete;
  Pass& operator=(const Pass&) = delete;
  virtual ~Pass() = default;

  virtual bool evaluate(std::span<const LaneGroup> groups);
  /// The Hessian of least squares.
  std::optional<Triangles> gram(const Weighting& rows, Index sets);
  virtual std::vector<SlotMoments> moments(std::span<const Weighting> weightings);
  /// Writes the groups' predictors, the first `lanes` for each row of the data. Each has the rows of its
  /// first probe, which no other has. Outputs follow each other.
  virtual bool predict(std::span<const LaneGroup> groups, double* u, Index lanes);

  /// The share of the product of two vectors' norms by which a sum of their products errs.
  [[nodiscard]] virtual double rounding() const;
  /// The same for a Hessian's entry, and the roots of its two diagonal ones.
  [[nodiscard]] virtual double hessian_rounding() const { return rounding(); }
  /// The most sets that a Hessian can be summed by, or 0.
  [[nodiscard]] virtual Index hessian_sets() const { return source.sorted_sets; }
  /// Of so many lanes, and of one Hessian. See Progress::work.
  [[nodiscard]] virtual double group_work(Index lanes) const;
  [[nodiscard]] virtual double hessian_work() const;

  const BlockSource& source;
  const Layout layout;  ///< of the probes: the source's, for each output
  Runtime& runtime;
  double deadline = runtime.options.time_limit;  ///< on the runtime's clock
  Index count = 0;                               ///< of passes so far

 protected:
  struct Tile;
  struct Group;
  struct Scratch;
  using Body = FunctionRef<void(const Tile&, Scratch&, std::span<const Buffer<double>> sums)>;
  /// An array that each thread adds to. Its last `peaks` entries are maxima.
  struct Sum {
    Index size;
    Index peaks = 0;
  };

  std::optional<std::vector<Buffer<double>>> run(std::span<const Sum> sums, double work, Body body);
  void add_products(const Tile& tile, Scratch& scratch, Index sets, double* triangles) const;
  [[nodiscard]] bool has_rare_slots() const {
    return source.layout.dense < source.layout.size() || !rare_dense_.empty();
  }

  /// The dense slots that a few rows make up, as a standardised dummy's do. moments() finds them.
  std::vector<Index> rare_dense_;

 private:
  void evaluate_tile(const Group& group, const Tile& tile, Scratch& scratch,
                     const Buffer<double>*& sums) const;

  const Family& family_;
  const LossFunction& loss_;
  bool sums_diagonals_;
};

}  // namespace fpa
