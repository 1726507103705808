"""Writes results.json and saved/. Run it only with release 0.1.0 installed, from any directory."""

import json
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
import program

import fpa

HERE = Path(__file__).parent


def plain(value):
    """As JSON holds it, to nine digits."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return float(f"{value:.9g}") if isinstance(value, float) else value


def main():
    results = {part.__name__: plain(part()) for part in program.PARTS}
    solver = fpa.LassoSolver(program.A, program.B, 20, fit_intercept=True)
    objects = program.fitted_estimators() | {
        "Result": solver.run(),
        "path": solver.path([100, 50, 20]),
        "nmf": fpa.problems.nmf(np.outer([1.0, 2], [3.0, 1]), 1),
        "graphical_lasso": fpa.problems.graphical_lasso(np.array([[1, 0.5], [0.5, 1]]), 0.25),
        "complete_matrix": fpa.problems.complete_matrix(np.diag([3.0, 1]), 1),
        "robust_pca": fpa.problems.robust_pca(np.diag([3.0, 1]), 1, 5),
    }
    for name, saved in objects.items():
        (HERE / "saved" / f"{name}.pickle").write_bytes(pickle.dumps(saved, protocol=4))
    result = objects["Result"]
    fields = (
        "x",
        "intercept",
        "c",
        "objective",
        "gap",
        "stationarity",
        "status",
        "n_iter",
        "elapsed",
        "history",
    )
    results["saved result"] = plain({name: getattr(result, name) for name in fields})
    with tempfile.TemporaryDirectory() as folder:
        program.write_files(folder)
        program.run_command("solve table.csv --target sold --ignore price --loss logistic -c 2 -o m", folder)
        shutil.copyfile(Path(folder, "m"), HERE / "saved" / "model.json")
        results["saved model"] = program.predictions(program.run_command("predict m table.csv", folder))
    lines = [f"{json.dumps(name)}: {json.dumps(part)}" for name, part in results.items()]
    (HERE / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
