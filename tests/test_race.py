"""The race's rule with fake solvers, its judge, and the pages written from its results."""

import json
import math
import os
import subprocess
import sys
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
import rule
import store
import tables
from cases import Case
from proof import Problem
from scipy.optimize import minimize

from fpa.datasets import nesterov_lasso


class Fakes:
    """Each solver is (the digits of tolerance that it needs, its seconds there). Fewer digits cost less."""

    def __init__(self, **solvers):
        self.solvers, self.calls, self.spent = solvers, [], 0.0

    def __call__(self, name, tol, limit):
        needed, seconds = self.solvers[name]
        digits = round(-math.log10(tol))
        seconds *= (1 + digits) / (1 + needed)
        self.calls.append((name, digits))
        self.spent += min(seconds, limit)
        return (
            rule.Trial(math.inf)
            if seconds > limit
            else rule.Trial(seconds, 1e-6 if digits >= needed else 2e-6)
        )


def test_a_time_is_taken_at_the_loosest_tolerance_that_reaches_the_accuracy():
    assert rule.scan(Fakes(a=(4, 2.0)), "a", rule.Memory()) == rule.Outcome("reached", 2.0, 4)


def test_a_fast_but_inaccurate_solver_and_a_capped_one_count_as_the_cap():
    outcomes = rule.race_peers(Fakes(wrong=(99, 0.1), slow=(3, 41)), ["wrong", "slow"], rule.Memory())
    assert (outcomes["wrong"].status, outcomes["slow"].status) == ("missed", "cut")
    assert rule.best(outcomes, outcomes) == (None, 40)


def test_an_answer_of_nan_is_not_accurate():
    assert rule.scan(lambda *_: rule.Trial(1.0, math.nan), "a", rule.Memory()).status == "missed"


@pytest.mark.parametrize("favourite", [None, "a", "d", "gone"])
def test_pruning_finds_the_true_best_times_whatever_is_remembered(favourite):
    rng = np.random.default_rng(0)
    for _ in range(100):
        solvers = {name: (int(rng.integers(12)), 10 ** rng.uniform(-3, 2)) for name in "abcde"}
        outcomes = rule.race_peers(Fakes(**solvers), "abcde", rule.Memory({}, favourite))
        assert rule.best(outcomes, "abcde")[1] == pytest.approx(min(40, *(s[1] for s in solvers.values())))
        assert all(
            solvers[s][1] > outcome.seconds for s, outcome in outcomes.items() if outcome.status == "cut"
        )


def test_a_second_race_spends_little_on_a_slow_peer_and_takes_times_afresh():
    memory = rule.Memory()
    rule.race_peers(Fakes(slow=(2, 30), fast=(5, 1)), ["slow", "fast"], memory)
    again = Fakes(slow=(2, 30), fast=(5, 2))
    outcomes = rule.race_peers(again, ["slow", "fast"], memory)
    assert [name for name, _ in again.calls] == ["fast", "slow"]
    assert again.spent < 5
    assert rule.best(outcomes, outcomes) == ("fast", 2)


@pytest.mark.parametrize(("quick", "favourite", "ran"), [(0, "b", "b"), (5, "b", "ab"), (0, None, "ab")])
def test_quick_mode_runs_only_a_known_favourite(quick, favourite, ran):
    outcomes = rule.race_peers(Fakes(a=(1, 3), b=(1, 2)), "ab", rule.Memory({}, favourite), quick)
    assert sorted(outcomes) == list(ran)


