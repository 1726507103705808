// Step S.3 of "auto": the gradient outside the working set, and the choice of the next set.
//
// Most blocks are zero and far from moving, which an old or sketched gradient, the "reference", and a bound
// on its error can prove. Only the blocks that the bound leaves open are read from A.
#pragma once

#include <span>
#include <vector>

#include "design/sketch.hpp"
#include "penalty/working_set.hpp"
#include "smooth/linear_model.hpp"

namespace fpa {

/// Only the constructor and choose() are collective.
class Screen {
 public:
  /// Starts with the gradient at the model's origin.
  explicit Screen(const LinearModel& model);

  /// By column. Only its entries on examined() count. The caller keeps those on the working set exact.
  [[nodiscard]] std::span<double> gradient() { return gradient_; }

  /// Looks outside the set, which must hold the support, for blocks that want to move. Returns whether
  /// the list is complete: every other block is proven to stay at zero. An `inexact` review is content with
  /// the likely change of the gradient in place of its bound.
  bool review(const Point& point, const WorkingSet& set, double c, bool inexact);
  /// Whether the last review found too many blocks in doubt to read them, and so read only the worst.
  [[nodiscard]] bool crowded() const { return ranked_; }
  /// Makes it complete, after a review of the same point.
  void complete(const Point& point, const WorkingSet& set);

  /// The set's blocks and those that were found to want to move.
  [[nodiscard]] std::span<const Index> examined() const { return examined_; }

  struct Choice {
    WorkingSet set;
    Index support = 0;    ///< blocks that are not zero
    Index newcomers = 0;  ///< blocks outside the old set that want to move, roughly if they are many
  };

  /// After a review: the support, the unpenalised blocks, and the blocks that are furthest beyond moving or
  /// nearest to it, among those of all ranks. Makes the gradient exact on them.
  Choice choose(const Point& point, const WorkingSet& old);

  /// Call when the set has changed by other means than choose().
  void forget_set() { c_ = kNaN; }

  /// The work of a review that has to pass over A or its sketch.
  [[nodiscard]] double pass_work() const;

 private:
  struct Candidate {
    double score;  // the excess of the gradient, per unit of the columns' norm
    Index block;
  };

  void pass(const Point& point, bool sketched);

  void find_excess(const WorkingSet& set);
  bool select(double sketch_share, double norm_share, std::span<const double> norms, Index limit,
              std::vector<Index>& out);

  void read(const Point& point, std::span<const Index> blocks);
  void examine(const Point& point, const WorkingSet& set, std::vector<Index> blocks);
  void rank(const WorkingSet& set);
  [[nodiscard]] Index most_entering(Index support) const;
  Index keep_best(Index count);
  [[nodiscard]] std::span<const double> ranking_norms() const {
    return centred_norms_.empty() ? norms_ : centred_norms_;
  }

  const LinearModel& model_;
  double all_columns_;  // of all ranks
  double all_blocks_;
  double unweighted_;  // blocks, which are always in the set, and say nothing of how fast it should grow
  bool sparse_;        // on any rank
  double c_ = kNaN;
  std::vector<double> gradient_;

  std::vector<double> reference_slope_;
  std::vector<double> reference_;
  Sketch::Error error_;  // of the reference
  bool current_ = true;  // the reference is of the point under review

  // By block.
  std::vector<double> excess_;  // of the reference; -infinity in the set
  double bar_ = 0;              // the true excess is that less this, since c has changed
  std::vector<double> norms_;
  std::vector<double> centred_norms_;  // with an intercept
  std::vector<double> coarseness_;     // with a sketch

  Buffer<Index> selected_;
  std::vector<Index> found_;  // outside the set, with an exact gradient; ascending
  std::vector<Index> examined_;
  std::vector<Candidate> candidates_;
  Index newcomers_ = 0;
  bool ranked_ = false;
};

}  // namespace fpa
