"""What the report says of the covariates' levels."""

import re

import numpy as np

from fpa._tables._cautions import UNIT_NAME
from fpa._tables._cells import n_distinct
from fpa._tables._design import Design
from fpa._tables._fixed_effects import FAR, Estimable, Factor
from fpa._tables._folds import Folds
from fpa._tables._settings import Decisions, counted
from fpa.files._errors import quote_some

_PLACE_NAME = re.compile(
    r"store|shop|site|cent(re|er)|hospital|school|region|state|county|country|district|industry|batch|plate",
    re.IGNORECASE,
)
_MANY_NEW = 0.05  # Of the held-out rows.
_FEW_IN_LEVEL = 15  # Each level's own effect then biases the others by some percent.


def tell_of_numbered_levels(design: Design, covariates: list[int], decisions: Decisions) -> None:
    """A covariate such as the firm, which has one slope because its levels are numbers."""
    table = design.table
    for column in (j for j in covariates if j in design.encoding.numeric):
        name = table.column_name(column)
        is_named = UNIT_NAME.fullmatch(name) or _PLACE_NAME.fullmatch(name)
        if is_named and n_distinct(table, column) > 2 and not np.any(table.numbers(column) % 1 > 0):
            cure = "--categorical gives each of its values an effect"
            decisions.warn(f"{table.title(column)} is a covariate with a single slope; {cure}")


def tell_of_levels(
    design: Design, estimable: Estimable, folds: Folds | None, has_intervals: bool, decisions: Decisions
) -> None:
    """Of the factors among the covariates: where their effects cannot be estimated, or are too many."""
    response = estimable.response
    lacks = "one class only" if response.classes else "no event" if response.event else "only zeros"
    for factor, pull, counts in zip(estimable.factors, estimable.pulls, estimable.counts, strict=True):
        title = design.table.title(factor.column)
        names = np.array(
            [level or "(missing)" for level in design.encoding.rules[factor.column].levels or ()]
        )
        least = np.min([factor.count(response.usable & own) for own in response.outcomes] or [counts], axis=0)
        if pull.any():
            rows = counted(int(factor.count(response.usable)[pull != 0].sum()), "row")
            cause = f"{title} has {lacks} at {counted(int(np.count_nonzero(pull)), 'level')}"
            told = f"in a covariate such an effect is infinite, and stands as {FAR:g} from the mean"
            left = f"their {rows} say nothing of the other features, and were left out of the fit"
            decisions.add(f"{cause}, {quote_some(names[pull != 0].tolist())}: {told}; {left}", "warnings")
        elif (least == 0).any():
            cause = f"{title} lacks an outcome at {quote_some(names[least == 0].tolist())}"
            decisions.add(f"{cause}: in a covariate such an effect is infinite; merge levels", "warnings")
        if folds is not None and (share := _share_of_new_levels(factor, folds)) > _MANY_NEW:
            cause = f"{share:.0%} of the held-out rows have a level of {title} that their fold has not seen"
            how = "they are scored as predict would, with a common effect; c is chosen with their level's own"
            decisions.add(f"{cause}: {how if response.event is None else 'consider --strata'}", "warnings")
        is_thin = least[counts > 0].mean() < _FEW_IN_LEVEL < len(names)
        if has_intervals and is_thin and (response.classes or response.event):
            cause = f"the levels of {title} have few rows of each outcome"
            harm = "so the estimates are biased away from zero, and the intervals may miss"
            decisions.add(f"{cause}, {harm}{'; --strata avoids that' * bool(response.event)}", "warnings")


def _share_of_new_levels(factor: Factor, folds: Folds) -> float:
    splits = map(folds.split, range(len(folds)))
    new = sum(factor.count(held_out)[factor.count(training) == 0].sum() for training, held_out in splits)
    return float(new / np.count_nonzero(folds.owner >= 0))
