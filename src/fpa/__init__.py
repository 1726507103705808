"""Parallel solvers for sparse and composite optimisation, after Facchinei, Sagratella and Scutari."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from fpa_ext import (
    MCP,
    SCAD,
    Ball,
    ConvergenceWarning,
    Cox,
    CrossValidation,
    GroupLassoSolver,
    Huber,
    LassoSolver,
    LinearSolver,
    LogisticSolver,
    Method,
    NegativeBinomial,
    Progress,
    Quantile,
    Result,
    Simplex,
    Solver,
    SVMSolver,
    Tweedie,
    check_gradient,
)

if TYPE_CHECKING:
    from fpa import datasets as datasets
    from fpa import estimators as estimators
    from fpa import plot as plot
    from fpa import problems as problems
    from fpa import tau as tau
    from fpa._matrices import hstack, read_bed
    from fpa._minimize import minimize
    from fpa._reports import path_frame
    from fpa._tables._fit import fit
    from fpa._tables._model import Model, load

__all__ = [
    "MCP",
    "SCAD",
    "Ball",
    "ConvergenceWarning",
    "Cox",
    "CrossValidation",
    "GroupLassoSolver",
    "Huber",
    "LassoSolver",
    "LinearSolver",
    "LogisticSolver",
    "Method",
    "Model",
    "NegativeBinomial",
    "Progress",
    "Quantile",
    "Result",
    "SVMSolver",
    "Simplex",
    "Solver",
    "Tweedie",
    "check_gradient",
    "fit",
    "hstack",
    "load",
    "minimize",
    "path_frame",
    "read_bed",
]

# These load on first use: some need an extra, and all would slow `import fpa`.
_SUBMODULES = ("datasets", "estimators", "plot", "problems", "tau")
_FUNCTIONS = {
    "Model": "_tables._model",
    "fit": "_tables._fit",
    "hstack": "_matrices",
    "load": "_tables._model",
    "minimize": "_minimize",
    "path_frame": "_reports",
    "read_bed": "_matrices",
}


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return _import_module(f"fpa.{name}")
    if name in _FUNCTIONS:
        return getattr(_import_module(f"fpa.{_FUNCTIONS[name]}"), name)
    if name == "__version__":
        return _import_module("importlib.metadata").version("fpa")
    raise AttributeError(f"module 'fpa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]
