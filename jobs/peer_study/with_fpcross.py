"""Runs of fpcross: Chebyshev grids, held as tensor trains."""

import time
from functools import partial
from typing import Any

from fpcross import Equation, FPCross
from problems import Answer, Array, Chain, Problem, Settings


def chain(problem: Chain, tolerance: float, steps_per_cell: float, cells: int) -> Answer:
    matrix = problem.matrix
    equation: Any = Equation(problem.dimension, tolerance)
    equation.f = lambda points, _: points @ matrix.T
    equation.f1 = lambda points, _: 0 * points + matrix.diagonal()
    equation.r0 = partial(problem.density, time=0)
    equation.set_coef(problem.diffusion)
    equation.set_grid(cells, -problem.half_width, problem.half_width)
    equation.set_grid_time(max(2, round(steps_per_cell * cells)), problem.end_time)
    equation.init()
    solver = FPCross(equation, with_log=False)
    start = time.perf_counter()
    solver.solve()
    seconds = time.perf_counter() - start
    points: Array = problem.samples()
    return Answer((points, solver.get(points), 0), seconds)


def settings(problem: Problem) -> Settings:
    if not isinstance(problem, Chain):
        return {}
    return {
        f"tolerance {tolerance:g}, {n} × cells steps": partial(chain, problem, tolerance, n)
        for tolerance, n in ((1e-3, 0.25), (1e-4, 0.25), (1e-5, 0.5))
    }
