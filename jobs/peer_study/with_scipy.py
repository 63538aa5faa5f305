"""Runs of SciPy scripts of the upwind methods that economists and crowd modellers use."""

from functools import partial

import scipy_congestion
import scipy_households
from problems import Congestion, Households, Problem, Settings
from scipy_households import banded, sparse


def settings(problem: Problem) -> Settings:
    if isinstance(problem, Households):
        return {
            f"{solve.__name__} LU, tolerance {limit:g}": partial(scipy_households.run, solve, limit)
            for solve, limit in ((sparse, 1e-4), (banded, 1e-4), (banded, 1e-2))
        }
    if isinstance(problem, Congestion):
        return {f"{n} × cells steps": partial(scipy_congestion.run, n) for n in (0.5, 1, 2)}
    return {}
