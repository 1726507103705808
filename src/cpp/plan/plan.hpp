// Which of its routes a call takes. make_plan() chooses, once, before any fit. All else reads the Plan.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "fpa/run.hpp"

namespace fpa {

enum class Route : std::uint8_t {
  named,     ///< The method that the user named, and not "auto".
  exact,     ///< The working-set method, taken on to rounding.
  sweeps,    ///< The working-set method, by sweeps over copies of the set's columns.
  sketch,    ///< The same, with the other columns screened on an 8-bit copy of A.
  lockstep,  ///< As sweeps, with the folds side by side: see methods/lockstep.
  gram,      ///< The working-set method, with the set's Hessian held as a matrix.
  reduced,   ///< Least squares on the Cholesky factor of its Gram matrix.
  lanes,     ///< The tall engine: many fits to each pass over the rows.
  network,   ///< As sweeps, and once they prove slow, by a sparse Hessian and factor if those stay sparse.
  homotopy,  ///< Newton steps on the support, with one factor for a whole path: see methods/homotopy.
};

/// Throws for a name that is not that of a route of "auto".
Route find_route(std::string_view name);

/// All that the choice depends on.
struct Outline {
  Index rows = 0;
  Index columns = 0;   ///< over all ranks
  double entries = 0;  ///< stored, likewise
  bool alone = true;   ///< on one rank
  bool automatic = true;
  bool many = false;  ///< levels

  Index outputs = 1;
  bool quadratic = false;  ///< Least squares.
  bool coupled = false;    ///< The loss's Hessian in u is not diagonal.
  bool separable = false;  ///< The penalty has no groups.
  bool intercept = false;
  bool standardize = false;
  bool by_lanes = false;  ///< The tall engine knows the loss and the penalty.
  Index max_iter = 0;

  /// What the tall engine finds when it reads A. Until then, a plan hopes for the best.
  struct Rows {
    Index coupled;  ///< columns; see tall/layout.hpp
    double entries;
  };
  std::optional<Rows> read{};

  /// For tests: taken whatever the shape, if it can solve the problem at all.
  std::optional<Route> forced{};
};

/// The flags are for the working-set method, also where it only stands by for another route.
struct Plan {
  Route route = Route::named;
  Route on_rows = Route::named;  ///< for what `route` cannot solve
  bool forced = false;           ///< Then a choice that is made during a solve is made at once.
  bool sparse_factor = false;    ///< See Route::network.
  bool by_stages = false;        ///< A level far under the last one is approached by others.
  /// So many unpenalised columns that share no row are solved as a factor.
  Index fewest_levels = 32;
  bool automatic = false;
  bool many = false;
  bool reduced = false;
  bool exact = false;
  bool sketch = false;  ///< if A is dense
  bool gram = false;
  bool compact = false;           ///< A is copied if that makes it quicker to read,
  bool may_be_sparse = false;     ///< and may then be made sparse.
  Index fewest_in_lockstep = 0;   ///< So many folds go side by side, if not 0.
  double homotopy_work = 0;       ///< Route::homotopy comes first, while a solve with its factor costs less.
  bool fits_unpenalised = false;  ///< The fit with c = 0 costs little beside a cross-validation.

  /// Whether a set of so many unknowns is worth a matrix for its coupled Hessian, at a cost of so many passes
  /// over its columns.
  [[nodiscard]] bool couples(Index size, double passes) const;
  /// The most unknowns of a dense Cholesky factor, beside an A of so many entries.
  [[nodiscard]] static Index largest_factor(double entries);
  /// Whether a set of so many entries is solved sooner by rank 0 alone than by all ranks.
  [[nodiscard]] static bool gathers(double entries, Index rows, int ranks);
  /// For a call whose time is up, and that only has to measure its point: no copy of A, and no matrix.
  [[nodiscard]] Plan hurried() const;
  /// For Result::plan.
  [[nodiscard]] std::string text() const;
};

Plan make_plan(const Outline& problem);

}  // namespace fpa
