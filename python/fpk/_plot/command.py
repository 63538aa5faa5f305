"""Draws the results of an fpk run: densities, values, controls, series, exits and convergence."""

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt

from fpk._errors import InputError
from fpk._plot.fields import animate, draw_space_time
from fpk._plot.figures import kinds_in
from fpk._plot.style import SETTINGS, Look
from fpk._store import FolderStore

STANDARD = (
    "density",
    "space-time",
    "value",
    "control",
    "diagnostics",
    "series",
    "exits",
    "convergence",
)


def pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} must have the form NAME=VALUE")
    return name.strip(), value.strip()


def plane(text: str) -> tuple[str, float]:
    axis, position = pair(text)
    return axis, float(position)


def parser() -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(prog="fpk-plot", description=__doc__)
    add = made.add_argument
    add("folder", type=Path, help="the output folder of a run")
    add("--output", type=Path, help="where to put the pictures (default: FOLDER/plots)")
    add(
        "--format",
        action="append",
        type=str.lower,
        choices=("png", "pdf", "svg"),
        help="default: png; may be repeated",
    )
    add(
        "--only",
        action="append",
        metavar="NAME",
        help="just this figure, such as density or exits; may be repeated",
    )
    when = made.add_mutually_exclusive_group().add_argument
    when(
        "--times",
        type=int,
        choices=range(1, 25),
        metavar="N",
        help="how many snapshots to show, up to 24",
    )
    when("--at", type=float, nargs="+", metavar="T", help="the times of the snapshots to show")
    add(
        "--slice",
        type=plane,
        action="append",
        metavar="AXIS=POSITION",
        help="where to cut 3D fields (default: across z and y, where there is most mass)",
    )
    add(
        "--label",
        type=pair,
        action="append",
        metavar="NAME=TEXT",
        help="what to call an axis, a field or a population; $...$ is TeX",
    )
    add("--columns", nargs="+", metavar="NAME", help="what the series shows: mass, moments, prices")
    add("--smoothed", action="store_true", help="show the mollified densities")
    add("--no-animation", action="store_true", help="leave out density.gif")
    return made


def plot_folder(options: argparse.Namespace) -> Iterator[Path]:
    store = FolderStore(options.folder)
    for text in store.warnings():
        print(f"fpk-plot: warning: {text}", file=sys.stderr)
    look = Look(
        store,
        options.at or options.times,
        dict(options.slice or ()),
        dict(options.label or ()),
        options.columns or (),
    )
    kinds = kinds_in(store)
    if not kinds:
        raise InputError(
            f"{options.folder} holds no results yet; wait for the run's first snapshot"
        )
    density = "smoothed_density" if options.smoothed else "density"
    smoothed = kinds.pop("smoothed_density", None)
    if options.smoothed and store.layouts:
        if smoothed is None:
            raise InputError("no population has a smoothing; leave out --smoothed")
        kinds["density"] = smoothed
        if "space-time" in kinds and all(density in own.shapes for own in store.layouts.values()):
            kinds["space-time"] = partial(draw_space_time, field=density)
    if unknown := [kind for kind in options.only or () if kind not in kinds]:
        raise InputError(f"there is no figure {unknown[0]!r}; use one of {', '.join(kinds)}")
    target: Path = options.output or options.folder / "plots"
    target.mkdir(parents=True, exist_ok=True)
    for kind in options.only or [kind for kind in kinds if not kind.startswith("marginal_")]:
        figure = kinds[kind](look)
        own = kind not in STANDARD and not kind.startswith("control_")
        stem = "field_" + kind.removeprefix("output.") if own else kind
        for extension in options.format or ("png",):
            figure.savefig(target / f"{stem}.{extension}")
            yield target / f"{stem}.{extension}"
        plt.close(figure)
    if len(store.times) > 1 and not options.no_animation and not options.only:
        animate(look, density, target / "density.gif")
        yield target / "density.gif"


def main() -> int:
    options = parser().parse_args()
    plt.switch_backend("Agg")
    try:
        with plt.rc_context(SETTINGS):
            for path in plot_folder(options):
                print(path)
    except (ValueError, OSError) as error:  # A label that is bad TeX is a ValueError too.
        print(f"fpk-plot: error: {str(error).strip()}", file=sys.stderr)
        return 2
    return 0
