"""The problems of the study, and how an error is measured on them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

Array = Any


@dataclass(frozen=True)
class Run:
    cells: int
    steps: int
    error: float
    solve_seconds: float
    setup_seconds: float


Ladder = Iterator[Run]
"""Runs of one solver and setting, on ever finer grids."""

Settings = dict[str, Callable[[], Ladder]]


@dataclass(frozen=True)
class Linear:
    """dX = A X dt + diag(sqrt(2 nu)) dW in a square, from a Gaussian of variance 0.04."""

    name: str
    matrix: tuple[tuple[float, float], tuple[float, float]]
    diffusion: tuple[float, float]
    mean: tuple[float, float]
    half_width: float
    end_time: float
    target: float

    def drift(self, x: Array, y: Array) -> list[Array]:
        return [row[0] * x + row[1] * y for row in self.matrix]

    def density(self, x: Array, y: Array, time: float) -> Array:
        flow = expm(np.array(self.matrix) * time)
        steady = solve_continuous_lyapunov(np.array(self.matrix), -2 * np.diag(self.diffusion))
        covariance = steady + flow @ (0.04 * np.eye(2) - steady) @ flow.T
        offset = np.stack([x, y], axis=-1) - flow @ self.mean
        square = np.einsum("...i,ij,...j", offset, np.linalg.inv(covariance), offset)
        return np.exp(-square / 2) / (2 * np.pi * np.sqrt(np.linalg.det(covariance)))

    def error(self, x: Array, y: Array, found: Array) -> float:
        """In L1, against point values, which suit the peers' differences best."""
        return float(
            np.mean(np.abs(found - self.density(x, y, self.end_time))) * (2 * self.half_width) ** 2
        )


@dataclass(frozen=True)
class Species:
    """The species model without its mollifier, up to t = 1. The error is that of the moments."""

    name: str = "species"
    stiffness: float = 0.002513
    end_time: float = 1
    target: float = 3e-3

    @staticmethod
    def initial(x: Array, y: Array, side: int) -> Array:
        """Not yet scaled to unit mass."""
        return np.maximum(0, 0.2 - (x - side / 2) ** 2 - (y + side / 2) ** 2 / 2) ** 2

    @staticmethod
    def moments(x: Array, y: Array, masses: Array) -> list[float]:
        means = [float(np.sum(masses * axis) / np.sum(masses)) for axis in (x, y)]
        return [
            *means,
            float(np.sum(masses * ((x - means[0]) ** 2 + (y - means[1]) ** 2)) / np.sum(masses)),
        ]

    @staticmethod
    def error(moments: list[float]) -> float:
        """The reference is from second-order finite volumes on 200^2 cells, good to 1e-3."""
        return float(
            np.max(np.abs(np.subtract(moments, [-0.3186, 0.3093, 0.0381, -0.8256, 0.8170, 0.0346])))
        )


Problem = Linear | Species

PROBLEMS: list[Problem] = [
    Linear("ornstein-uhlenbeck", ((-1, 0), (0, -1)), (0.125, 0.125), (1, 0.5), 3, 1, 3e-4),
    Linear("oscillator", ((0, 1), (-1, -2.1)), (0, 0.8), (1, 1), 4, 2, 2e-3),
    Species(),
]


def grids(first: int) -> Iterator[int]:
    """Cell counts that double every second time."""
    return (4 * round(first * 2 ** (level / 2) / 4) for level in range(12))
