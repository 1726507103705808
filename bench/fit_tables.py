"""`fpa.fit` against a scikit-learn pipeline on real tables: ``python bench/fit_tables.py --data DIR``.

Both are fitted to the same four fifths of the rows and scored on the rest, five times over: R2 for a number,
accuracy for classes. fpa gets the raw table and the target. The pipeline has the ids left out, gaps filled,
numbers scaled, text as dummies, and a cross-validated Lasso or l1 logistic model.
The exit status is 1 if fpa is worse by more than two standard errors of the difference and 0.005.
"""

import re
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import store
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.datasets import load_svmlight_file
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from tables import markdown

import fpa

# The target, the ids, and how pandas reads the file.
TABLES: dict[str, tuple[Any, list[Any], dict[str, Any]]] = {
    "AmesHousing.csv": ("SalePrice", ["Order", "PID"], {}),
    "Auto.csv": ("mpg", ["name"], {}),
    "Auto.data": ("mpg", ["name"], {"sep": r"\s+"}),
    "Boston.csv": ("medv", [], {}),
    "Hitters.csv": ("Salary", ["Unnamed: 0"], {}),
    "SAheart.data": ("chd", ["row.names"], {}),
    "diabetes.tab.txt": ("Y", [], {"sep": "\t"}),
    "iris_multiclass.libsvm": ("label", [], {}),
    "prostate_rownames.data": ("lpsa", ["row_names"], {"sep": r"\s+"}),
    "wdbc.data": (1, [0], {"header": None}),
    "winequality-red.csv": ("quality", [], {"sep": ";"}),
}


def read(path: Path, style: dict[str, Any]) -> pd.DataFrame:
    if path.suffix != ".libsvm":
        return pd.read_csv(path, na_values="?", **style)
    X, y = load_svmlight_file(path)
    return pd.DataFrame(X.toarray()).add_prefix("x").assign(label=y)


def pipeline(classes: bool) -> Any:
    numbers = make_pipeline(SimpleImputer(strategy="median"), StandardScaler())
    columns = make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")),
        remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
    )
    logistic = LogisticRegressionCV(l1_ratios=[1], solver="saga", scoring="neg_log_loss", random_state=0)
    return make_pipeline(columns, logistic if classes else LassoCV())


def compare(path: Path) -> tuple[list[str], bool]:
    """A row of the table, and whether fpa is as good."""
    target, ids, style = TABLES[path.name]
    whole = fpa.fit(
        path, None if path.suffix == ".libsvm" else target + 1 if isinstance(target, int) else target
    )
    table = read(path, style).dropna(subset=target)
    X, y = table.drop(columns=[target, *ids]).rename(columns=str), table[target]
    score, scores = accuracy_score if whole.classes else r2_score, []
    for train, test in KFold(5, shuffle=True, random_state=0).split(table):
        model = fpa.fit(table.iloc[train], target)
        with warnings.catch_warnings(action="ignore"):  # Of filled gaps and new levels, too.
            ours = model.predict(table.iloc[test])
            theirs = pipeline(bool(whole.classes)).fit(X.iloc[train], y.iloc[train]).predict(X.iloc[test])
        scores.append([score(y.iloc[test], ours), score(y.iloc[test], theirs)])
    (our_mean, their_mean), differences = np.mean(scores, axis=0), np.subtract(*np.transpose(scores))
    error = differences.std(ddof=1) / np.sqrt(len(differences))
    figures = [f"{our_mean:.2f}", f"{their_mean:.2f}", f"{differences.mean():+.3f} ± {error:.3f}"]
    return [path.name, whole.loss, *figures], bool(differences.mean() >= -max(2 * error, 0.005))


def main() -> None:
    parser = store.parser(__doc__, with_cases=False)
    parser.add_argument("--data", type=Path, metavar="DIR", required=True, help="holds the folder tables")
    parser.add_argument("pattern", nargs="?", default="", help="picks files by name")
    args = parser.parse_args()
    rows = [compare(args.data / "tables" / name) for name in TABLES if re.search(args.pattern, name)]
    table = markdown(["table", "loss", "fpa", "scikit-learn", "difference"], (cells for cells, _ in rows))
    print(table)
    if not args.pattern:
        store.save_block(args.cache, "fit-tables", table)
    sys.exit(not all(held for _, held in rows))


if __name__ == "__main__":
    main()