@pytest.mark.parametrize(
    ("first", "repeats", "expected"), [(9, [], 9), (2, [1, 4], 2), (0.4, [0.1, 0.3, 0.2], 0.2)]
)
def test_long_calls_get_few_repeats_and_a_short_first_call_is_a_warm_up(first, repeats, expected):
    assert rule.median_time(iter(repeats).__next__, first) == expected


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the race needs fork")
def test_a_worker_outlives_a_call_that_is_cut_off():
    script = """
import json, time, worker
cut = worker.run_trial(lambda: lambda: time.sleep(600), float, 0.01)
after = worker.run_trial(lambda: lambda: 0.5, float, 600)
print(json.dumps([cut.seconds, after.error]))
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=Path(rule.__file__).parent)
    assert json.loads(output) == [math.inf, 0.5]


@pytest.mark.parametrize("loss", ["squared", "logistic", "hinge2"])
@pytest.mark.parametrize("groups", [None, np.array([0, 0, 1])])
def test_the_lower_bound_is_below_the_minimum_and_tight_at_it(loss, groups):
    rng = np.random.default_rng(1)
    problem = Problem(rng.standard_normal((20, 3)), np.sign(rng.standard_normal(20)), 0, loss, groups)
    problem = replace(problem, c=0.2 * problem.c_max())
    found = minimize(
        problem.objective, np.ones(3), method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13}
    )
    assert problem.lower_bound(found.x) == pytest.approx(found.fun, rel=1e-5)
    assert all(problem.lower_bound(x) <= found.fun for x in rng.standard_normal((20, 3)))


def test_a_saved_case_judges_a_point(tmp_path):
    p = nesterov_lasso(10, 20, density=0.2)
    Case(p.A, p.b, p.c, "squared", None, p.objective).save(tmp_path / "case.npz")
    case = Case.read(tmp_path / "case.npz")
    assert case.A.flags.f_contiguous
    assert abs(case.error(p.x)) < 1e-12
    assert case.error(np.zeros(20)) == pytest.approx(p.b @ p.b / p.objective - 1)


def solve_row(ours, celer):
    outcomes = {
        "fpa, threads": rule.Outcome("reached", ours, 3),
        "celer": rule.Outcome("reached" if celer < 40 else "cut", celer, 3),
        "glmnet": rule.Outcome("cut", celer, 3),
    }
    return {"machine": "m", "outcomes": {name: asdict(outcome) for name, outcome in outcomes.items()}}


def job_row(ours, glmnet, faults=()):
    peers = {
        "glmnet": {"status": "finished", "seconds": glmnet, "excess": 2e-4},
        "adelie": {"status": "cut", "seconds": glmnet / 2},
    }
    return {"machine": "m", "shape": [3, 4], "seconds": ours, "peers": peers, "faults": list(faults)}


def test_the_tables_show_cut_calls_losses_and_faults():
    rows = {"lasso-a": solve_row(0.5, 40), "lasso-b": solve_row(0.5, 0.1)}
    assert tables.solve_table(rows).splitlines()[2:] == [
        "| lasso-a | 500 ms | none finished | 40 s | > 80x |",
        "| lasso-b | 500 ms | celer | 100 ms | 0.20x |",
    ]
    assert "| real data | 2 | 4.0x | 0.20x | > 80x |" in tables.solve_summary(rows)
    jobs = {"cv-a": job_row(0.0123, 1.23), "glm-b": job_row(2, 2, ["a level is not proved"])}
    assert tables.job_table(jobs).splitlines()[2:] == [
        "| cv-a | 3 x 4 | 12 ms | glmnet | 1.2 s | 100x | 2e-04 |",
        "| glm-b (not proved) | 3 x 4 | 2.0 s | glmnet | 2.0 s | 1.0x | 2e-04 |",
    ]
    assert "| all on real data | 2 | 10x | 1.0x | 100x |" in tables.job_summary(jobs)


def test_publishing_replaces_only_what_is_between_the_markers(tmp_path):
    pytest.importorskip("matplotlib")
    from publish import publish

    (tmp_path / "docs").mkdir()
    page, readme = tmp_path / "docs" / "benchmarks.md", tmp_path / "README.md"
    page.write_bytes((store.ROOT / "docs" / "benchmarks.md").read_bytes())
    readme.write_text("before\n<!-- jobs -->\nstale\n<!-- /jobs -->\nafter\n")
    rows = {"cv-x": job_row(0.5, 6)}
    store.write(tmp_path / "jobs.json", rows)
    store.save_block(tmp_path, "readers", "a table")
    (tmp_path / "docs" / "other.md").write_text("<!-- readers --><!-- /readers -->")
    publish(tmp_path, tmp_path)
    assert (tmp_path / "docs" / "other.md").read_text() == "<!-- readers -->\na table\n<!-- /readers -->"
    assert readme.read_text() == f"before\n<!-- jobs -->\n{tables.job_summary(rows)}\n<!-- /jobs -->\nafter\n"
    assert tables.job_table(rows) in page.read_text(encoding="utf-8")
    assert (tmp_path / "docs" / "figures" / "race.png").read_bytes().startswith(b"\x89PNG")
