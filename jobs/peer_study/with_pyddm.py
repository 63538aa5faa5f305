"""Runs of PyDDM. Its fastest method for bounds that move is implicit Euler, in C."""

import time
from functools import partial

import numpy as np
import pyddm
from problems import Answer, Decision, Problem, Settings


def decision(problem: Decision, steps_per_cell: int, cells: int) -> Answer:
    steps = steps_per_cell * cells
    model = pyddm.Model(
        drift=pyddm.DriftLinear(drift=problem.evidence, x=-problem.leak, t=0),
        noise=pyddm.NoiseConstant(noise=1),
        bound=pyddm.BoundCollapsingExponential(B=problem.bound, tau=problem.collapse),
        dx=2 * problem.bound / cells,
        dt=problem.end_time / steps,
        T_dur=problem.end_time,
    )
    start = time.perf_counter()
    solution = model.solve_numerical_c()
    seconds = time.perf_counter() - start
    chances = (np.cumsum(solution.choice_upper), np.cumsum(solution.choice_lower))
    return Answer((model.t_domain(), *chances), seconds)


def settings(problem: Problem) -> Settings:
    if not isinstance(problem, Decision):
        return {}
    return {f"C, {n} × cells steps": partial(decision, problem, n) for n in (8, 16, 32)}
