// What a path asks of a method at one level.
#pragma once

#include "fpa/run.hpp"

namespace fpa {

struct Run {
  double c;
  Callback callback{};
  double since = 0;  ///< on the runtime's clock
  Index runs_to_come = 0;
  bool fold = false;     ///< The rows are not the user's choice, and may lack a class.
  bool inexact = false;  ///< Options::tol is only aimed at, and the gap is a guess.
  bool gives_x = true;   ///< If not, the result may lack x and the intercept.
  double slack = 1;      ///< An inexact run aims at this many times tol.
};

}  // namespace fpa
