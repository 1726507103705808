"""``fpa demo``."""

import argparse
import time

import numpy as np

import fpa
from fpa._extras import require
from fpa.cli._report import print_rows, result_rows
from fpa.cli._terminal import Activity
from fpa.datasets import nesterov_lasso


def run(args: argparse.Namespace) -> None:
    _paper_instance()
    print()
    _real_data()


def _paper_instance() -> None:
    rows, columns, density = 2000, 10000, 0.05
    print(
        f"Lasso on the paper's instance: {rows} x {columns}, {density:.0%} of the optimum nonzero", flush=True
    )
    with Activity("drawing the instance") as activity:
        instance = nesterov_lasso(rows, columns, density=density, seed=0)
        activity.text = "solving"
        result = fpa.LassoSolver(instance.A, instance.b, instance.c).run()
    report = result_rows(result, columns)
    report["objective"] += f" (the known optimum is {instance.objective:.10g})"
    report["support"] += f" (the known optimum has {np.count_nonzero(instance.x)})"
    print_rows(report)


def _real_data() -> None:
    try:
        data = require("sklearn.datasets", "sklearn").load_breast_cancer()
    except ImportError as error:
        print(f"The second part, on real data, is skipped: {error}")
        return
    print("fpa.fit on real data: Breast Cancer Wisconsin, by Wolberg, Street and Mangasarian, as shipped")
    print("with scikit-learn. The table is raw, and the target is text.", flush=True)
    table = dict(zip(data.feature_names, data.data.T, strict=True))
    start = time.perf_counter()
    model = fpa.fit({**table, "diagnosis": data.target_names[data.target]}, "diagnosis", one_se=True)
    seconds = time.perf_counter() - start
    print(model.summary())
    print(f"All of it took {seconds:.2g} s. For a table of your own: fpa fit FILE --target COLUMN")
