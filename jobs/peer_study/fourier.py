"""A Fourier solver for dX = V dt, dV = (force - friction V) dt + sqrt(2 diffusion) dW.

Each of its two flows is exact: a phase along x, and a phase and one matrix along v. Strang's steps
merge their halves, and two marches give Richardson's extrapolation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.fft import irfft, rfft

Array = Any


@dataclass(frozen=True)
class Model:
    """`force` takes x, and the mass at each x if the model `is_coupled`."""

    half_widths: tuple[float, float]
    initial: Callable[[Array, Array], Array]
    force: Callable[[Array, Array], Array]
    friction: float
    diffusion: float
    end_time: float
    is_coupled: bool = False

    def nodes(self, cells: int) -> list[Array]:
        return [np.linspace(-side, side, cells, endpoint=False) for side in self.half_widths]

    def waves(self, cells: int) -> list[Array]:
        return [np.pi / side * np.arange(cells // 2 + 1) for side in self.half_widths]


def march(model: Model, density: Array, steps: int) -> Array:
    """The density is indexed as [x, v]."""
    cells, step = len(density), model.end_time / steps
    (x, v), (along_x, along_v) = model.nodes(cells), model.waves(cells)
    decay = np.exp(-model.friction * step)
    variance = model.diffusion * (1 - decay**2) / model.friction
    relaxed = np.exp(-1j * np.outer(decay * v - v[0], along_v) - variance / 2 * along_v**2)
    # Real and imaginary parts side by side, so that one real product gives the transform.
    relax = relaxed.view(float)
    half = np.exp(-0.5j * step * np.outer(along_x, v))
    whole = half * half
    kick = np.ones_like(relaxed)

    density = irfft(rfft(density, axis=0) * half, axis=0)
    for n in range(steps):
        if n == 0 or model.is_coupled:
            masses = density.sum(axis=1)
            gain = model.force(x, masses / masses.sum()) * (1 - decay) / model.friction
            kick[:, 1:] = np.exp(-1j * along_v[1] * gain)[:, None]
            np.cumprod(kick, axis=1, out=kick)
        modes = rfft(irfft((density @ relax).view(complex) * kick, overwrite_x=True), axis=0)
        modes *= whole if n + 1 < steps else half
        density = irfft(modes, axis=0, overwrite_x=True)
    return density


def start(model: Model, cells: int) -> Array:
    x, v = model.nodes(cells)
    density = model.initial(x[:, None], v)
    return density / (density.sum() * (x[1] - x[0]) * (v[1] - v[0]))


def solve(model: Model, density: Array, steps: int) -> Array:
    return (4 * march(model, density, 2 * steps) - march(model, density, steps)) / 3


def evaluate(model: Model, density: Array, axes: list[Array], widths: list[float]) -> Array:
    """The means of its Fourier series over cells of those widths, on a product of two axes."""
    cells, factors = len(density), []
    for side, places, width in zip(model.half_widths, axes, widths, strict=True):
        waves = np.pi / side * np.fft.fftfreq(cells, 1 / cells)
        factors.append(
            np.exp(1j * np.outer(places + side, waves)) * np.sinc(waves * width / 2 / np.pi)
        )
    return (factors[0] @ np.fft.fft2(density) @ factors[1].T).real / cells**2
