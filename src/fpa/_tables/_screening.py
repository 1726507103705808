"""Picks the curves and the pairs. Each fold picks its own from its training rows, so that its held-out rows
score the picking too. All picks share one A, and each fit holds the others' columns at zero."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from fpa._tables._bins import Axis, Floats, Term, width_of
from fpa._tables._design import spreads
from fpa._tables._evidence import Bend, Grid, judge_grids, pair_evidence
from fpa._tables._folds import DEFAULT_FOLDS, Folds
from fpa._tables._pilots import Pilot
from fpa._tables._shape_request import FEWEST_BINS, MOST_CELLS, ShapeRequest
from fpa._tables._tuning import Problem
from fpa._tables._variables import Columns, Variables
from fpa._tables._widening import Pick, widened

Pair = tuple[int, int]

_PILOT_BINS = 16
_PILOT_STEPS = 600  # With more, the pilot's curves have half as many bins.
# A chi-square this far above twice the logarithm of the number of tests is met by chance in few tables.
_BEYOND_DOUBT = 9
# Once one is, any other needs twice the logarithm of the rows over this, and a curve this much more. What a
# given chi-square gains shrinks with the rows, and what its term costs a reader does not.
_FEW_ROWS, _CURVE_MARGIN = 100, 4
_PLAINLY_WORTH = 100  # Unless one is above this, the picks must beat the model without them in the folds.
_BENT = 0.1  # A curve that leaves its line by this share of that line's chi-square has no slope.
# A curve has the usual bins, or the root of its chi-square if that is more; but each needs so many rows.
_ROWS_TO_A_BIN, _USUAL_BINS, _MOST_BINS = 15, 64, 256
_GRIDS = (FEWEST_BINS, 12, 16, 24, 28, 32, 40, 48, 96)  # The bins on each side of a pair.
_COLUMN_PRICE = 0.3  # The chi-square that each further column of a finer grid must bring.
# Bins get coarser to keep to so many columns: the curves, which have half as many beside pairs; and all of A,
# so that one pass gives the Gram matrices of ten folds. Any other loss holds all their Hessians at once, and
# so the pairs keep to the last number.
_CURVE_COLUMNS, _ALL_COLUMNS, _PAIR_COLUMNS = 800, 2200, 650
# The search for pairs takes the strongest columns, as far as the pairs and their rows keep to these.
_SEARCHED_PAIRS, _SEARCHED_ROWS = 5000, 1e9


@dataclass(frozen=True)
class Screening:
    """Is given a problem of lines and dummies, and returns it with the steps."""

    columns: Columns
    request: ShapeRequest
    whole_terms: bool

    def __call__(self, problem: Problem, folds: Folds | None) -> list[Problem]:
        screen = _Screen(self.columns, self.request, problem, folds)
        asked, found = screen.picks()
        # Among many steps, the levels may never reach a masked signal.
        is_doubtful = folds and found and (screen.strongest < _PLAINLY_WORTH or not screen.may_be_brisk)
        choices = map(screen.with_gaps, [asked, asked + found] if is_doubtful else [asked + found])
        problems = (widened(problem, own, self.columns, self.request, self.whole_terms) for own in choices)
        return [replace(own, brisk=own.brisk and screen.may_be_brisk) for own in problems]


class _Screen:
    def __init__(
        self, columns: Columns, request: ShapeRequest, problem: Problem, folds: Folds | None
    ) -> None:
        self.columns, self.request, self.problem = columns, request, problem
        usable = problem.response.usable
        self.fits = [*([folds.split(k)[0] for k in range(len(folds))] if folds else []), usable]
        self.variables, self.rows = Variables(columns, usable), int(usable.sum())
        self.always = np.ones(len(self.fits), bool)
        self.may_be_brisk, self.strongest = True, 0.0

    def picks(self) -> tuple[list[Pick], list[Pick]]:
        """Those that the user asked for, and those that tests have found."""
        request, variables = self.request, self.variables
        factors = [j for j in request.curves if variables[j].n_levels and variables[j].varies]
        numbers = [j for j in request.curves if not variables[j].n_levels]
        bendable = [j for j in numbers if len(variables[j].values) > 2]
        picks = [Pick((variables.axis(j, _MOST_BINS),), self.always, self.always) for j in factors]
        searched = self.search(bendable, picks) if bendable or request.pairs or request.most_pairs else []
        named = [pick for pick in searched if tuple(axis.column for axis in pick.term) in request.pairs]
        return picks + named, [pick for pick in searched if pick not in named]

    def with_gaps(self, picks: list[Pick]) -> list[Pick]:
        """A column that has no curve still has an effect for its gaps."""
        lines = set(self.request.curves) - {pick.term[0].column for pick in picks if len(pick.term) == 1}
        gaps = (j for j in sorted(lines) if self.variables[j].has_gaps and not self.variables[j].n_levels)
        return [*picks, *(Pick((self.variables.axis(j, 1),), self.always) for j in gaps)]

    def search(self, bendable: list[int], fused: list[Pick]) -> list[Pick]:
        """The curves and the pairs. A fit takes weak ones only if some one is beyond doubt."""
        bins = _PILOT_BINS if _PILOT_BINS * len(bendable) <= _PILOT_STEPS else _PILOT_BINS // 2
        terms: list[Term] = [(self.variables.axis(j, bins, tails=True),) for j in bendable]
        pilot = self.pilot([], fused)
        self.may_be_brisk, bends = not pilot.resumed, pilot.bends(terms, self.variables, None)
        if terms:
            pilot = self.pilot(terms, fused)
            # Correlated columns share out a bend, so that beside the others' curves none may seem to have it.
            # The test without them has those curves as noise, and counts for half.
            beside = pilot.bends(terms, self.variables, self.problem.A.shape[1])
            bends = {
                j: replace(own, step=np.maximum(own.step, bends[j].step / 2)) for j, own in beside.items()
            }
        candidates = self.candidates(pilot, bends, fused)
        coarse: list[Term] = [tuple(self.variables.axis(j, FEWEST_BINS) for j in pair) for pair in candidates]
        evidence = pair_evidence(pilot.residuals, coarse, self.columns)
        steps = np.reshape([bend.step for bend in bends.values()], (-1, len(self.fits))).T
        sure = [
            (own > _BEYOND_DOUBT + 2 * np.log(own.shape[1] or 1)).any(axis=1) for own in (steps, evidence)
        ]
        self.strongest = max(own[-1].max(initial=0) for own in (steps, evidence))
        least = np.where(sure[0] | sure[1], 2 * np.log(max(self.rows / _FEW_ROWS, 1)), np.inf)

        curves = self.curves(bends, least + _CURVE_MARGIN)
        ranks = np.argsort(np.argsort(-evidence, kind="stable"))
        picked = (ranks < self.request.most_pairs) & (evidence > least[:, None])
        fits = {
            pair: self.always for pair in self.request.pairs if all(self.variables[j].varies for j in pair)
        }
        fits |= {candidates[k]: picked[:, k] for k in np.flatnonzero(picked.any(axis=0)).tolist()}
        taken = self.problem.A.shape[1] + sum(width_of(pick.term) for pick in (*fused, *curves))
        room = int(_ALL_COLUMNS * np.sqrt(DEFAULT_FOLDS / max(len(self.fits) - 1, DEFAULT_FOLDS))) - taken
        room = room if self.problem.response.family.name == "squared" else min(room, _PAIR_COLUMNS)
        return [*curves, *map(Pick, self.finest(pilot, list(fits), room), fits.values())]

    def pilot(self, terms: list[Term], fused: list[Pick]) -> Pilot:
        once = self.always[-1:]
        picks = [*(Pick(term, once) for term in terms), *(Pick(pick.term, once, once) for pick in fused)]
        problem = widened(
            self.problem.as_pilot(), picks, self.columns, replace(self.request, signs={}), False
        )
        return Pilot.fit(replace(problem, brisk=bool(terms) and self.may_be_brisk), self.fits)

    def curves(self, bends: dict[int, Bend], least: Floats) -> list[Pick]:
        bent = {j: bend for j, bend in bends.items() if (bend.step > least).any()}
        strengths = [abs(bend.whole[-1]) + _BENT * bend.line[-1] for bend in bent.values()]
        wanted = np.clip(np.sqrt(strengths), _USUAL_BINS, _MOST_BINS)
        wanted = np.minimum(wanted, FEWEST_BINS + self.rows / _ROWS_TO_A_BIN)
        most = [len(self.variables[j].values) for j in bent]
        room = _CURVE_COLUMNS / (2 if self.request.pairs or self.request.most_pairs else 1)
        while np.minimum(wanted, most).sum() > room and wanted.max() > _PILOT_BINS:
            wanted = np.maximum(0.8 * wanted, _PILOT_BINS)
        picks = []
        for (column, bend), bins in zip(bent.items(), wanted.tolist(), strict=True):
            alone = (bend.step > least + _BEYOND_DOUBT) & (bend.whole > _BENT * bend.line)
            term = (self.variables.axis(column, round(bins), tails=True),)
            picks.append(Pick(term, bend.step > least, alone & (column not in self.request.covariates)))
        return picks

    def candidates(self, pilot: Pilot, bends: dict[int, Bend], fused: list[Pick]) -> list[Pair]:
        """All pairs, or those of the columns with the largest effects."""
        design, columns = self.columns.design, self.request.pairable
        room = min(_SEARCHED_PAIRS, _SEARCHED_ROWS / self.rows / pilot.residuals.outputs)
        if len(columns) > (most := max(int(np.sqrt(2 * room)), FEWEST_BINS)):
            selected = np.flatnonzero(pilot.x[: len(design.encoding.sources)].any(axis=1))
            lines = self.rows * ((pilot.x[selected].T * spreads(design.A, selected)) ** 2).sum(axis=0)
            sizes = np.bincount(design.encoding.sources[selected], lines, design.table.values.shape[1]) + 0.0
            sizes[list(bends)] = [bend.line[-1] + max(bend.whole[-1], 0) for bend in bends.values()]
            sizes[[pick.term[0].column for pick in fused]] = np.inf
            columns = sorted(columns, key=lambda j: -sizes[j])[:most]
        return list(itertools.combinations(sorted(j for j in columns if self.variables[j].varies), 2))

    def grids(self, pair: Pair) -> list[Term]:
        """From coarse to fine. A pair that the user named has all of a factor's levels."""

        def side(column: int, bins: int) -> Axis:
            is_whole = pair in self.request.pairs and self.variables[column].is_unordered
            return self.variables.axis(column, MOST_CELLS if is_whole else bins)

        terms = {
            width_of(term): term for bins in _GRIDS[::-1] for term in [tuple(side(j, bins) for j in pair)]
        }
        return [terms[width] for width in sorted(terms)]

    def finest(self, pilot: Pilot, pairs: list[Pair], room: int) -> list[Term]:
        """A grid for each, as fine as pays, and with at most so many columns in all."""
        terms = list(map(self.grids, pairs))
        choices = list(itertools.chain(*(own for own in terms if own[1:])))
        judged = {grid.term: grid for grid in judge_grids(pilot.residuals, choices, self.columns)}
        offers = []
        for own in terms:
            grids = [judged.get(term) or Grid(term, 0, (), 0) for term in own]
            sharpest = max(grids, key=lambda grid: grid.split)
            offers.append([_Offer(_with_corner(grid, sharpest), max(grid.gain, 0)) for grid in grids])
        return _best_buys(offers, room)


