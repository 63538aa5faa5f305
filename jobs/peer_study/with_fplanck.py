"""Runs of fplanck: a master equation, solved by a matrix exponential."""

import time
from functools import partial

import fplanck
import numpy as np
from problems import Ladder, Linear, Problem, Run, Settings, grids
from scipy import constants

vars(np)["product"] = np.prod  # fplanck 0.2.2 uses this name, which NumPy 2 has dropped.


def linear(problem: Linear) -> Ladder:
    for cells in grids(128):
        start = time.perf_counter()
        width = 2 * problem.half_width
        simulation = fplanck.fokker_planck(
            temperature=problem.diffusion[0] / constants.k,
            drag=1,
            extent=[width, width],
            resolution=width / cells * (1 + 1e-12),
            force=lambda x, y: np.array(problem.drift(x, y)),
        )
        ready = time.perf_counter()
        found = simulation.propagate(
            partial(problem.density, time=0), problem.end_time, normalize=False
        )
        seconds = time.perf_counter() - ready
        x, y = simulation.grid
        yield Run(cells, 1, problem.error(x, y, found), seconds, ready - start)


def settings(problem: Problem) -> Settings:
    """It states only linear equations with noise along every axis."""
    if isinstance(problem, Linear) and min(problem.diffusion) > 0:
        return {"sparse exponential": partial(linear, problem)}
    return {}
