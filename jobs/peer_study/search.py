"""Finds the coarsest grid on which a solver meets a target. Every solver gets the same effort."""

import math
from collections.abc import Callable
from dataclasses import replace

from trial import Run

PATIENCE = 5
"""No finer grid is tried after a solve of more seconds than this."""
REPEATS = 3


def next_grid(runs: list[Run], target: float) -> int:
    """Aims a little under the target, by the order of the last two runs, or else by the second."""
    last, order = runs[-1], 2.0
    if len(runs) > 1:
        order = math.log(runs[-2].error / last.error) / math.log(last.cells / runs[-2].cells)
    growth: float = (last.error / (0.97 * target)) ** (1 / max(order, 0.5))
    affordable: float = (3 * PATIENCE / last.solve_seconds) ** (1 / 3)
    return 2 * math.ceil(last.cells * min(growth, affordable, 4) / 2)


def climb(run: Callable[[int], Run], coarsest: int, target: float) -> list[Run]:
    runs = [run(coarsest)]
    while runs[-1].error > target and runs[-1].solve_seconds < PATIENCE:
        runs.append(run(next_grid(runs, target)))
    # A grid that is finer than it need be would count against its solver.
    while len(runs) > 1 and runs[-1].error < 0.85 * target:
        cells = next_grid(runs, target)
        if not runs[-2].cells < cells < runs[-1].cells:
            break
        between = run(cells)
        if between.error > target:
            runs.insert(-1, between)
        else:
            runs[-1] = between
    return runs


def fastest(runs: list[Run]) -> Run:
    return replace(
        runs[0],
        solve_seconds=min(each.solve_seconds for each in runs),
        process_seconds=min(each.process_seconds for each in runs),
    )