class _Offer:
    def __init__(self, term: Term, gain: float) -> None:
        self.term, self.width = term, width_of(term)
        self.gain = gain**2 / (gain + self.width)  # The rest is lost to the noise of so many columns.


def _best_buys(offers: list[list[_Offer]], room: int) -> list[Term]:
    """From the first of each list, it takes the exchanges that gain most for a column, while they fit."""
    taken = [own[0] for own in offers]
    room -= sum(offer.width for offer in taken)
    room = room if room >= 0 else _PAIR_COLUMNS // 2  # However many they are, the strongest need some.
    while True:
        exchanges = [
            ((offer.gain - held.gain) / (offer.width - held.width), k, offer)
            for k, held in enumerate(taken)
            for offer in offers[k]
            if 0 < offer.width - held.width <= room
        ]
        rate, k, offer = max(exchanges, key=lambda exchange: exchange[0], default=(0, 0, None))
        if offer is None or rate < _COLUMN_PRICE:
            return [offer.term for offer in taken]
        room, taken[k] = room - offer.width + taken[k].width, offer


def _with_corner(grid: Grid, sharpest: Grid) -> Term:
    """With the cuts of another grid's best split, if that is better beyond doubt, as at a jump."""
    if sharpest.split < grid.split + _BEYOND_DOUBT + 2 * np.log(width_of(sharpest.term)):
        return grid.term
    return tuple(map(Axis.with_step, grid.term, sharpest.term, sharpest.corner))
