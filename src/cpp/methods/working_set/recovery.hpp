// What the working-set method does when its steps are not enough: where they creep, among nearly
// dependent columns, and where rounding defeats the sweeps or the proof. Most runs never need it.
#pragma once

#include "methods/working_set/stopping.hpp"

namespace fpa {

/// Serves one level at a time. A method that returns true has changed the iterate or the bound, so the caller
/// must measure again. Every method is collective.
class Recovery {
 public:
  explicit Recovery(FreeSubspace& free) : free_(free) {}

  /// Takes the first figures of a level.
  void begin(const Progress& figures);
  /// Whether there has been trouble, so that every point should be proved as far as it can be.
  [[nodiscard]] bool wary() const { return level_.fruitless > 0 || level_.hidden; }

  /// Before each step. In a long run it tries moves that the steps cannot make.
  bool help(Iterate& iterate, StoppingRule& rule);
  /// After each measurement. It acts if the proof shows that the gradient hides a direction.
  bool correct(Iterate& iterate, StoppingRule& rule);

  /// Takes the figures of a point that has not passed. Returns whether the steps have stopped gaining.
  bool stalls(const Progress& figures, double tol);
  /// Lowers V and raises the bound by the slow means that rounding does not defeat. It gives up after a few
  /// calls.
  bool rescue(Iterate& iterate, StoppingRule& rule);

 private:
  struct Level {
    Progress best;
    Progress milestone;  // the best, some iterations ago
    int since_milestone = 0;
    int fruitless = 0;  // iterations in a row
    int rescues = 0;
    bool hidden = false;  // unpenalised columns hide a direction from the Newton steps
  };

  bool double_last_stretch(Iterate& iterate);
  bool descend_unpenalised(Iterate& iterate);

  FreeSubspace& free_;
  Level level_;
  Waypoint earlier_;  // where the last stretch began
};

}  // namespace fpa
