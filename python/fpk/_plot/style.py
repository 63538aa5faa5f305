"""What all figures share: sizes, colours and names."""

import colorsys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_rgb

from fpk._errors import InputError
from fpk._store import Array, Store

Axes = Any

PAGE_WIDTH = 7.0  # Inches, of two columns of a journal.
OBSTACLE = "0.72"
INK = "0.15"
# Okabe and Ito's, which readers with any kind of colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))

SETTINGS: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "figure.dpi": 120,
    "savefig.dpi": 200,
    "savefig.bbox": "tight",
    "savefig.pad_inches": 0.04,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
}


@dataclass
class Look:
    """What the user has asked of a figure."""

    store: Store
    times: int | Sequence[float] | None
    slices: Mapping[str, float]
    labels: Mapping[str, str]
    columns: Sequence[str] = ()

    def colour(self, population: str) -> tuple[float, float, float]:
        names = list(self.store.layouts)
        place = names.index(population) if population in names else 0
        if place < len(COLOURS):
            red, green, blue = to_rgb(COLOURS[place])
            return red, green, blue
        return colorsys.hls_to_rgb(0.618034 * place % 1, 0.42, 0.7)

    def shades(
        self, population: str, signed: bool = False, pale: bool = False
    ) -> LinearSegmentedColormap:
        """From white, through its colour, to nearly black. Below zero is the opposite hue.

        A pale scale stops at the colour, so that arrows show on it.
        """
        own = np.array(self.colour(population))
        colours: list[Any] = ["white", 0.55 + 0.45 * own, own, 0.3 * own]
        if pale:
            colours.pop()
        if signed:
            opposite = own.max() + own.min() - own
            colours = [0.3 * opposite, opposite, 0.55 + 0.45 * opposite, *colours]
        return LinearSegmentedColormap.from_list(population, colours)

    def label(self, name: str, default: str | None = None) -> str:
        plain = (
            f"${name}$"
            if name in ("x", "y", "z", "t", *self.store.axis_names) and len(name) == 1
            else name.replace("_", " ")
        )
        return self.labels.get(name, default or plain)

    def snapshots(self, usual: int) -> list[int]:
        stored = self.store.times
        if self.times is None or isinstance(self.times, int | np.integer):
            return spread(len(stored), self.times or usual)
        found = [int(np.abs(stored - time).argmin()) for time in self.times]
        for time, snapshot in zip(self.times, found, strict=True):
            if not abs(stored[snapshot] - time) <= 1e-3 * abs(time):
                raise InputError(
                    f"there is no snapshot at t = {time:g}; the nearest is at {stored[snapshot]:g}"
                )
        return found or spread(len(stored), usual)

    def title(self, snapshot: int) -> str:
        if self.store.summary.get("problem", {}).get("kind") == "stationary":
            return "steady state"
        return f"$t$ = {self.store.times[snapshot]:.4g}"


def spread(count: int, most: int) -> list[int]:
    """At most so many of the numbers below `count`, evenly spaced, and with the last."""
    return sorted({round(place) for place in np.linspace(count - 1, 0, max(most, 1))})


def is_geometric(positions: Array) -> bool:
    """Whether they are those of a logarithmic grid that spans a decade."""
    if not 0 < 10 * positions[0] <= positions[-1] or len(positions) < 3:
        return False
    return bool(np.ptp(np.diff(np.log(positions))) < 1e-9)


def set_scales(axes: Axes, positions: list[Array]) -> None:
    for name, along in zip(("xscale", "yscale"), positions, strict=False):
        if is_geometric(along):
            axes.set(**{name: "log"})


def legend_beside(axes: Axes, source: Axes | None = None) -> None:
    """Outside the panel, it can hide no data."""
    handles, names = (source or axes).get_legend_handles_labels()
    axes.legend(
        handles,
        names,
        loc="upper left",
        bbox_to_anchor=(1.02, 1),
        borderaxespad=0,
        handlelength=1.8,
        ncols=1 + (len(names) - 1) // 10,
    )
