"""A raw table with ids, a constant, text and gaps."""

import numpy as np
import pandas as pd

RNG = np.random.default_rng(0)
N = 120
AREA, AGE, NOISE = RNG.normal(100, 30, N).round(1), RNG.integers(0, 80, N).astype(float), RNG.normal(size=N)
TOWN = RNG.choice(["Oslo", "Bern", "Lyon"], N)
PRICE = 3 * AREA - AGE + 40 * (TOWN == "Oslo") + 5 * RNG.normal(size=N)


def raw_houses():
    table = pd.DataFrame({"Order": range(1, N + 1), "area": AREA, "age": AGE, "town": TOWN, "noise": NOISE})
    table = table.assign(country="X", owner=[f"owner {k}" for k in range(N)], price=PRICE)
    table.loc[[3, 9], "age"] = np.nan
    table.loc[[4, 5, 6], "town"] = None
    table.loc[[7, 8], "price"] = np.nan
    return table
