"""Runs of fpk-run on case files: on a given grid with no estimate, as its peers, and unaided."""

import csv
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from problems import (
    Answer,
    Array,
    Chain,
    Congestion,
    Decision,
    Households,
    Kinetic,
    Linear,
    Problem,
    Settings,
    Species,
)

CASES = Path(__file__).resolve().parents[2] / "apps/cases"
MISSED_ACCURACY = 3


def gallery_case(name: str, *without: str) -> str:
    lines = (CASES / f"{name}.ini").read_text(encoding="utf-8").splitlines()
    return "\n".join(line for line in lines if not line.startswith(("snapshot", *without)))


def run(case: str, read: Callable[[Path], Any], **options: object) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        file, results = Path(folder, "case.ini"), Path(folder, "results")
        file.write_text(case, encoding="utf-8")
        options = {"estimate_error": "false", **options, "snapshots": 1, "output": results}
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
        start = time.perf_counter()
        program = Path(os.environ["FPK_BIN"], "fpk-run")
        ended = subprocess.run([program, file, *flags], stdout=subprocess.DEVNULL, check=False)
        process = time.perf_counter() - start
        if ended.returncode != MISSED_ACCURACY or "accuracy" not in options:
            ended.check_returncode()
        return Answer(read(results), summary(results)["solve_seconds"], process)


def summary(results: Path) -> Any:
    return json.loads((results / "summary.json").read_text(encoding="utf-8"))


def table(file: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(file.read_text(encoding="utf-8").splitlines()))


def last_moments(results: Path) -> list[float]:
    rows = table(results / "diagnostics.csv")
    last = [row for row in rows if row["time"] == rows[-1]["time"]]
    return [float(row[name]) for row in last for name in ("mean_x", "mean_y", "variance")]


def last_density(results: Path) -> tuple[Array, Array, Array]:
    """The first two axes, and the density with the last of all axes first."""
    with h5py.File(results / "snapshot-000001.h5") as file:
        return file["m/x"][:], file["m/y"][:], file["m/density"][:]


def linear(problem: Linear, **options: object) -> Answer:
    def read(results: Path) -> Any:
        x, y, density = last_density(results)
        return *np.meshgrid(x, y), density

    side, (x, y) = problem.half_width, problem.mean
    lines = [f"lower = -{side} -{side}", f"upper = {side} {side}", "[population.m]"]
    lines.append(f"initial = exp(-((x - {x})^2 + (y - {y})^2) / 0.08)")
    for axis, row, diffusion in zip("xy", problem.matrix, problem.diffusion, strict=True):
        terms = (f"({factor}) * {name}" for factor, name in zip(row, "xy", strict=True) if factor)
        lines.append(f"drift.{axis} = {' + '.join(terms)}")
        lines.append(f"volatility.{axis}.{len(lines) // 2 - 1} = sqrt(2 * {diffusion})")
    return run("\n".join(lines), read, end_time=problem.end_time, **options)


def kinetic(problem: Kinetic, **options: object) -> Answer:
    def read(results: Path) -> Any:
        x, y, density = last_density(results)
        return x, y, density.T

    return run(problem.case, read, end_time=problem.model.end_time, **options)


def chain(problem: Chain, **options: object) -> Answer:
    def read(results: Path) -> Any:
        with h5py.File(results / "snapshot-000001.h5") as file:
            axes, density = [file["m"][name][:] for name in names], file["m/density"][:]
        widths = np.array([axis[1] - axis[0] for axis in axes])
        nodes = np.rint((problem.samples() + side) / widths).astype(int)
        return nodes * widths - side, density[tuple(nodes.T[::-1])], widths

    names, side = "xyzuv"[: problem.dimension], problem.half_width
    lines = [f"axes = {' '.join(names)}"]
    lines += [f"lower = {f'-{side} ' * len(names)}", f"upper = {f'{side} ' * len(names)}"]
    lines += ["[population.m]", f"diffusion = {problem.diffusion}"]
    lines.append(f"initial = exp({' '.join(f'- ({name} - 0.7)^2' for name in names)})")
    for axis, row in zip(names, problem.matrix, strict=True):
        terms = (f"({factor}) * {name}" for factor, name in zip(row, names, strict=True) if factor)
        lines.append(f"drift.{axis} = {' + '.join(terms)}")
    return run("\n".join(lines), read, end_time=problem.end_time, **options)


