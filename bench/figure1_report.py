"""Figure 1's picture and table. Every figure in them is a median over a panel's instances."""

from __future__ import annotations

import math
from pathlib import Path
from statistics import median

import numpy as np
from figure1_plan import METHODS, TARGET, Panel, Run
from matplotlib.figure import Figure
from tables import duration, markdown, number

Runs = dict[Panel, dict[str, list[Run]]]


def draw(runs: Runs, path: Path) -> None:
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    for axes, (panel, by_method) in zip(figure.subplots(2, 2).flat, runs.items(), strict=True):
        first = min(median(run.times[0] for run in group) for group in by_method.values())
        times = np.geomspace(first, panel.cap, 400)
        for method, curve in METHODS.items():
            errors = [max(median(run.error_at(t) for run in by_method[method]), TARGET / 2) for t in times]
            shown = sum(error > TARGET for error in errors) + 1
            axes.loglog(times[:shown], errors[:shown], curve.line, color=curve.colour, label=curve.label)
        axes.set(xlabel="seconds, set-up included", ylabel="(V − V*) / V*", xlim=(first, panel.cap))
        axes.set_ylim(bottom=TARGET)
        axes.set_title(f"({panel.name}) {panel.m} × {panel.n}, {panel.density:.0%} nonzero")
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def _time(group: list[Run], cap: float) -> float:
    """A run may pass its cap by part of an iteration. What it reaches there does not count."""
    return median(t if (t := run.time_to(TARGET)) <= cap else math.inf for run in group)


def _cell(group: list[Run], cap: float) -> str:
    time = _time(group, cap)
    text = duration(time) if time < math.inf else f"({median(run.error_at(cap) for run in group):.0e})"
    reached = sum(run.time_to(TARGET) <= cap for run in group)
    diverged = sum(run.status == "diverged" for run in group)
    if 0 < reached < len(group):
        text += f", {reached} of {len(group)}"
    return text + (f", {diverged} diverged" if diverged else "")


def _winner(by_method: dict[str, list[Run]], cap: float) -> str:
    time, method = min((_time(group, cap), method) for method, group in by_method.items())
    return METHODS[method].label if time < math.inf else "none"


def table(runs: Runs) -> str:
    largest = max(runs, key=lambda panel: panel.m * panel.n)
    header = ["method", *(f"({panel.name})" for panel in runs), f"peak memory in ({largest.name})"]
    rows = [["instances; cap", *(f"{panel.instances}; {panel.cap:g} s" for panel in runs), ""]]
    for method, curve in METHODS.items():
        cells = [_cell(by_method[method], panel.cap) for panel, by_method in runs.items()]
        peak = max(run.peak_over_A for run in runs[largest][method])
        rows.append([curve.label, *cells, f"{number(peak)} × `A`"])
    rows.append(["**first to the target**", *(_winner(runs[panel], panel.cap) for panel in runs), ""])
    return markdown(header, rows)
