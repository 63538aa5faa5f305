"""The problems of the study. Each measures the error of every solver's answer in one way."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import Any

import fourier
import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

Array = Any


@dataclass(frozen=True)
class Answer:
    """`found` is what the problem's `error` reads. `process` is given by a solver that starts a
    program of its own, and is the life of that program."""

    found: Any
    seconds: float
    process: float | None = None


Settings = dict[str, Callable[[int], Answer]]
"""The ways to run a solver, each a function of the cells along an axis."""


def gauss_rule(dimension: int) -> list[tuple[Array, float]]:
    """Three points along each axis of a unit cell, from its centre, with their weights."""
    line = ((-(0.15**0.5), 5 / 18), (0, 4 / 9), (0.15**0.5, 5 / 18))
    corners = map(np.transpose, product(line, repeat=dimension))
    return [(places, float(weights.prod())) for places, weights in corners]


@dataclass(frozen=True)
class Linear:
    """dX = A X dt + diag(sqrt(2 nu)) dW in a square, from a Gaussian of variance 0.04."""

    name: str
    matrix: tuple[tuple[float, float], tuple[float, float]]
    diffusion: tuple[float, float]
    mean: tuple[float, float]
    half_width: float
    end_time: float
    targets: tuple[float, float]
    coarsest: int = 24

    def drift(self, x: Array, y: Array) -> list[Array]:
        return [row[0] * x + row[1] * y for row in self.matrix]

    def density(self, x: Array, y: Array, time: float) -> Array:
        flow = expm(np.array(self.matrix) * time)
        steady = solve_continuous_lyapunov(np.array(self.matrix), -2 * np.diag(self.diffusion))
        covariance = steady + flow @ (0.04 * np.eye(2) - steady) @ flow.T
        offset = np.stack([x, y], axis=-1) - flow @ self.mean
        square = np.einsum("...i,ij,...j", offset, np.linalg.inv(covariance), offset)
        return np.exp(-square / 2) / (2 * np.pi * np.sqrt(np.linalg.det(covariance)))

    def error(self, found: tuple[Array, Array, Array]) -> float:
        """In L1, against point values or cell averages, whichever are nearer."""
        x, y, density = found
        width = np.diff(np.unique(x)).max()
        averages = sum(
            weight * self.density(x + width * a, y + width * b, self.end_time)
            for (a, b), weight in gauss_rule(2)
        )
        exact = (self.density(x, y, self.end_time), averages)
        return float(min(np.abs(density - values).sum() for values in exact) * width**2)


@dataclass(frozen=True)
class Kinetic:
    """A particle with inertia. `case` states the same model for fpk, with y for its velocity."""

    name: str
    model: fourier.Model
    case: str
    cells_per_step: tuple[int, ...]
    coarsest: int
    targets: tuple[float, float] = (1e-4, 1e-6)

    @cached_property
    def reference(self) -> Array:
        """The Fourier script's. Half the steps on two thirds of the cells come within 1e-8."""
        return fourier.solve(self.model, fourier.start(self.model, 288), 240)

    def error(self, found: tuple[Array, Array, Array]) -> float:
        """In L1, against point values or cell averages, whichever are nearer."""
        *axes, density = found
        widths = [axis[1] - axis[0] for axis in axes]
        spans = ([0.0, 0.0], widths)
        exact = (fourier.evaluate(self.model, self.reference, axes, span) for span in spans)
        return float(min(np.abs(density - values).sum() for values in exact) * np.prod(widths))


