"""Runs of fpk-run on case files, with a given grid and no error estimate, as its peers have."""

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
from problems import Answer, Congestion, Decision, Households, Linear, Problem, Settings, Species

CASES = Path(__file__).resolve().parents[2] / "apps/cases"


def gallery_case(name: str, *without: str) -> str:
    lines = (CASES / f"{name}.ini").read_text(encoding="utf-8").splitlines()
    return "\n".join(line for line in lines if not line.startswith(("snapshot", *without)))


def run(case: str, read: Callable[[Path], Any], **options: object) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        file, results = Path(folder, "case.ini"), Path(folder, "results")
        file.write_text(case, encoding="utf-8")
        options |= {"snapshots": 1, "estimate_error": "false", "output": results}
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
        start = time.perf_counter()
        program = Path(os.environ["FPK_BIN"], "fpk-run")
        subprocess.run([program, file, *flags], stdout=subprocess.DEVNULL, check=True)
        process = time.perf_counter() - start
        return Answer(read(results), summary(results)["solve_seconds"], process)


def summary(results: Path) -> Any:
    return json.loads((results / "summary.json").read_text(encoding="utf-8"))


def table(file: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(file.read_text(encoding="utf-8").splitlines()))


def last_moments(results: Path) -> list[float]:
    rows = table(results / "diagnostics.csv")
    last = [row for row in rows if row["time"] == rows[-1]["time"]]
    return [float(row[name]) for row in last for name in ("mean_x", "mean_y", "variance")]


def linear(problem: Linear, cells_per_step: int, cells: int) -> Answer:
    def read(results: Path) -> Any:
        with h5py.File(results / "snapshot-000001.h5") as file:
            return *np.meshgrid(file["m/x"], file["m/y"]), file["m/density"][:]

    side, (x, y) = problem.half_width, problem.mean
    lines = [f"lower = -{side} -{side}", f"upper = {side} {side}", "[population.m]"]
    lines.append(f"initial = exp(-((x - {x})^2 + (y - {y})^2) / 0.08)")
    for axis, row, diffusion in zip("xy", problem.matrix, problem.diffusion, strict=True):
        terms = (f"({factor}) * {name}" for factor, name in zip(row, "xy", strict=True) if factor)
        lines.append(f"drift.{axis} = {' + '.join(terms)}")
        if diffusion > 0:
            lines.append(f"volatility.{axis}.{len(lines) // 2 - 1} = sqrt(2 * {diffusion})")
    step = problem.end_time / (cells // cells_per_step)
    options = {"scheme": "remap", "cells": cells, "step": step, "end_time": problem.end_time}
    return run("\n".join(lines), read, **options)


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
        case Linear():
            return {f"remap, cells / {n} steps": partial(linear, problem, n) for n in (1, 2, 3)}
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