def smooth(problem: Linear | Kinetic | Chain, **options: object) -> Answer:
    if isinstance(problem, Linear):
        return linear(problem, **options)
    return (
        kinetic(problem, **options) if isinstance(problem, Kinetic) else chain(problem, **options)
    )


def on_grid(problem: Linear | Kinetic | Chain, cells_per_step: int, cells: int) -> Answer:
    end_time = (problem.model if isinstance(problem, Kinetic) else problem).end_time
    step = end_time / max(1, round(cells / cells_per_step))
    return smooth(problem, order=9, cells=cells, step=step)


def unaided(problem: Problem, accuracy: float) -> Answer | None:
    """Given only the accuracy. That is a bound in L1, so only such problems have this run."""
    if not isinstance(problem, Linear | Kinetic | Chain):
        return None
    return smooth(problem, accuracy=accuracy, estimate_error="true")


def species(problem: Species, scheme: str, steps_per_cell: int, cells: int) -> Answer:
    """Only markov needs a mollifier, and has one a cell wide."""
    case = gallery_case("species", "spacing", "smoothing" if scheme == "remap" else "spacing")
    case = case.replace("delta = 0.02", f"delta = {2 / cells}")
    step = problem.end_time / (steps_per_cell * cells)
    return run(case, last_moments, scheme=scheme, cells=cells, step=step, end_time=problem.end_time)


def decision(problem: Decision, cells_per_step: int, cells: int) -> Answer:
    def read(results: Path) -> Any:
        rows = table(results / "series.csv")
        return [[float(row[name]) for row in rows] for name in ("time", "trials.yes", "trials.no")]

    step = problem.end_time * cells_per_step / cells
    return run(gallery_case("decision"), read, cells=cells, step=step)


def households(grid: str, tolerance: float, cells: int) -> Answer:
    def read(results: Path) -> Any:
        return summary(results)["prices"]["rate"]

    options = {"grid": grid, "cells": cells, "relative_tolerance": tolerance}
    return run(gallery_case("households"), read, **options)


def congestion(scheme: str, cells_per_step: int, cells: int) -> Answer:
    def read(results: Path) -> Any:
        return [summary(results)["populations"]["crowd"]["cost"], *last_moments(results)]

    options = {"scheme": scheme, "cells": cells, "step": cells_per_step / cells}
    return run(gallery_case("congestion", "smoothing"), read, relative_tolerance=1e-3, **options)


def settings(problem: Problem) -> Settings:
    match problem:
        case Linear() | Kinetic() | Chain():
            ratios = problem.cells_per_step if isinstance(problem, Kinetic) else (5, 10, 20)
            return {f"cells / {n} steps": partial(on_grid, problem, n) for n in ratios}
        case Species():
            return {
                f"{scheme}, {n} × cells steps": partial(species, problem, scheme, n)
                for scheme, n in (("markov", 1), ("markov", 2), ("remap", 2))
            }
        case Decision():
            return {f"cells / {n} steps": partial(decision, problem, n) for n in (1, 2, 4)}
        case Households():
            return {
                f"grid {grid}, tolerance {t:g}": partial(households, grid, t)
                for grid, t in (("uniform", 1e-1), ("uniform", 1e-2), ("s^2", 1e-2))
            }
        case Congestion():
            return {
                f"{scheme}, cells / {n} steps": partial(congestion, scheme, n)
                for scheme, n in (("finite-volume", 1), ("finite-volume", 2), ("remap", 1))
            }
