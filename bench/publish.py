"""Write the saved results into the manual's tables, and draw the chart."""

from __future__ import annotations

import re
from pathlib import Path

import store
import tables
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter


def fill(page: Path, blocks: dict[str, str]) -> set[str]:
    """Put each block between its markers, `<!-- name -->` and `<!-- /name -->`. Returns those found."""
    text = page.read_text(encoding="utf-8")
    placed = set()
    for name, block in blocks.items():
        found = re.search(f"<!-- {name} -->(.*?)<!-- /{name} -->", text, re.DOTALL)
        if found:
            text = f"{text[: found.start(1)]}\n{block}\n{text[found.end(1) :]}"
            placed.add(name)
    page.write_text(text, encoding="utf-8")
    return placed


def draw(rows: tables.Rows, machine: str, file: Path) -> None:
    """A bar for each job, from 1x to its speed-up."""
    suites = tables.suites({name: tables.Duel.of_job(row) for name, row in rows.items()}, tables.JOB_SUITES)
    figure = Figure(figsize=(8.5, 1.3 + 0.23 * (len(rows) + len(suites))), layout="constrained")
    axes = figure.subplots()
    labels: list[str] = []
    for title, duels in suites.items():
        labels.append(title)
        for name, duel in sorted(duels.items(), key=lambda item: -item[1].ratio):
            axes.barh(len(labels), duel.ratio - 1, 0.7, 1, color="#2a6fb0" if duel.ratio >= 1 else "#c8502d")
            note = f"{duel.ratio_text()}  {duel.peer or 'no peer finished'}"
            place = (max(duel.ratio, 1), len(labels))
            axes.annotate(note, place, (4, 0), textcoords="offset points", va="center", fontsize=8)
            labels.append(name)
    axes.set_yticks(range(len(labels)), labels, fontsize=9)
    for label in axes.get_yticklabels():
        label.set_fontweight("normal" if label.get_text() in rows else "bold")
    ratios = [tables.Duel.of_job(row).ratio for row in rows.values()]
    axes.set(xscale="log", xlim=(0.9 * min(1, *ratios), 4 * max(1, *ratios)), ylim=(len(labels), -1))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}x")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.axvline(1, color="black", linewidth=0.8)
    axes.grid(axis="x", color="0.9")
    axes.set_axisbelow(True)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.set_xlabel(f"The best peer's time over fpa's, on {machine}", fontsize=9)
    axes.set_title("Whole jobs: speed-up over the best peer", loc="left")
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=130)


def _machines(rows: tables.Rows) -> str:
    return " and ".join(sorted({row["machine"] for row in rows.values()}))


def publish(cache: Path, root: Path) -> None:
    blocks = {}
    if jobs := store.read(cache / "jobs.json"):
        draw(jobs, _machines(jobs), root / "docs" / "figures" / "race.png")
        blocks["jobs"] = tables.job_summary(jobs)
        blocks["job-table"] = f"On {_machines(jobs)}.\n\n{tables.job_table(jobs)}"
    if race := store.read(cache / "race.json"):
        blocks["race"] = tables.solve_summary(race)
        blocks["race-table"] = f"On {_machines(race)}.\n\n{tables.solve_table(race)}"
    if measured := store.read(cache / "measure.json"):
        table = tables.figure_table(tables.Figure(**figure) for figure in measured["figures"])
        blocks["figures"] = f"On {measured['machine']}.\n\n{table}"
    if checks := store.read(cache / "job_checks.json"):
        blocks["job-checks"] = tables.figure_table(
            tables.Figure(**f) for part in checks.values() for f in part
        )
    blocks |= store.read(cache / "blocks.json")
    if not blocks:
        raise SystemExit(f"{cache} holds no results: run a benchmark first")
    placed = {name for page in (root / "README.md", *root.glob("docs/*.md")) for name in fill(page, blocks)}
    for name in blocks.keys() - placed:
        raise SystemExit(f"no page has the markers <!-- {name} --> and <!-- /{name} -->")


if __name__ == "__main__":
    publish(store.parser(__doc__, with_cases=False).parse_args().cache, store.ROOT)
