// The paths that have one penalty. They keep to about the same level, and share Hessians that are taken on
// all rows. If the first is the proved path on all rows, it is the *guide*: it goes ahead, and the inexact
// ones follow its trail.
#pragma once

#include <list>

#include "tall/lane_path.hpp"

namespace fpa {

class PathFamily {
 public:
  /// What a member does before the next pass. See LanePath::propose.
  struct Turn {
    const SummedHessian* hessian;  ///< to change to, or null
    Index lanes;
    Index depth;
  };

  /// Leaves the members that take part in the next pass, as far as there is room, and returns whether there
  /// are any. The first starts from `start`, and the others from its first fit.
  bool admit(std::span<const double> start, Index& room);
  /// One for each member.
  std::vector<Turn> plan_turns(const Layout& layout, Runtime& runtime);

  [[nodiscard]] bool has_hessian() const { return !hessians_.empty(); }
  void add(std::shared_ptr<const SummedHessian> hessian) { hessians_.push_back({std::move(hessian)}); }

  std::vector<LanePath*> members;

 private:
  struct Shared {
    std::shared_ptr<const SummedHessian> sums;
    std::unique_ptr<Arrow> on_all_rows{};
    Misses misses{};
  };

  [[nodiscard]] bool follows(const LanePath& path) const;
  Shared& nearest_to(Index level);
  void find_misses(Shared& hessian, Range levels, const Layout& layout, Runtime& runtime) const;
  void forget_before(Index level);

  LanePath* guide_ = nullptr;
  std::list<Shared> hessians_;
};

}  // namespace fpa
