"""The congestion game by the implicit upwind method of Achdou and Capuzzo-Dolcetta (2010).

Policy iteration (Cacace, Camilli and Goffi, 2021) solves it. Each time level has one sparse
factorisation a sweep, which serves both the density and the value.
"""

import time

import numpy as np
from problems import Answer, Array, moments
from scipy.sparse import dia_array
from scipy.sparse.linalg import SuperLU, splu

DIFFUSION, DAMPING, TOLERANCE = 0.01, 0.65, 1e-3


def best_speeds(value: Array, price: Array, spacing: float) -> Array:
    """Towards the next and the previous cell along y, and then along x."""
    speeds = np.zeros((4, *value.shape))
    along_y, along_x = np.diff(value, axis=0), np.diff(value, axis=1)
    speeds[0, :-1], speeds[1, 1:] = -along_y, along_y
    speeds[2, :, :-1], speeds[3, :, 1:] = -along_x, along_x
    return np.maximum(speeds, 0) / (spacing * price)


def factorise(speeds: Array, spacing: float, step: float) -> SuperLU:
    """The matrix of an implicit step of the masses. That of the value is its transpose."""
    cells = speeds.shape[1]
    jumps = step * (speeds / spacing + DIFFUSION / spacing**2)
    jumps[0, -1] = jumps[1, 0] = jumps[2, :, -1] = jumps[3, :, 0] = 0
    jumps = jumps.reshape(4, -1)
    bands = np.vstack([1 + jumps.sum(axis=0), -jumps])
    matrix = dia_array((bands, [0, -cells, cells, -1, 1]), shape=(cells**2,) * 2).tocsc()
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)


def run(steps_per_cell: float, cells: int) -> Answer:
    start = time.perf_counter()
    steps = round(steps_per_cell * cells)
    spacing, step = 1 / cells, 1 / steps
    x, y = np.meshgrid(*[(np.arange(cells) + 0.5) * spacing] * 2)
    fountain = 3 * np.exp(-60 * ((x - 0.5) ** 2 + (y - 0.5) ** 2))
    densities = np.zeros((steps + 1, cells, cells))
    densities[0] = np.exp(-50 * ((x - 0.2) ** 2 + (y - 0.2) ** 2))
    densities[0] /= densities[0].mean()
    speeds = np.zeros((steps, 4, cells, cells))

    for _ in range(200):
        factors = [factorise(level, spacing, step) for level in speeds]
        last = densities[-1].copy()
        for n, factor in enumerate(factors):
            densities[n + 1].flat = factor.solve(densities[n].ravel())
        value = 5 * ((x - 0.85) ** 2 + (y - 0.85) ** 2)
        for n in reversed(range(steps)):
            price = np.sqrt(1 + 0.5 * densities[n + 1])
            paid = value + step * (fountain + price * (speeds[n] ** 2).sum(axis=0) / 2)
            value = factors[n].solve(paid.ravel(), "T").reshape(x.shape)
            speeds[n] += DAMPING * (best_speeds(value, price, spacing) - speeds[n])
        del factors
        if np.abs(densities[-1] - last).mean() < TOLERANCE:
            found = [np.mean(value * densities[0]), *moments(x, y, densities[-1])]
            return Answer(found, time.perf_counter() - start)
    raise ArithmeticError("the policies do not settle")
