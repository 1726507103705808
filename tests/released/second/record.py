"""Writes results.json and saved/. Run it only with 4e9d297 installed: `python -m released.second.record`."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
from released.second import program

HERE = Path(__file__).resolve().parent


def plain(value):
    """As JSON holds it, to twelve digits."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return float(f"{value:.12g}") if isinstance(value, float) else value


def main():
    results = {part.__name__: part() for part in program.PARTS}
    model = program.tuned_model()
    objects = program.fitted_estimators() | {"Model": model, "CrossValidation": program.cross_validated()}
    for name, saved in objects.items():
        (HERE / "saved" / f"{name}.pickle").write_bytes(pickle.dumps(saved, protocol=4))
    with program.among_files():
        results["pickled model"] = program.describe_model(model, "numbers.csv") | {"mean": model.cv.mean}
        for name in program.MODEL_FILES:
            program.save_model(name)
            shutil.copyfile("model.json", HERE / "saved" / f"{name}.json")
            results[name] = {
                "command": program.predictions_of(name, "model.json"),
                "python": program.loaded(name, "model.json"),
            }
    lines = [f"{json.dumps(name)}: {json.dumps(plain(part))}" for name, part in results.items()]
    (HERE / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
