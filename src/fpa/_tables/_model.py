"""`fpa.Model` and `fpa.load`."""

import os
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import fpa_ext
from fpa._extras import require
from fpa._page._page import page, short_form
from fpa._tables._bands import listed_features
from fpa._tables._evaluation import ROLES, evaluate
from fpa._tables._genotypes import plink_weights
from fpa._tables._inputs import (
    as_genotypes,
    as_phenotypes,
    as_table,
    faults_in_python_terms,
    read_options,
    warn,
    with_index_as_columns,
)
from fpa._tables._prediction import Scores, options_for, score_genotypes, score_table, tell_of_rates
from fpa._tables._summary import summary
from fpa._tables._terms import by_label, coefficient_table, contributions
from fpa.files._errors import InputError, printable
from fpa.files._model import SavedModel, dump_model
from fpa.files._model_reader import parse_model, read_model
from fpa.files._write import write_atomically

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# The name and standard deviation of each feature that the path selects.
_Lines = dict[int, tuple[str, float]]


class Model:
    """What `fpa.fit` and `fpa.load` return.

    `cv` is the `CrossValidation` that chose c. `held_out_predictions` has each row's mean, probability or
    relative hazard from the fold that held it out, or NaN. A model file keeps neither, so `load` gives None.
    """

    def __init__(
        self,
        saved: SavedModel,
        cv: fpa_ext.CrossValidation | None = None,
        lines: _Lines | None = None,
        held_out_predictions: NDArray[np.float64] | None = None,
    ) -> None:
        self._saved, self.cv, self._lines = saved, cv, lines or {}
        self.held_out_predictions = held_out_predictions

    @property
    def loss(self) -> str:
        return self._saved.loss

    @property
    def c(self) -> float | None:
        return self._saved.fit.get("c")

    @property
    def l1_ratio(self) -> float | None:
        """Of several, the one that won."""
        return self._saved.l1_ratio

    @property
    def classes(self) -> list[Any] | None:
        """The labels. Of two, the positive one is last."""
        return self._saved.classes and list(self._saved.classes)

    @property
    def intercept(self) -> float | NDArray[np.float64]:
        return _one_or_several(self._saved.intercept)

    @property
    def coefficients(self) -> dict[str, Any]:
        """The nonzero ones, in the table's units, largest effect first. A dummy is named `column=level`.

        A curve or a pair has one for each band, such as `age 18 to 24`. With several classes or targets, each
        value is an array.
        """
        features = by_label(f for f in listed_features(self._saved) if any(f.coefficient) or not f.band)
        return {label: _one_or_several(f.coefficient) for label, f in features.items()}

    @property
    def scores(self) -> dict[str, dict[str, float]]:
        """Those of the "held_out" rows, of the "baseline" on the same folds, and of "nested" folds, by name.

        The baseline is the model of the covariates alone, or else a constant. More is better.
        """
        return {key: dict(figures) for key, figures in self._saved.recorded_scores.items()}

    def table(self) -> "pd.DataFrame":
        """The coefficients, with a selected factor's other levels and all bands too: `term`, `coefficient`,
        `size`, and where the link has one, the odds, rate or hazard `ratio` for one unit.

        With `stability` or `intervals` it has their columns, and rows for features that were not selected.
        """
        return coefficient_table(self._saved)

    def predict(
        self, table: Any, kind: str = "prediction", *, phenotypes: Any = None, **reading: Any
    ) -> NDArray[Any]:
        """One answer for each row, in order. `table` and the keywords on reading it are as in `fit`.

        `kind` is "prediction" (a number, a label, or Cox's relative hazard), "probability" (a column for
        each of `classes`), or "score" (`Ax + intercept`).
        """
        if kind not in ("prediction", "probability", "score"):
            raise ValueError(f"kind must be 'prediction', 'probability' or 'score', not {kind!r}")
        with faults_in_python_terms():
            scores = self._scores(table, phenotypes, reading)
            tell_of_rates(self._saved, warn)
            if kind == "score":
                return scores.u if scores.u.shape[1] > 1 else scores.u[:, 0]
            if self.classes and (empty := np.isnan(scores.u[:, 0])).any():
                raise InputError(
                    f"row {empty.argmax() + 1} is empty, and a model of `fpa solve` fills no gaps"
                )
            return scores.predictions() if kind == "prediction" else scores.probabilities()

    def survival(
        self, table: Any, times: ArrayLike, *, phenotypes: Any = None, **reading: Any
    ) -> NDArray[np.float64]:
        """For a Cox model, each row's probability of no event up to each of `times`."""
        with faults_in_python_terms():
            return self._scores(table, phenotypes, reading).survival(times)

    def contributions(self, table: Any, *, phenotypes: Any = None, **reading: Any) -> "pd.DataFrame":
        """What each term adds to each row's score. With the column `intercept`, a row sums to it."""
        index = table.index if hasattr(table, "iloc") and not reading.get("transpose") else None
        with faults_in_python_terms():
            scores = self._scores(table, phenotypes, reading)
            return contributions(scores, scores.row_names if index is None else index)

    def evaluate(
        self, table: Any, target: Any = None, *, phenotypes: Any = None, **keywords: Any
    ) -> dict[str, float]:
        """The model's scores on new rows, named as in `scores`.

        `target`, and the keywords `event`, `start`, `strata`, `weights` and `exposure`, are as in `fit`. By
        default each is the column of the name that it had there.
        """
        given = {key: value for key in ROLES if (value := keywords.pop(key, None)) is not None}
        with faults_in_python_terms():
            scores = self._scores(table, phenotypes, keywords, True, with_exposure="exposure" not in given)
            return evaluate(scores, target, given, warn)

    def _scores(
        self,
        table: Any,
        phenotypes: Any,
        reading: dict[str, Any],
        with_target: bool = False,
        with_exposure: bool = True,
    ) -> Scores:
        saved = self._saved if with_exposure else replace(self._saved, exposure=None)
        options = replace(options_for(saved, read_options(reading)), note=warn)
        if reading:
            raise TypeError(f"unexpected keyword argument {next(iter(reading))!r}")
        if (genotypes := as_genotypes(table)) is None:
            names = [*saved.roles.values(), *(column.name for column in saved.columns or [])]
            table = with_index_as_columns(table, names)
            return score_table(saved, as_table(table, options), options, with_names=False)
        covariates = as_phenotypes(phenotypes, options, genotypes)
        return score_genotypes(saved, genotypes, covariates, options, with_target)

    def summary(self, most: int | None = None) -> str:
        """The report: the held-out score, each decision, and the coefficients, or the `most` largest."""
        return summary(self._saved, most)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """The held-out error and the coefficients against c, with the chosen c and what is selected there."""
        if self.cv is None:
            raise ValueError(
                "this model has no cross-validation to plot: it was loaded, or fitted with folds=0"
            )
        from fpa import plot  # It needs the extra.

        figure = figure or require("matplotlib.pyplot", "plot").figure(figsize=(8, 8), layout="constrained")
        above, below = figure.subplots(2)
        plot.cross_validation(self.cv, ax=above)
        places, spreads = list(self._lines), np.array([spread for _, spread in self._lines.values()])
        path: Any = [SimpleNamespace(c=fit.c, x=(fit.x[places].T * spreads).T) for fit in self.cv.path]
        if not places:
            path = self.cv.path
        names = [printable(name) for name, _ in self._lines.values()]
        plot.path(path, names=names or None, chosen=self.c, ax=below)
        below.set_ylabel(f"{below.get_ylabel()} × standard deviation")
        return figure

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that needs no network: scores, decisions, coefficients and figures."""
        with faults_in_python_terms():
            write_atomically(os.fspath(path), page(self._saved))

    def _repr_html_(self) -> str:
        return short_form(self._saved)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that `predict` needs as JSON, for `fpa.load` and `fpa predict`."""
        with faults_in_python_terms():
            write_atomically(os.fspath(path), dump_model(self._saved))

    def save_plink_weights(self, path: str | os.PathLike[str]) -> None:
        """Write the variants' coefficients, for `plink2 --score PATH 1 2 3 header`."""
        if not self._saved.genotypes:
            raise ValueError("this model was not fitted to genotypes")
        with faults_in_python_terms():
            write_atomically(os.fspath(path), plink_weights(self._saved))

    def __repr__(self) -> str:
        shapes = f" and {len(self._saved.shapes)} shapes" * bool(self._saved.shapes)
        return f"<fpa.Model: {self.loss} loss, {len(self._saved.features)} features{shapes} selected>"

    def __getstate__(self) -> dict[str, Any]:
        """Each part is plain data, or has a version of its own."""
        return {
            "file": dump_model(self._saved),
            "cv": self.cv,
            "lines": self._lines,
            "held_out": self.held_out_predictions,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        with faults_in_python_terms():
            self._saved = parse_model("the pickled model", state["file"])
        self.cv, self._lines = state["cv"], state["lines"]
        self.held_out_predictions = state.get("held_out")


Model.__module__ = "fpa"  # Pickles then survive a move of this module.


def _one_or_several(values: list[float]) -> Any:
    return values[0] if len(values) == 1 else np.array(values)


def load(path: str | os.PathLike[str]) -> Model:
    """A model that `Model.save`, `fpa fit` or `fpa solve` wrote."""
    with faults_in_python_terms():
        return Model(read_model(os.fspath(path)))
