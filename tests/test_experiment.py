"""The bookkeeping of bench/figure1.py and bench/gate.py."""

import sys
from dataclasses import replace

import figure1
import figure1_report
import gate
import pytest
from figure1_plan import METHODS, Panel, Run

TINY = Panel("a", 30, 60, 0.05, instances=1, processors=2, cap=60)
COMMITTED = {"case": {"passes": 100, "iterations": 50, "barriers": 900, "megabytes": 20}}


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
def test_the_experiment_resumes_unless_its_plan_changed(tmp_path):
    first = figure1.complete(TINY, tmp_path)
    assert all(min(runs[0].errors) <= 1e-6 for runs in first.values())
    (tmp_path / "a.0.admm.json").unlink()
    second = figure1.complete(TINY, tmp_path)
    assert [method for method in METHODS if first[method] != second[method]] == ["admm"]
    assert figure1.load(tmp_path / "a.0.auto.json", replace(TINY, cap=1)) is None
    assert figure1.load(tmp_path / "a.0.auto.json", replace(TINY, instances=2)) == first["auto"][0]


def test_the_table_counts_only_what_was_reached_within_the_cap():
    runs = {method: [Run([1, 59, 61], [1, 1e-3, 1e-7], "stopped", 1.1)] for method in METHODS}
    runs["admm"] = [Run([1, time, 70], [1, 1e-7, 1e-8], "stopped", 1.26) for time in (2, 4, 65)]
    text = figure1_report.table({TINY: runs})
    assert "| FISTA | (1e-03) |" in text
    assert "| ADMM | 4.0 s, 2 of 3 | 1.3 × `A` |" in text
    assert "| **first to the target** | ADMM |" in text


@pytest.mark.parametrize("key", gate.GATED)
@pytest.mark.parametrize(
    ("factor", "fails"), [(0.5, False), (1.09, False), (1.12, True), (float("nan"), True)]
)
def test_the_gate_fails_above_a_tenth_more(key, factor, fails):
    measured = {"case": {**COMMITTED["case"], key: COMMITTED["case"][key] * factor}}
    assert bool(gate.failures(measured, COMMITTED)) == fails


def test_the_gate_fails_on_a_case_that_has_no_committed_figure():
    assert gate.failures(COMMITTED, {})
    assert gate.failures({}, COMMITTED)