@dataclass(frozen=True)
class Chain:
    """dX = A X dt + sqrt(2 diffusion) dW, in which springs tie each coordinate to the next."""

    name: str
    dimension: int
    targets: tuple[float, float]
    diffusion: float = 0.5
    half_width: float = 4.5
    end_time: float = 1
    coarsest: int = 12

    @property
    def matrix(self) -> Array:
        size = self.dimension
        return 0.3 * (np.eye(size, k=1) + np.eye(size, k=-1)) - 1.2 * np.eye(size)

    def law(self, time: float) -> tuple[Array, Array]:
        """The mean and the covariance. They start at 0.7 along each axis, and at a half."""
        flow, one = expm(self.matrix * time), np.eye(self.dimension)
        steady = solve_continuous_lyapunov(self.matrix, -2 * self.diffusion * one)
        return 0.7 * flow.sum(axis=1), steady + flow @ (one / 2 - steady) @ flow.T

    def density(self, points: Array, time: float, widening: float = 1) -> Array:
        mean, covariance = self.law(time)
        covariance = widening * covariance
        square = ((points - mean) @ np.linalg.inv(covariance) * (points - mean)).sum(axis=1)
        return np.exp(-square / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariance))

    def samples(self) -> Array:
        """From the last density with thrice its covariance, within the box."""
        mean, covariance = self.law(self.end_time)
        points = np.random.default_rng(1).multivariate_normal(mean, 3 * covariance, 5000)
        return points[np.abs(points).max(axis=1) < self.half_width]

    def error(self, found: tuple[Array, Array, float]) -> float:
        """In L1, by importance sampling. Values are means over the cells of that width which hold
        the samples, and whose centres are the points."""
        points, values, width = found
        exact = sum(
            weight * self.density(points + width * place, self.end_time)
            for place, weight in gauss_rule(self.dimension)
        )
        return float(
            np.mean(np.abs(values - exact) / self.density(self.samples(), self.end_time, 3))
        )


def moments(x: Array, y: Array, masses: Array) -> list[float]:
    """The two means and the variance."""
    means = [float(np.average(axis, weights=masses)) for axis in (x, y)]
    return [*means, float(np.average((x - means[0]) ** 2 + (y - means[1]) ** 2, weights=masses))]


@dataclass(frozen=True)
class Species:
    """The species model without its mollifier, up to t = 1."""

    name: str = "species"
    stiffness: float = 0.002513
    end_time: float = 1
    targets: tuple[float, float] = (1e-2, 3e-3)
    coarsest: int = 20

    @staticmethod
    def initial(x: Array, y: Array, side: int) -> Array:
        """Not yet scaled to unit mass."""
        return np.maximum(0, 0.2 - (x - side / 2) ** 2 - (y + side / 2) ** 2 / 2) ** 2

    @staticmethod
    def error(found: list[float]) -> float:
        """Of the moments of both. The reference is from second-order finite volumes on 200^2
        cells, and good to 1e-3."""
        reference = [-0.3186, 0.3093, 0.0381, -0.8256, 0.8170, 0.0346]
        return float(np.abs(np.subtract(found, reference)).max())


@dataclass(frozen=True)
class Decision:
    """dX = (evidence - leak X) dt + dW from 0, until |X| = bound exp(-collapse t)."""

    name: str = "decision"
    evidence: float = 1.2
    leak: float = 10
    bound: float = 0.8
    collapse: float = 0.8
    end_time: float = 2.5
    targets: tuple[float, float] = (1e-3, 1e-4)
    coarsest: int = 32

    def error(self, found: tuple[Array, Array, Array]) -> float:
        """The largest in the chance to have left by either bound, at the solver's own times."""
        times, *chances = found
        fine, *exact = passage_chances(self)
        return max(
            float(np.abs(own - np.interp(times, fine, right)).max())
            for own, right in zip(chances, exact, strict=True)
        )


