#!/usr/bin/env python3
"""Draws the results of an fpk run: densities, values, series, exits and convergence."""

import argparse
import csv
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SYSTEM_PYTHON = "/usr/bin/python3"

try:
    import h5py
    import matplotlib.pyplot as plt
    import numpy as np
    from matplotlib.animation import FuncAnimation, PillowWriter
except ImportError as missing:
    # Distributions install these for their own Python, which need not be first on the path.
    if "FPK_PLOT_RETRIED" not in os.environ and os.path.exists(SYSTEM_PYTHON):
        os.execve(
            SYSTEM_PYTHON, [SYSTEM_PYTHON, *sys.argv], {**os.environ, "FPK_PLOT_RETRIED": "1"}
        )
    print(f"fpk-plot: error: {missing}; run: pip install h5py matplotlib", file=sys.stderr)
    sys.exit(2)

FORMAT_VERSION = 1
MOST_POINTS = 600  # Per axis of a 2D picture; finer grids are thinned.
MOST_FRAMES = 100
MOST_PANELS = 24
OBSTACLE = "0.75"  # A grey.
Array = Any
Axes = Any


class InputError(Exception):
    """Something that the user can mend."""


@dataclass
class Picture:
    """A field in one or two dimensions."""

    positions: list[Array]
    values: Array  # Masked within obstacles.
    remark: str


@dataclass
class Frame:
    """One kind of field, for all populations that have it, at one time."""

    time: float
    pictures: dict[str, Picture]


