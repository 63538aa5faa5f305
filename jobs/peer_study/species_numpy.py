"""The species run on the paper's grid, as a well-vectorised NumPy script of the same scheme."""

import math
import time

import numpy as np
from problems import Answer, Array, Species, moments
from scipy.ndimage import gaussian_filter

CELLS = 100
NODES = CELLS + 1
SPACING = 2 / CELLS
END_TIME = 5


def push_forward(masses: Array, ends: list[Array]) -> Array:
    """`ends` are positions in cells, along the rows and the columns."""
    row, column = (np.clip(end, 0, CELLS * (1 - 1e-15)).ravel() for end in ends)
    below, left = row.astype(np.intp), column.astype(np.intp)
    corner = below * NODES + left
    upper = masses.ravel() * (row - below)
    lower = masses.ravel() - upper
    across = column - left
    moved = np.zeros(NODES * NODES + NODES + 1)
    for part, offset in ((lower, 0), (upper, NODES)):
        right = part * across
        moved[offset : offset + masses.size] += np.bincount(corner, part - right, masses.size)
        moved[offset + 1 : offset + 1 + masses.size] += np.bincount(corner, right, masses.size)
    return moved[: masses.size].reshape(masses.shape)


def run() -> Answer:
    axis = np.linspace(-1, 1, NODES)
    nodes = np.arange(NODES, dtype=float)
    lengths = np.where((nodes == 0) | (nodes == CELLS), SPACING / 2, SPACING)
    volumes = np.outer(lengths, lengths)
    y, x = np.meshgrid(axis, axis, indexing="ij")
    masses = [Species.initial(x, y, side) * volumes for side in (1, -1)]
    masses = [mass / mass.sum() for mass in masses]
    steps = math.ceil(END_TIME / (SPACING**1.5 / 3))
    scale = END_TIME / steps / SPACING

    start = time.perf_counter()
    for _ in range(steps):
        one, two = (np.array([mass.sum(axis=1) @ axis, mass.sum(axis=0) @ axis]) for mass in masses)
        for p, (pull, stiffness) in enumerate(((one + two, 2), (two - one, 0))):
            smoothed = gaussian_filter(masses[p] / volumes, 1, mode="mirror")
            slopes = np.gradient(smoothed * smoothed * (1.5 * Species.stiffness * scale), SPACING)
            carried = nodes + scale * (pull[:, None] - stiffness * axis)
            masses[p] = push_forward(
                masses[p], [carried[0][:, None] - slopes[0], carried[1] - slopes[1]]
            )
    found = [value for mass in masses for value in moments(x, y, mass)]
    return Answer(found, time.perf_counter() - start)
