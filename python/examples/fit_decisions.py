"""Fits the drift and the bound of a decision model to choices and response times."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

import fpk

Array = NDArray[np.float64]


def simulate(drift: float, bound: float, trials: int, step: float = 1e-3) -> tuple[Array, Array]:
    """The times of the answers yes and no, from random walks."""
    random = np.random.default_rng(1)
    evidence = np.zeros(trials)
    yes: list[float] = []
    no: list[float] = []
    time = 0.0
    while evidence.size:
        time += step
        evidence += drift * step + np.sqrt(step) * random.standard_normal(evidence.size)
        edge = bound - 0.5826 * np.sqrt(step)  # For the crossings between two steps.
        yes += [time] * int(np.sum(evidence >= edge))
        no += [time] * int(np.sum(evidence <= -edge))
        evidence = evidence[abs(evidence) < edge]
    return np.array(yes), np.array(no)


def misfit(guess: Array, yes: Array, no: Array) -> float:
    """Minus the log likelihood. The rate of an exit is the density of the times of its answer."""
    drift, bound = guess
    model = {
        "lower": -bound,
        "upper": bound,
        "boundary": "absorb",
        "end-time": max(yes.max(), no.max()),
        "population.trials": {"initial-point": 0, "drift.x": drift, "volatility.x.1": 1},
    }
    # With the same grid and steps for all guesses, the misfit is smooth.
    series = fpk.solve(
        model, cells=100, step=0.005, scheme="finite-volume", estimate_error=False
    ).series
    return -sum(
        float(
            np.log(np.interp(times, series["time"], series[f"trials.x.{side}.rate"]) + 1e-12).sum()
        )
        for times, side in ((yes, "upper"), (no, "lower"))
    )


if __name__ == "__main__":
    answers = simulate(drift=0.8, bound=1.1, trials=20_000)
    fit = minimize(misfit, [0.2, 0.7], answers, "Nelder-Mead", bounds=[(-5, 5), (0.1, 5)])
    print(f"drift {fit.x[0]:.3f}, bound {fit.x[1]:.3f}, after {fit.nfev} solves")
