#include "plan/plan.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "runtime/require.hpp"

namespace fpa {
namespace {

// Up to this many places in A, the steps from tol to rounding take well under a millisecond.
constexpr double kSmallProblem = 10'000;

// A Hessian is held as a matrix if A has this many entries for each of the Hessian's, and so few columns that
// it costs less than sweeps would. A loss that is not quadratic needs several, unless the levels of a path
// share them. Near each limit the two ways take about the same time.
constexpr double kTall = 12;
constexpr double kTallOnPath = 3;
constexpr double kWidestQuadratic = 384;
constexpr double kWidestCurved = 96;
constexpr double kWidestOnPath = 1024;
// Fewer rows do not fill the vectors of a pass.
constexpr double kFewestRows = 16;

// Without its coupling, a Hessian needs many times the steps, and with it columns need many sweeps. So it is
// held whole on sets up to this size, if that costs no more than this many passes over the set.
constexpr Index kLargestCoupledSet = 2000;
constexpr double kMostCoupledPasses = 300;

// A sweep's reductions take about as long as reading this many entries, and this many for each row. A set
// is small if a rank's share of it is no more.
constexpr double kReductionEntries = 2e5;
constexpr double kReductionEntriesPerRow = 60;

// The Gram matrix and its factor take about 24 bytes per square of the unknowns. They may fill this much, or
// as much as A if that is more.
constexpr double kNewtonBytes = 4e8;

// A Hessian can be sparse, and its factor too, only if a row has few entries and the columns are not far
// more. Long columns, such as crossed factors have, seldom leave it so, and each fold would pay to find out.
constexpr double kDensestNetworkRow = 16;
constexpr double kDensestNetworkColumn = 64;
constexpr double kWidestNetwork = 2;

// With fewer columns the working set soon is most of them. Fewer entries are read from the nearest caches.
constexpr double kFewestSketchedColumns = 512;
constexpr double kFewestSketchedEntries = 200'000;

// With fewer rows to a column, most of the time is in dense copies of a few columns, whatever A's storage is.
constexpr double kRowsForSparseCopy = 10;

// The fit with c = 0 factors all columns, as if they were dense. It may cost this many passes over A.
constexpr double kUnpenalisedPasses = 2000;

// The tall engine holds the Hessian of all columns. It takes a design with this many rows to a column, at
// most this many coupled columns, and this many entries for each of the Hessian's, where a row's loss counts
// as some.
constexpr double kRowsForLanes = 4;
constexpr double kRowsForQuadraticLanes = 1.2;
constexpr double kWidestForLanes = 2500;
constexpr double kTallForLanes = 1;
constexpr double kTallForCoupledLanes = 2;
constexpr double kEntriesPerLoss = 10;
// It may take this many iterations for a level, and does not count them against max_iter.
constexpr Index kLaneIterations = 31;

bool lanes_pay(const Outline& problem) {
  const auto rows = static_cast<double>(problem.rows);
  const auto columns = static_cast<double>(problem.columns);
  if (rows * columns <= kSmallProblem ||
      rows < (problem.quadratic ? kRowsForQuadraticLanes : kRowsForLanes) * columns)
    return false;
  const auto outputs = static_cast<double>(problem.outputs);
  const double side = outputs * (columns + 1);
  if (problem.coupled && (side > kWidestOnPath || outputs * (problem.entries + kEntriesPerLoss * rows) <
                                                      kTallForCoupledLanes * side * side))
    return false;
  if (!problem.read) return true;
  const auto coupled = static_cast<double>(problem.read->coupled);
  return coupled <= kWidestForLanes &&
         problem.read->entries + kEntriesPerLoss * rows >= kTallForLanes * coupled * columns;
}

// Folds go in lockstep on a design that is no denser than this, and has at least so many columns to a row.
// Its lanes cost about as much as three folds by themselves.
constexpr double kDensestInLockstep = 0.1;
constexpr double kNarrowestInLockstep = 0.5;
constexpr Index kFewestInLockstep = 4;

// The homotopy takes dense data with at least as many columns as rows, and at most so many rows, and entries
// of u. Once a solve with its factor costs more than this, sweeps are as quick.
constexpr double kMostHomotopyRows = 1000;
constexpr double kMostHomotopyEntries = 2500;
constexpr double kMostHomotopyWork = 6e5;

struct NamedRoute {
  std::string_view name;
  std::string_view text;
};

constexpr std::array<NamedRoute, 10> kRoutes{{
    {"named", "the method that was named"},
    {"exact", "working set, solved to rounding"},
    {"sweeps", "working set, by sweeps over its columns"},
    {"sketch", "working set, by sweeps over its columns, screened on an 8-bit copy"},
    {"lockstep", "working set, by sweeps over its columns, with the folds side by side"},
    {"gram", "working set, with its Hessian as a matrix"},
    {"reduced", "least squares on the factor of one Gram matrix"},
    {"lanes", "proximal Newton steps on sums over the rows, with many fits to a pass"},
    {"network", "working set, by sweeps over its columns, or by a sparse factor where they are slow"},
    {"homotopy", "Newton steps on the support, whose factor is updated along the path"},
}};

}  // namespace

Route find_route(std::string_view name) {
  for (std::size_t k = 1; k < kRoutes.size(); ++k) {
    if (kRoutes[k].name == name) return static_cast<Route>(k);
  }
  reject("there is no route '", name, "'");
}

bool Plan::couples(Index size, double passes) const {
  return gram || (size <= kLargestCoupledSet && passes <= kMostCoupledPasses);
}

Index Plan::largest_factor(double entries) {
  return static_cast<Index>(std::sqrt(std::max(kNewtonBytes, 8 * entries) / 24));
}

bool Plan::gathers(double entries, Index rows, int ranks) {
  return entries <= ranks * (kReductionEntries + kReductionEntriesPerRow * static_cast<double>(rows));
}

Plan Plan::hurried() const {
  return {.route = route,
          .on_rows = automatic ? Route::sweeps : Route::named,
          .automatic = automatic,
          .many = many};
}

std::string Plan::text() const {
  const NamedRoute& own = kRoutes[static_cast<std::size_t>(route)];
  return std::string(own.name) + ": " + std::string(own.text);
}

Plan make_plan(const Outline& problem) {
  Plan plan{.automatic = problem.automatic, .many = problem.many};
  if (!problem.automatic) return plan;
  const auto takes = [&](Route route, bool pays) { return problem.forced ? problem.forced == route : pays; };
  const auto rows = static_cast<double>(problem.rows);
  const auto columns = static_cast<double>(problem.columns);
  const auto outputs = static_cast<double>(problem.outputs);
  const bool dense = problem.entries == rows * columns;

  // A coupled loss has one Hessian for all its outputs.
  const double copies = problem.coupled ? outputs : 1;
  const double side = copies * (columns + (outputs > 1 && problem.intercept ? 1 : 0));
  const double entries = copies * problem.entries;
  const bool tall = problem.many ? side <= kWidestOnPath && entries >= kTallOnPath * side * side
                                 : dense && entries >= (kTall * side + kFewestRows) * side &&
                                       side <= (problem.quadratic ? kWidestQuadratic : kWidestCurved);
  const bool lanes = problem.many && problem.alone && problem.by_lanes &&
                     problem.max_iter >= kLaneIterations && takes(Route::lanes, lanes_pay(problem));
  const bool reduces =
      problem.many && problem.alone && problem.quadratic && (problem.intercept || !problem.standardize) &&
      takes(Route::reduced, tall && problem.entries >= kTallOnPath * columns * (columns + outputs));

  plan.reduced = reduces;
  plan.exact = problem.alone && takes(Route::exact, rows * columns <= kSmallProblem);
  plan.gram = problem.alone && (reduces || takes(Route::gram, tall));
  const bool few_rows = dense && columns >= rows && rows <= kMostHomotopyRows &&
                        rows * outputs <= kMostHomotopyEntries && !plan.exact && !plan.gram;
  const bool follows = problem.many && problem.alone && problem.separable &&
                       (problem.outputs == 1 || problem.coupled) && problem.max_iter >= kLaneIterations &&
                       takes(Route::homotopy, few_rows);
  if (follows) plan.homotopy_work = kMostHomotopyWork;
  plan.sketch =
      (problem.outputs == 1 || follows) &&
      (takes(Route::sketch, columns >= kFewestSketchedColumns && entries >= kFewestSketchedEntries) ||
       problem.forced == Route::homotopy);
  plan.compact = problem.many && !reduces && !plan.exact;
  plan.may_be_sparse = plan.compact && rows >= kRowsForSparseCopy * columns;
  plan.fits_unpenalised = columns <= rows && side * side * rows <= kUnpenalisedPasses * entries;
  plan.on_rows = plan.exact             ? Route::exact
                 : plan.gram            ? Route::gram
                 : plan.sketch && dense ? Route::sketch
                                        : Route::sweeps;
  plan.forced = problem.forced.has_value();
  plan.by_stages = columns > rows;
  plan.sparse_factor = problem.alone && problem.outputs == 1 && !problem.coupled && problem.separable &&
                       !plan.exact && !plan.gram &&
                       takes(Route::network, !dense && problem.entries <= kDensestNetworkRow * rows &&
                                                 problem.entries <= kDensestNetworkColumn * columns &&
                                                 columns <= kWidestNetwork * rows);
  if (plan.sparse_factor && plan.on_rows == Route::sweeps) plan.on_rows = Route::network;
  if (problem.forced == Route::sweeps || problem.forced == Route::network) plan.fewest_levels = 2;
  // Lanes have only sweeps, which crawl on a network.
  const bool wide_sparse = problem.entries <= kDensestInLockstep * rows * columns &&
                           columns >= kNarrowestInLockstep * rows && !plan.exact && !plan.gram &&
                           !plan.sparse_factor;
  if (problem.many && problem.alone && takes(Route::lockstep, wide_sparse))
    plan.fewest_in_lockstep = problem.forced ? 1 : kFewestInLockstep;
  plan.route = lanes ? Route::lanes : reduces ? Route::reduced : plan.on_rows;
  return plan;
}

}  // namespace fpa
