"""Write families.json, after a family has changed: fpa finds the optima, and a gap in NumPy proves them."""

from __future__ import annotations

import json

from cases import FAMILY_OPTIMA
from entrants import fpa_solver
from families import FAMILIES, generate
from proof import Problem
from rule import ACCURACY

_PROVEN_WITHIN = ACCURACY / 100


def proven(problem: Problem) -> dict[str, float]:
    """The optimum, with the relative gap that proves it."""
    x = fpa_solver(problem, tol=_PROVEN_WITHIN / 10).run().x
    optimum = problem.objective(x)
    gap = 1 - problem.lower_bound(x) / optimum
    if not gap <= _PROVEN_WITHIN:
        raise RuntimeError(f"the optimum at c = {problem.c:g} is proven only within {gap:.1e}")
    return {"c": problem.c, "optimum": optimum, "relative_gap": gap}


if __name__ == "__main__":
    optima = {name: proven(generate(name)) for name in FAMILIES}
    FAMILY_OPTIMA.write_text(json.dumps(optima, indent=1) + "\n")
