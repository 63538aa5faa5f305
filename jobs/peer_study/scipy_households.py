"""Aiyagari's economy by the implicit upwind method of Achdou, Han, Lasry, Lions and Moll (2022).

Brent's method finds the interest, and each trial starts from the last value. The unknowns are
ordered [wealth][labour], so the generator has five diagonals.
"""

import time
from collections.abc import Callable

import numpy as np
from problems import Answer, Array
from scipy.linalg import solve_banded
from scipy.optimize import brentq
from scipy.sparse import dia_array
from scipy.sparse.linalg import spsolve

PRODUCTIVITY, ALPHA, DEPRECIATION, DISCOUNT, TURNOVER = 0.1, 0.33, 0.05, 0.05, 0.11
RICHEST, LABOUR = 4, np.array([1, 2])
Solver = Callable[[Array, Array], Array]


def banded(bands: Array, right: Array) -> Array:
    return solve_banded((2, 2), bands, right, overwrite_ab=True, check_finite=False)


def sparse(bands: Array, right: Array) -> Array:
    return spsolve(dia_array((bands, [2, 1, 0, -1, -2]), shape=(right.size,) * 2).tocsc(), right)


def flows(saving: Array, spacing: float) -> Array:
    """Minus the transposed generator, as LAPACK's bands."""
    bands = np.zeros((5, saving.size))
    bands[0] = np.minimum(saving, 0).ravel() / spacing
    bands[4] = -np.maximum(saving, 0).ravel() / spacing
    bands[1, 1::2] = bands[3, ::2] = -TURNOVER
    bands[2] = TURNOVER - bands[0] - bands[4]
    return bands


def consumption(value: Array, income: Array, spacing: float) -> Array:
    wanted = spacing / np.maximum(np.diff(value, axis=0), 1e-12)
    saver, spender = np.vstack([wanted, income[-1]]), np.vstack([income[0], wanted])
    return np.where(saver < income, saver, np.maximum(spender, income))


def run(solve: Solver, tolerance: float, cells: int) -> Answer:
    start = time.perf_counter()
    wealth, spacing = np.linspace(0, RICHEST, cells + 1), RICHEST / cells
    value = np.log(0.04 * (LABOUR + wealth[:, None])) / DISCOUNT

    def excess_wealth(rate: float) -> float:
        nonlocal value
        capital = 1.5 * (ALPHA * PRODUCTIVITY / (rate + DEPRECIATION)) ** (1 / (1 - ALPHA))
        wage = (1 - ALPHA) * PRODUCTIVITY * (capital / 1.5) ** ALPHA
        income = wage * LABOUR + rate * wealth[:, None]
        for _ in range(100):
            spent = consumption(value, income, spacing)
            forward = flows(income - spent, spacing)
            backward = np.stack([np.roll(forward[4 - row], 2 - row) for row in range(5)])
            backward[2] += DISCOUNT
            last, value = value, solve(backward, np.log(spent).ravel()).reshape(-1, 2)
            if np.abs(value - last).max() < tolerance:
                break
        else:
            raise ArithmeticError("the policy does not settle")
        # The poorest always have mass, so a leak there fixes the scale of the steady state.
        forward[2, 0] += 1
        masses = solve(forward, np.eye(1, value.size).ravel()).reshape(-1, 2).sum(axis=1)
        return float(masses @ wealth / masses.sum() - capital)

    rate = brentq(excess_wealth, 0.04, 0.0499, xtol=1e-7)
    return Answer(rate, time.perf_counter() - start)
