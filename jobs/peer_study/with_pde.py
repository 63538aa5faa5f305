"""Runs of py-pde: central differences, compiled by Numba, with steps near the stability limit.

Euler steps on the flux form are its best setting here. Runge-Kutta steps take three times as long
for the same error, and the expanded form has twice the error. Each grid needs a long compilation,
so the grids start near the target.
"""

import math
import time
from functools import partial
from typing import Any

import pde
from problems import Ladder, Linear, Problem, Run, Settings, Species, grids


def march(equation: Any, state: Any, end_time: float, longest: float) -> tuple[int, float]:
    """The steps and their seconds. A first call on a copy compiles the stepper."""
    steps = math.ceil(end_time / longest)
    step = end_time / steps
    method = pde.solvers.base.SolverBase.from_name("euler", pde=equation, backend="numba")
    stepper = method.make_stepper(state, step)
    stepper(state.copy(), 0.0, step)
    start = time.perf_counter()
    stepper(state, 0.0, end_time)
    return steps, time.perf_counter() - start


def linear(problem: Linear) -> Ladder:
    terms = []
    for axis, (row, diffusion) in enumerate(zip(problem.matrix, problem.diffusion, strict=True)):
        name, drift = "xy"[axis], f"({row[0]} * x + {row[1]} * y)"
        terms.append(f"- d_d{name}({drift} * m)")
        if diffusion > 0 and len(set(problem.diffusion)) > 1:
            terms.append(f"+ {diffusion} * d2_d{name}2(m)")
    if len(set(problem.diffusion)) == 1:
        terms.append(f"+ {problem.diffusion[0]} * laplace(m)")
    for cells in grids(296 if problem.target < 1e-3 else 136):
        start = time.perf_counter()
        grid = pde.CartesianGrid([[-problem.half_width, problem.half_width]] * 2, cells)
        x, y = grid.cell_coords[..., 0], grid.cell_coords[..., 1]
        state = pde.ScalarField(grid, problem.density(x, y, 0))
        limit = grid.discretization[0] ** 2 / (2 * sum(problem.diffusion))
        equation = pde.PDE({"m": " ".join(terms)}, bc={"value": 0})
        steps, seconds = march(equation, state, problem.end_time, 0.95 * limit)
        yield Run(
            cells,
            steps,
            problem.error(x, y, state.data),
            seconds,
            time.perf_counter() - start - seconds,
        )


def species(problem: Species) -> Ladder:
    def rate(m: str, drift: str) -> str:
        fluxes = (f"d_d{a}({m} * ({drift.replace('@', a)}))" for a in "xy")
        return f"{problem.stiffness} * laplace({m}**3) - " + " - ".join(fluxes)

    rates = {
        "m1": rate("m1", "integral(@ * m1) + integral(@ * m2) - 2 * @"),
        "m2": rate("m2", "integral(@ * m2) - integral(@ * m1)"),
    }
    no_flux = {"*:d_dx": {"value": 0}, "*:d_dy": {"value": 0}, "*:laplace": {"derivative": 0}}
    for cells in grids(20):
        start = time.perf_counter()
        grid = pde.CartesianGrid([[-1, 1]] * 2, cells)
        x, y = grid.cell_coords[..., 0], grid.cell_coords[..., 1]
        fields = [pde.ScalarField(grid, problem.initial(x, y, side)) for side in (1, -1)]
        state = pde.FieldCollection([field / field.integral for field in fields])
        # The densities stay below 12.
        longest = grid.discretization[0] ** 2 / (12 * problem.stiffness * 12**2)
        steps, seconds = march(pde.PDE(rates, bc_ops=no_flux), state, problem.end_time, longest)
        error = problem.error(
            [value for field in state for value in problem.moments(x, y, field.data)]
        )
        yield Run(cells, steps, error, seconds, time.perf_counter() - start - seconds)


def settings(problem: Problem) -> Settings:
    if isinstance(problem, Species):
        return {"Euler": partial(species, problem)}
    return {"Euler, flux form": partial(linear, problem)}
