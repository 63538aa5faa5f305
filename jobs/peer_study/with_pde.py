"""Runs of py-pde: central differences of the flux form, with steps near the stability limit.

The expanded form has twice the error. The backend `numpy` compiles less before it starts.
"""

import math
import time
from functools import partial
from typing import Any

import pde
from problems import Answer, Linear, Problem, Settings, Species, moments

Method = tuple[str, str]
STABLE = {"euler": 1, "runge-kutta": 1.39}
"""The longest stable step, over that of Euler."""


def march(equation: Any, method: Method, state: Any, end_time: float, longest: float) -> float:
    """The seconds of stepping. A first call on a copy compiles the stepper."""
    name, backend = method
    step = end_time / math.ceil(end_time / (STABLE[name] * longest))
    solver = pde.solvers.base.SolverBase.from_name(name, pde=equation, backend=backend)
    stepper = solver.make_stepper(state, step)
    stepper(state.copy(), 0.0, step)
    start = time.perf_counter()
    stepper(state, 0.0, end_time)
    return time.perf_counter() - start


def linear(problem: Linear, method: Method, cells: int) -> Answer:
    terms = []
    for axis, (row, diffusion) in enumerate(zip(problem.matrix, problem.diffusion, strict=True)):
        name, drift = "xy"[axis], f"({row[0]} * x + {row[1]} * y)"
        terms.append(f"- d_d{name}({drift} * m)")
        if diffusion > 0 and len(set(problem.diffusion)) > 1:
            terms.append(f"+ {diffusion} * d2_d{name}2(m)")
    if len(set(problem.diffusion)) == 1:
        terms.append(f"+ {problem.diffusion[0]} * laplace(m)")
    grid = pde.CartesianGrid([[-problem.half_width, problem.half_width]] * 2, cells)
    x, y = grid.cell_coords[..., 0], grid.cell_coords[..., 1]
    state = pde.ScalarField(grid, problem.density(x, y, 0))
    limit = grid.discretization[0] ** 2 / (2 * sum(problem.diffusion))
    equation = pde.PDE({"m": " ".join(terms)}, bc={"value": 0})
    seconds = march(equation, method, state, problem.end_time, 0.95 * limit)
    return Answer((x, y, state.data), seconds)


def species(problem: Species, method: Method, cells: int) -> Answer:
    def rate(m: str, drift: str) -> str:
        fluxes = (f"d_d{a}({m} * ({drift.replace('@', a)}))" for a in "xy")
        return f"{problem.stiffness} * laplace({m}**3) - " + " - ".join(fluxes)

    rates = {
        "m1": rate("m1", "integral(@ * m1) + integral(@ * m2) - 2 * @"),
        "m2": rate("m2", "integral(@ * m2) - integral(@ * m1)"),
    }
    no_flux = {"*:d_dx": {"value": 0}, "*:d_dy": {"value": 0}, "*:laplace": {"derivative": 0}}
    grid = pde.CartesianGrid([[-1, 1]] * 2, cells)
    x, y = grid.cell_coords[..., 0], grid.cell_coords[..., 1]
    fields = [pde.ScalarField(grid, problem.initial(x, y, side)) for side in (1, -1)]
    state = pde.FieldCollection([field / field.integral for field in fields])
    # The densities stay below 12.
    longest = grid.discretization[0] ** 2 / (12 * problem.stiffness * 12**2)
    seconds = march(pde.PDE(rates, bc_ops=no_flux), method, state, problem.end_time, longest)
    return Answer([value for field in state for value in moments(x, y, field.data)], seconds)


def settings(problem: Problem) -> Settings:
    methods = (("euler", "numba"), ("euler", "numpy"), ("runge-kutta", "numpy"))
    if isinstance(problem, Species):
        return {", ".join(method): partial(species, problem, method) for method in methods}
    if isinstance(problem, Linear):
        return {", ".join(method): partial(linear, problem, method) for method in methods}
    return {}
