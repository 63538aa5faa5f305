"""Runs of fplanck: a master equation, solved by a matrix exponential. It has nothing to tune."""

import time
from functools import partial

import fplanck
import numpy as np
from problems import Answer, Linear, Problem, Settings
from scipy import constants

vars(np)["product"] = np.prod  # fplanck 0.2.2 uses this name, which NumPy 2 has dropped.


def linear(problem: Linear, cells: int) -> Answer:
    width = 2 * problem.half_width
    simulation = fplanck.fokker_planck(
        temperature=problem.diffusion[0] / constants.k,
        drag=1,
        extent=[width, width],
        resolution=width / cells * (1 + 1e-12),
        force=lambda x, y: np.array(problem.drift(x, y)),
    )
    start = time.perf_counter()
    density = simulation.propagate(
        partial(problem.density, time=0), problem.end_time, normalize=False
    )
    return Answer((*simulation.grid, density), time.perf_counter() - start)


def settings(problem: Problem) -> Settings:
    """It states only linear equations with noise along every axis."""
    if isinstance(problem, Linear) and min(problem.diffusion) > 0:
        return {"sparse exponential": partial(linear, problem)}
    return {}