def read_picture(group: Any, name: str) -> Picture:
    dataset = group[name]

    def read(*index: int | slice) -> Array:
        closed = group["volume"][index] == 0 if "volume" in group else False
        return np.ma.masked_array(dataset[index], closed)

    x = group["x"][:]
    if dataset.ndim == 1:
        return Picture([x], read(slice(None)), "")
    rows, columns = (slice(None, None, -(-count // MOST_POINTS)) for count in dataset.shape[-2:])
    positions = [x[columns], group["y"][rows]]
    if dataset.ndim == 2:
        return Picture(positions, read(rows, columns), "")
    total, count = 0, 0
    for k in range(dataset.shape[0]):
        layer = read(k, rows, columns)
        total, count = total + layer.filled(0), count + ~np.ma.getmaskarray(layer)
    return Picture(positions, np.ma.divide(total, count), ", mean over z")


def read_frame(path: Path, name: str) -> Frame:
    try:
        with h5py.File(path, "r") as file:
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path} is from a later fpk; upgrade to plot it")
            pictures = {
                key: read_picture(group, name) for key, group in file.items() if name in group
            }
            return Frame(float(file.attrs["time"]), pictures)
    except (OSError, KeyError) as error:
        raise InputError(f"cannot read {path}: {error}") from error


def spread(paths: list[Path], most: int) -> list[Path]:
    """At most so many of the paths, evenly spaced, with the first and last."""
    return [
        paths[i] for i in sorted({round(place) for place in np.linspace(0, len(paths) - 1, most)})
    ]


def panels_of(frame: Frame) -> list[list[str]]:
    """Lines share one panel, and each image has its own."""
    lines = [name for name, picture in frame.pictures.items() if picture.values.ndim == 1]
    return ([lines] if lines else []) + [[name] for name in frame.pictures if name not in lines]


def draw(axes: Axes, frame: Frame, names: list[str]) -> Any:
    """Returns the image, if the panel has one."""
    first = frame.pictures[names[0]]
    axes.set_title(f"t = {frame.time:.4g}", fontsize="medium")
    if first.values.ndim == 2:
        axes.set_title(f"{names[0]}, t = {frame.time:.4g}{first.remark}", fontsize="medium")
        x, y = first.positions
        aspect = "equal" if 0.3 < np.ptp(x) / np.ptp(y) < 3 else "auto"
        axes.set_facecolor(OBSTACLE)
        return axes.imshow(
            first.values, origin="lower", extent=(x[0], x[-1], y[0], y[-1]), aspect=aspect
        )
    for name in names:
        x, values = frame.pictures[name].positions[0], frame.pictures[name].values
        axes.plot(x, values, label=name)
        half = (x[1] - x[0]) / 2
        for run in np.ma.clump_masked(values):
            axes.axvspan(x[run.start] - half, x[run.stop - 1] + half, color=OBSTACLE, linewidth=0)
    return None


def plot_fields(frames: list[Frame], field: str, path: Path) -> None:
    panels = panels_of(frames[0])
    folds = 2 if len(panels) == 1 and len(frames) > 5 else 1
    columns = -(-len(frames) // folds)
    figure, grid = plt.subplots(
        len(panels) * folds,
        columns,
        squeeze=False,
        layout="constrained",
        figsize=(2.7 * columns, 2.3 * len(panels) * folds + 0.3),
    )
    for row, names in enumerate(panels):
        cells = grid.reshape(len(panels), -1)[row]
        for axes, frame in zip(cells, frames, strict=False):
            if (image := draw(axes, frame, names)) is not None:
                figure.colorbar(image, ax=axes, shrink=0.75)
        for axes in cells[len(frames) :]:
            axes.set_axis_off()
        if cells[0].lines:
            cells[0].legend(fontsize="small")
    figure.suptitle(field.replace("_", " "))
    figure.savefig(path, dpi=90)


def animate(frames: list[Frame], path: Path) -> None:
    panels = panels_of(frames[0])
    figure, grid = plt.subplots(1, len(panels), squeeze=False, figsize=(4 * len(panels), 3.6))
    # A Dirac mass at the start must not set the scale of all that follows.
    tops = [
        np.quantile([max(f.pictures[name].values.max() for name in names) for f in frames], 0.9)
        for names in panels
    ]

    def show(frame: Frame) -> list[Any]:
        for axes, names, top in zip(grid[0], panels, tops, strict=True):
            axes.clear()
            if (image := draw(axes, frame, names)) is not None:
                image.set_clim(0, top)
            else:
                axes.set_ylim(0, 1.15 * top)
                axes.legend(loc="upper right")
        return []

    FuncAnimation(figure, show, frames).save(str(path), writer=PillowWriter(fps=5), dpi=80)


def read_table(path: Path) -> list[dict[str, str]]:
    """The whole rows of a table that a run may still be writing."""
    if not path.exists():
        return []
    lines = path.read_text(encoding="utf-8").splitlines(keepends=True)
    return list(csv.DictReader(line for line in lines if line.endswith("\n")))


def column(rows: list[dict[str, str]], name: str) -> list[float]:
    return [float(row[name] or "nan") for row in rows]


def plot_diagnostics(rows: list[dict[str, str]], path: Path) -> None:
    names = [
        name
        for name in ("mass", "mean_x", "mean_y", "mean_z", "variance", "maximum")
        if any(row[name] for row in rows)
    ]
    figure, grid = plt.subplots(
        1, len(names), figsize=(2.9 * len(names), 2.7), layout="constrained"
    )
    for axes, name in zip(grid, names, strict=True):
        for population in dict.fromkeys(row["population"] for row in rows):
            own = [row for row in rows if row["population"] == population]
            axes.plot(column(own, "time"), column(own, name), label=population)
        axes.set(title=name.replace("_", " "), xlabel="t")
        # A constant must not show its rounding errors as a trend.
        low, high = axes.get_ylim()
        scale = np.sqrt(max(column(rows, "variance"))) if "mean" in name else abs(high)
        if high - low < 1e-9 * scale:
            axes.set_ylim(low - 0.1 * scale, high + 0.1 * scale)
    grid[0].set_ylim(0, 1.1 * max(column(rows, "mass")) or 1)
    grid[0].legend()
    figure.savefig(path, dpi=90)


def plot_series(rows: list[dict[str, str]], path: Path) -> None:
    """The masses share a panel, and each moment has its own."""
    masses = [name for name in rows[0] if name.endswith(".mass")]
    moments = [name for name in rows[0] if name == "moment.time" or "." not in name][1:]
    panels = [masses, *([name] for name in moments)][:MOST_PANELS]
    columns = min(len(panels), 4)
    lines = -(-len(panels) // columns)
    figure, grid = plt.subplots(
        lines, columns, squeeze=False, figsize=(3.6 * columns, 2.8 * lines), layout="constrained"
    )
    for axes, names in zip(grid.flat, panels, strict=False):
        for name in names:
            axes.plot(column(rows, "time"), column(rows, name), label=name.removesuffix(".mass"))
        axes.set(title="mass" if names is masses else names[0], xlabel="t")
    for axes in grid.flat[len(panels) :]:
        axes.set_axis_off()
    grid[0, 0].set_ylim(0, 1.1 * max(max(column(rows, name)) for name in masses) or 1)
    grid[0, 0].legend()
    figure.savefig(path, dpi=90)


def exits_in(rows: list[dict[str, str]]) -> list[str]:
    return [name for name in rows[0] if f"{name}.rate" in rows[0]]


def plot_exits(rows: list[dict[str, str]], path: Path) -> None:
    """The rate of an exit is the density of the times at which mass leaves by it."""
    figure, (rates, totals) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    time = np.array(column(rows, "time"))
    gone = {name: np.array(column(rows, name)) for name in exits_in(rows)}
    # A long wait after the last has left must not squeeze all else against the axis.
    moved = np.cumsum(np.nansum([np.abs(np.diff(mass)) for mass in gone.values()], axis=0))
    last = time[1:][np.searchsorted(moved, 0.999 * moved[-1])]
    end = last if 0 < last < time[-1] / 2 else time[-1]
    span = [0.0, 0.0]
    for name, mass in gone.items():
        rate = np.array(column(rows, f"{name}.rate"))
        rates.plot(time, rate, label=name)
        totals.plot(time, mass, label=name)
        # Mass that starts at an exit leaves at an infinite rate.
        later = rate[time >= 0.005 * end]
        span = [min(span[0], later.min()), max(span[1], later.max())]
    if span[1] > span[0]:
        rates.set_ylim(1.1 * span[0], 1.1 * span[1])
    rates.set(title="density of exit times", xlabel="t", xlim=(0, end))
    totals.set(title="mass that has left", xlabel="t", xlim=(0, end))
    rates.legend()
    figure.savefig(path, dpi=90)


def plot_convergence(rows: list[dict[str, str]], path: Path) -> None:
    figure, axes = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    for name in ("residual", "increment", "exploitability"):
        if any(row[name] for row in rows):
            axes.plot(column(rows, "sweep"), np.abs(column(rows, name)), ".-", label=name)
    axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="sweep", ylabel="size")
    axes.legend()
    figure.savefig(path, dpi=90)


def plot_folder(options: argparse.Namespace) -> list[Path]:
    folder: Path = options.folder
    snapshots = sorted(folder.glob("snapshot-[0-9][0-9][0-9][0-9][0-9][0-9].h5"))
    sweeps = read_table(folder / "convergence.csv")
    if not snapshots and not sweeps:
        raise InputError(f"{folder} holds no results; name the output folder of a run")
    target: Path = options.output or folder / "plots"
    target.mkdir(parents=True, exist_ok=True)
    written: list[Path] = []

    def named(name: str) -> Path:
        written.append(target / name)
        return written[-1]

    density = "smoothed_density" if options.smoothed else "density"
    for field, name in ((density, "density.png"), ("value", "value.png")) if snapshots else ():
        first = read_frame(snapshots[0], field)
        if not first.pictures and field == density:
            raise InputError("no population has a smoothing; leave out --smoothed")
        if first.pictures:
            most = options.times or (8 if len(panels_of(first)) == 1 else 5)
            plot_fields(
                [read_frame(path, field) for path in spread(snapshots, most)], field, named(name)
            )
    if len(snapshots) > 1 and not options.no_animation:
        animate(
            [read_frame(path, density) for path in spread(snapshots, MOST_FRAMES)],
            named("density.gif"),
        )
    if rows := read_table(folder / "diagnostics.csv"):
        plot_diagnostics(rows, named("diagnostics.png"))
    if len(rows := read_table(folder / "series.csv")) > 1:
        plot_series(rows, named("series.png"))
        if exits_in(rows):
            plot_exits(rows, named("exits.png"))
    if sweeps:
        plot_convergence(sweeps, named("convergence.png"))
    return written


def main() -> int:
    parser = argparse.ArgumentParser(prog="fpk-plot", description=__doc__)
    parser.add_argument("folder", type=Path, help="the output folder of a run")
    parser.add_argument(
        "--output", type=Path, help="where to put the pictures (default: FOLDER/plots)"
    )
    parser.add_argument(
        "--times",
        type=int,
        choices=range(1, 25),
        metavar="N",
        help="how many snapshots to show, up to 24",
    )
    parser.add_argument("--smoothed", action="store_true", help="show the mollified densities")
    parser.add_argument("--no-animation", action="store_true", help="leave out density.gif")
    plt.switch_backend("Agg")
    try:
        for path in plot_folder(parser.parse_args()):
            print(path)
    except (InputError, OSError) as error:
        print(f"fpk-plot: error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
