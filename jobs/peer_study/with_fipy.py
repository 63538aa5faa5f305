"""Runs of FiPy: implicit finite volumes."""

import time
from functools import partial
from typing import Any

import fipy
import numpy as np
from problems import Answer, Linear, Problem, Settings, Species, moments


def square(half_width: float, cells: int) -> Any:
    spacing = 2 * half_width / cells
    return fipy.Grid2D(nx=cells, ny=cells, dx=spacing, dy=spacing) + (
        (-half_width,),
        (-half_width,),
    )


def linear(problem: Linear, cells_per_step: int, cells: int) -> Answer:
    """Central fluxes and the implicit midpoint rule: half a backward step, then extrapolation."""
    mesh = square(problem.half_width, cells)
    x, y = mesh.cellCenters.value
    m = fipy.CellVariable(mesh=mesh, value=problem.density(x, y, 0))
    drift = fipy.FaceVariable(mesh=mesh, rank=1, value=problem.drift(*mesh.faceCenters.value))
    diffusion = fipy.FaceVariable(
        mesh=mesh, value=np.dot(problem.diffusion, np.asarray(mesh.faceNormals) ** 2)
    )
    equation = fipy.TransientTerm() + fipy.CentralDifferenceConvectionTerm(
        drift
    ) == fipy.DiffusionTerm(diffusion)
    solver = fipy.LinearBicgstabSolver(tolerance=1e-7, precon=None)
    steps = cells // cells_per_step
    start = time.perf_counter()
    for _ in range(steps):
        before = m.value.copy()
        equation.solve(var=m, dt=problem.end_time / steps / 2, solver=solver)
        m.setValue(2 * m.value - before)
    return Answer((x, y, m.value), time.perf_counter() - start)


def species(problem: Species, convection: Any, steps_per_cell: int, cells: int) -> Answer:
    mesh = square(1, cells)
    x, y = mesh.cellCenters.value
    bumps = [problem.initial(x, y, side) for side in (1, -1)]
    densities = [fipy.CellVariable(mesh=mesh, value=bump / (4 * bump.mean())) for bump in bumps]
    drifts = [fipy.FaceVariable(mesh=mesh, rank=1) for _ in densities]
    equations = [
        fipy.TransientTerm() + convection(drift)
        == fipy.DiffusionTerm(3 * problem.stiffness * m.faceValue**2)
        for m, drift in zip(densities, drifts, strict=True)
    ]
    solver = fipy.LinearBicgstabSolver(tolerance=1e-7, precon=None)
    steps = steps_per_cell * cells
    start = time.perf_counter()
    for _ in range(steps):
        one, two = (np.array(moments(x, y, m.value)[:2])[:, None] for m in densities)
        drifts[0].setValue(one + two - 2 * mesh.faceCenters.value)
        drifts[1].setValue(two - one + 0 * mesh.faceCenters.value)
        for m, equation in zip(densities, equations, strict=True):
            equation.solve(var=m, dt=problem.end_time / steps, solver=solver)
    found = [value for m in densities for value in moments(x, y, m.value)]
    return Answer(found, time.perf_counter() - start)


def settings(problem: Problem) -> Settings:
    if isinstance(problem, Species):
        return {
            f"{name}, {n} × cells steps": partial(species, problem, convection, n)
            for name, convection, n in (
                ("power law", fipy.PowerLawConvectionTerm, 2),
                ("central", fipy.CentralDifferenceConvectionTerm, 4),
                ("van Leer", fipy.VanLeerConvectionTerm, 4),
            )
        }
    if isinstance(problem, Linear):
        return {f"midpoint, cells / {n} steps": partial(linear, problem, n) for n in (2, 4, 8)}
    return {}
