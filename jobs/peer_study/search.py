"""Runs a solver on ever finer grids, and fits its time to its error. All get the same effort."""

import math
from collections.abc import Callable

import numpy as np
from trial import Run

PATIENCE = 2
"""No finer grid is tried after a solve of more seconds than this."""
GAIN = 4
"""Each grid is to divide the error by this."""
FITTED = 4
"""A time is read from a line through so many runs."""


def next_grid(runs: list[Run]) -> int:
    """By the order of the last two runs, within what the patience allows."""
    last, growth = runs[-1], 1.25
    if len(runs) > 1:
        leap = math.log(last.cells / runs[-2].cells)
        order = math.log(runs[-2].error / last.error) / leap
        cost = max(math.log(last.solve_seconds / runs[-2].solve_seconds) / leap, 3)
        affordable = (3 * PATIENCE / last.solve_seconds) ** (1 / cost)
        growth = max(1.1, min(GAIN ** (1 / max(order, 2)), affordable))
    return 2 * math.ceil(last.cells * growth / 2)


def climb(run: Callable[[int], Run], coarsest: int, target: float) -> list[Run]:
    """It gives up on a solver whose last three grids have gained nothing."""
    runs = [run(coarsest)]
    while runs[-1].solve_seconds < PATIENCE and (runs[-1].error > target or len(runs) < FITTED):
        if len(runs) > FITTED and runs[-1].error > 0.7 * runs[-FITTED].error:
            break
        runs.append(run(next_grid(runs)))
    return runs


def seconds_at(runs: list[Run], measure: str, target: float) -> tuple[float, bool]:
    """The time to reach a target, and whether that is just a bound, since no run has reached it.

    It is read from a straight line in logarithms, through the runs of the nearest errors.
    """
    if min(run.error for run in runs) > target:
        return max(getattr(run, measure) for run in runs), True
    near = sorted(runs, key=lambda run: abs(math.log(run.error / target)))[:FITTED]
    errors, seconds = np.log([(run.error / target, getattr(run, measure)) for run in near]).T
    fitted = np.polyfit(errors, seconds, 1)[1] if len(near) > 1 else seconds[0]
    return math.exp(np.clip(fitted, seconds.min(), seconds.max())), False
