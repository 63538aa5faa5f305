"""Runs of fpk."""

import csv
import json
import os
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

from problems import Ladder, Linear, Problem, Run, Settings, Species, grids


def call(program: str, *flags: object) -> str:
    command = [str(Path(os.environ["FPK_BIN"], program)), *map(str, flags)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def run_species(*flags: object) -> tuple[list[float], int, float]:
    """The final moments, the steps and the seconds of solving."""
    with tempfile.TemporaryDirectory() as folder:
        call("fpk-species", *flags, "--snapshots", 1, "--output", folder)
        summary = json.loads(Path(folder, "summary.json").read_text())
        rows = list(csv.DictReader(Path(folder, "diagnostics.csv").read_text().splitlines()))[-2:]
    moments = [float(row[name]) for row in rows for name in ("mean_x", "mean_y", "variance")]
    return moments, summary["steps"], summary["solve_seconds"]


def linear(problem: Linear, scheme: str, cells_per_step: int) -> Ladder:
    for cells in grids(40):
        start = time.perf_counter()
        flags = [
            "--problem",
            problem.name,
            "--scheme",
            scheme,
            "--cells",
            cells,
            "--steps",
            cells // cells_per_step,
        ]
        row = next(csv.DictReader(call("fpk-verify", *flags, "--levels", 1, "--csv").splitlines()))
        seconds = float(row["seconds"])
        yield Run(
            cells,
            int(row["steps"]),
            float(row["l1"]),
            seconds,
            time.perf_counter() - start - seconds,
        )


def species(problem: Species, scheme: str) -> Ladder:
    for cells in grids(24):
        start = time.perf_counter()
        smoothing = 2 / cells if scheme == "markov" else 0
        moments, steps, seconds = run_species(
            "--cells",
            cells,
            "--scheme",
            scheme,
            "--smoothing",
            smoothing,
            "--step",
            0.5 / cells,
            "--end-time",
            1,
        )
        yield Run(
            cells, steps, problem.error(moments), seconds, time.perf_counter() - start - seconds
        )


def settings(problem: Problem) -> Settings:
    if isinstance(problem, Species):
        return {scheme: partial(species, problem, scheme) for scheme in ("remap", "markov")}
    return {
        f"{scheme}, steps = cells / {ratio}": partial(linear, problem, scheme, ratio)
        for scheme, ratio in (("remap", 1), ("remap", 2), ("remap", 3), ("markov", 4))
    }
