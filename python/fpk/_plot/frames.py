"""Cuts the fields of a population down to lines and planes, with one scale for all times."""

from dataclasses import dataclass

import numpy as np

from fpk._errors import InputError
from fpk._store import Array, Store

# A peak may be this many times as high as all else before it is cut off.
TOWERING = 3


@dataclass(frozen=True)
class Cut:
    """A plane across an axis of a 3D field. Without a position, it is the one with most mass."""

    axis: int
    position: float | None = None


@dataclass
class Frame:
    axes: list[str]  # Those that are left, from the horizontal one.
    positions: list[Array]
    values: Array  # NaN within obstacles, and where it is not finite.
    obstacles: Array
    remark: str = ""


def is_even(positions: Array) -> bool:
    gaps = np.diff(positions)
    return bool(np.ptp(gaps) <= 1e-3 * gaps[0])


def layer_of(store: Store, population: str, snapshot: int, cut: Cut) -> int:
    layout = store.layouts[population]
    positions = layout.axes[cut.axis]
    if cut.position is None:
        masses = np.zeros(len(positions))
        for k in range(len(layout.axes[2])):
            layer = store.read(population, "density", snapshot, (k,))
            if not all(map(is_even, layout.axes)):
                layer = layer * store.read(population, "volume", snapshot, (k,))
            masses[k if cut.axis == 2 else slice(None)] += layer.sum(
                None if cut.axis == 2 else cut.axis
            )
        fullest = np.flatnonzero(masses >= (1 - 1e-6) * masses.max())
        return int(fullest[len(fullest) // 2])
    layer_number = int(np.abs(positions - cut.position).argmin())
    if not abs(positions[layer_number] - cut.position) <= np.diff(positions).max():
        raise InputError(
            f"the slice {layout.names[cut.axis]} = {cut.position:g} misses {population}; "
            f"choose one from {positions[0]:g} to {positions[-1]:g}"
        )
    return layer_number


def read_frame(
    store: Store, population: str, field: str, snapshot: int, cut: Cut | None, most_points: int
) -> Frame:
    """A plane is thinned to `most_points` along each axis. A vector keeps its components in it."""
    layout = store.layouts[population]
    if field in layout.marginals:
        plane = layout.marginals[field]
        whole = store.read(population, field, snapshot)
        names = [layout.names[a] for a in plane]
        return Frame(names, [layout.axes[a] for a in plane], whole, np.zeros(whole.shape, bool))
    dimension = len(layout.axes)
    index: list[int | slice] = [
        slice(None, None, -(-len(axis) // most_points) if dimension > 1 else 1)
        for axis in layout.axes
    ]
    kept = [a for a in range(dimension) if cut is None or a != cut.axis]
    remark = ""
    if cut is not None:
        index[cut.axis] = layer_of(store, population, snapshot, cut)
        along = layout.axes[cut.axis]
        where = along[index[cut.axis]]
        name = layout.names[cut.axis]
        name = f"${name}$" if len(name) == 1 else name
        remark = f"{name} = {where if abs(where) > 1e-9 * np.ptp(along) else 0:.3g}"
    values = np.array(store.read(population, field, snapshot, tuple(index[::-1])), dtype=float)
    obstacles = np.zeros(values.shape[: len(kept)], dtype=bool)
    if "volume" in layout.shapes:
        obstacles = store.read(population, "volume", snapshot, tuple(index[::-1])) == 0
    if values.ndim > len(kept):
        values = values[..., kept] if len(kept) > 1 else values[..., 0]
    values[obstacles] = np.nan
    values[np.isinf(values)] = np.nan
    positions = [layout.axes[a][index[a]] for a in kept]
    return Frame([layout.names[a] for a in kept], positions, values, obstacles, remark)


def largest(values: Array) -> float:
    return float(np.fmax.reduce(values, axis=None, initial=-np.inf))


def without_spikes(values: Array) -> Array:
    """The least of each value and its next neighbours, along every axis."""
    for axis in range(values.ndim):
        values = np.minimum(np.delete(values, 0, axis), np.delete(values, -1, axis))
    return values


@dataclass
class Scale:
    low: float
    high: float
    peak: float  # It is above `high` if it has been cut off.

    @classmethod
    def of(cls, fields: list[Array], is_density: bool) -> "Scale":
        """Neither a point mass nor a start that towers over all later times sets it."""
        peak = max(map(largest, fields))
        low = 0.0 if is_density else -max(largest(-each) for each in fields)
        if not np.isfinite([low, peak]).all():
            return cls(0, 1, 1)
        high = peak
        if is_density:
            broad = [largest(without_spikes(each)) for each in fields]
            later = max(broad[1:], default=0)
            rest = later if 0 < TOWERING * later < broad[0] else max(broad)
            if 0 < TOWERING * rest < peak:
                high = 1.25 * rest
        if high - low <= 1e-9 * max(abs(low), abs(high)):
            margin = 0.1 * abs(high) or 1
            return cls(low if is_density else low - margin, high + margin, peak)
        return cls(low, high, peak)