@cache
def passage_chances(model: Decision, steps: int = 4000) -> tuple[Array, Array, Array]:
    """Times, and the chances to have left above and below. They solve the integral equations of
    Buonocore, Giorno, Nobile and Ricciardi (1990), which need no grid in space."""
    times, step = np.linspace(0, model.end_time, steps + 1, retstep=True)
    signs = np.array([1, -1])
    bounds = signs[:, None] * model.bound * np.exp(-model.collapse * times)

    def kernel(at: Array, start: Array, elapsed: Array) -> Array:
        rest, decay = model.evidence / model.leak, np.exp(-model.leak * elapsed)
        gap = at - rest - (start - rest) * decay
        variance = (1 - decay**2) / (2 * model.leak)
        density = np.exp(-(gap**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        return density * ((model.leak - model.collapse) * at - model.evidence - gap / variance)

    rates = np.zeros_like(bounds)
    for now in range(1, steps + 1):
        at = bounds[:, now]
        past = kernel(at[:, None, None], bounds[:, :now], times[now] - times[:now])
        again = step * (past * rates[:, :now]).sum(axis=(1, 2))
        rates[:, now] = signs * (again - kernel(at, 0, times[now]))
    above, below = step * (rates.cumsum(axis=1) - rates / 2)
    return times, above, below


@dataclass(frozen=True)
class Households:
    """The steady economy of apps/cases/households.ini."""

    name: str = "households"
    targets: tuple[float, float] = (1e-4, 1e-5)
    coarsest: int = 20

    @staticmethod
    def error(found: float) -> float:
        """Of the interest. The reference is the script's, extrapolated from 256,000 cells."""
        return abs(found - 0.046597)


@dataclass(frozen=True)
class Congestion:
    """The game of apps/cases/congestion.ini without its mollifier."""

    name: str = "congestion"
    targets: tuple[float, float] = (3e-2, 1e-2)
    coarsest: int = 8

    @staticmethod
    def error(found: list[float]) -> float:
        """Of the cost, over its size, and of the last moments. The reference is the script's,
        extrapolated by a cubic from five grids of 24^2 to 96^2 cells. It is good to 4e-4."""
        reference = np.array([0.89431, 0.75814, 0.75814, 0.01771])
        return float(np.abs((found - reference) / [reference[0], 1, 1, 1]).max())


def attraction(x: Array, masses: Array) -> Array:
    cosine, sine = np.cos(x), np.sin(x)
    return 2 * ((masses @ sine) * cosine - (masses @ cosine) * sine)


DUFFING = fourier.Model(
    (4, 4),
    lambda x, v: np.exp(-((x - 1) ** 2 + (v - 0.5) ** 2) / 0.08),
    lambda x, _: x - x**3,
    0.5,
    0.1,
    2,
)
OSCILLATOR = fourier.Model(
    (4, 4), lambda x, v: np.exp(-((x - 1) ** 2 + (v - 1) ** 2) / 0.08), lambda x, _: -x, 2.1, 0.8, 2
)
ROTORS = fourier.Model(
    (np.pi, 6), lambda x, v: np.exp(np.cos(x) - 2 * (v - 0.5) ** 2), attraction, 0.5, 0.2, 3, True
)
PARTICLE = """lower = -4 -4
upper = 4 4
[population.m]
initial = exp(-((x - 1)^2 + (y - {})^2) / 0.08)
drift.x = y
drift.y = {}
volatility.y.1 = sqrt({})"""
RING = """lower = -pi -6
upper = pi 6
boundary.x = periodic
[moment.cosine]
population = m
of = cos(x)
[moment.sine]
population = m
of = sin(x)
[population.m]
initial = exp(cos(x) - 2 * (y - 0.5)^2)
drift.x = y
drift.y = 2 * (sine * cos(x) - cosine * sin(x)) - y / 2
volatility.y.1 = sqrt(0.4)"""

Problem = Linear | Kinetic | Chain | Species | Decision | Households | Congestion

PROBLEMS: list[Problem] = [
    Linear("ornstein-uhlenbeck", ((-1, 0), (0, -1)), (0.125, 0.125), (1, 0.5), 3, 1, (1e-3, 1e-5)),
    Kinetic("duffing", DUFFING, PARTICLE.format(0.5, "x - x^3 - y / 2", 0.2), (3, 5, 8, 12), 48),
    Kinetic("oscillator", OSCILLATOR, PARTICLE.format(1, "-x - 2.1 * y", 1.6), (2, 3, 5, 8), 32),
    Kinetic("rotors", ROTORS, RING, (1, 2, 3, 5), 24),
    Chain("chain-3d", 3, (1e-2, 1e-3)),
    Chain("chain-5d", 5, (1e-2, 1e-3)),
    Species(),
    Decision(),
    Households(),
    Congestion(),
]
