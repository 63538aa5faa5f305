"""Figures of numbers over time: the series, exits, diagnostics and convergence."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fpk._errors import InputError
from fpk._plot.frames import largest
from fpk._plot.style import DASHES, INK, PAGE_WIDTH, Axes, Look, legend_beside
from fpk._store import Table

MOST_PANELS = 24


def panels_over_time(look: Look, names: list[str]) -> tuple[Figure, list[Axes], Axes]:
    """Also returns the panel beside which a legend belongs."""
    columns = 2 if len(names) == 4 else min(len(names), 3)
    rows = -(-len(names) // columns)
    figure, grid = plt.subplots(
        rows,
        columns,
        squeeze=False,
        figsize=(min(2.8 * columns + 0.8, PAGE_WIDTH), 1.9 * rows),
        layout="constrained",
    )
    for axes, name in zip(grid.flat, names, strict=False):
        axes.set(xlabel=look.label("t"), ylabel=name)
        axes.margins(x=0)
        axes.locator_params(axis="x", nbins=4)
    for axes in grid.flat[len(names) :]:
        axes.set_axis_off()
    return figure, list(grid.flat)[: len(names)], grid[0, -1]


def calm(axes: Axes, size: float = 0) -> None:
    """A constant must not show its rounding errors as a trend."""
    low, high = axes.get_ylim()
    size = size or max(abs(low), abs(high))
    if high - low < 1e-6 * size:
        axes.set_ylim(low - 0.1 * size, high + 0.1 * size)


def draw_populations(look: Look, axes: Axes, table: Table, column: str) -> None:
    for name in look.store.layouts:
        if (values := table.get(f"{name}.{column}")) is not None:
            axes.plot(table["time"], values, color=look.colour(name), label=look.label(name))
    if column == "mass":
        axes.set_ylim(0, 1.08 * max(largest(line.get_ydata()) for line in axes.lines) or 1)


def draw_series(look: Look) -> Figure:
    table = look.store.table("series")
    numbers = [name for name in table if "." not in name or name in ("moment.time", "price.time")]
    known = ["mass", *numbers[1:]]
    if unknown := [name for name in look.columns if name not in known]:
        raise InputError(f"the series has no column {unknown[0]!r}; use one of {', '.join(known)}")
    names = list(look.columns or known)[:MOST_PANELS]
    figure, panels, corner = panels_over_time(look, [look.label(name) for name in names])
    of_masses = names.index("mass") if "mass" in names else None
    for k, (axes, name) in enumerate(zip(panels, names, strict=True)):
        if k == of_masses:
            draw_populations(look, axes, table, "mass")
            legend_beside(corner, axes)
        else:
            axes.plot(table["time"], table[name], color=INK)
            calm(axes)
    return figure


def draw_diagnostics(look: Look) -> Figure:
    table = look.store.table("diagnostics")
    names = {
        "mass": "mass",
        **{f"mean_{a}": f"mean of {look.label(a)}" for a in look.store.axis_names},
    }
    names |= {"variance": "variance", "maximum": "largest density"}
    columns = [name for name in names if any(key.endswith(f".{name}") for key in table)]
    figure, panels, corner = panels_over_time(
        look, [look.label(name, names[name]) for name in columns]
    )
    extent = max(float(np.ptp(own.axes[0])) for own in look.store.layouts.values())
    for axes, column in zip(panels, columns, strict=True):
        draw_populations(look, axes, table, column)
        calm(axes, extent if column.startswith("mean") else 0)
    legend_beside(corner, panels[0])
    return figure


def exits_in(table: Table) -> list[str]:
    return [name for name in table if f"{name}.rate" in table]


def draw_exits(look: Look) -> Figure:
    """The rate of an exit is the density of the times at which mass leaves by it."""
    table = look.store.table("series")
    time, names = table["time"], exits_in(table)
    labels = [look.label("rate", "rate of leaving"), look.label("left", "mass that has left")]
    figure, (rates, totals), corner = panels_over_time(look, labels)
    # A long wait after the last has left must not squeeze all else against the axis.
    moved = np.cumsum(np.nansum([np.abs(np.diff(table[name])) for name in names], axis=0))
    last = time[1:][np.searchsorted(moved, 0.999 * moved[-1])]
    end = last if 0 < last < time[-1] / 2 else time[-1]
    ways = list(dict.fromkeys(name.partition(".")[2] for name in names))
    for name in names:
        population, _, way = name.partition(".")
        style = {
            "color": look.colour(population),
            "linestyle": DASHES[ways.index(way) % len(DASHES)],
        }
        rates.plot(time, table[f"{name}.rate"], **style)
        totals.plot(
            time, table[name], label=f"{look.label(population)}: {look.label(way)}", **style
        )
    # Mass that starts at an exit leaves at an infinite rate.
    later = np.array([table[f"{name}.rate"][time >= 0.005 * end] for name in names])
    low, high = -max(largest(-later), 0), max(largest(later), 0)
    if high > low:
        rates.set_ylim(1.08 * low, 1.08 * high)
    for axes in (rates, totals):
        axes.set_xlim(time[0], end)
    legend_beside(corner)
    return figure


def draw_convergence(look: Look) -> Figure:
    table = look.store.table("convergence")
    figure, axes = plt.subplots(figsize=(4.6, 2.4), layout="constrained")
    for name, dashes, mark in zip(
        ("residual", "increment", "exploitability"), DASHES, "o^s", strict=False
    ):
        if largest(np.abs(table[name])) > 0:
            style = {"color": INK, "linestyle": dashes, "linewidth": 0.8, "markersize": 2}
            axes.plot(table["sweep"], np.abs(table[name]), marker=mark, label=name, **style)
    if axes.lines:
        axes.set_yscale("log", nonpositive="mask")
        legend_beside(axes)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="iteration", ylabel="size")
    return figure
