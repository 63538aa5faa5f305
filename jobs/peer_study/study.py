"""Refines each solver until it meets a problem's targets, and reports error against time."""

import csv
import math
import subprocess
import sys
from dataclasses import astuple, fields
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import species_numpy
import with_fpk
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter
from problems import PROBLEMS, Problem
from search import climb, seconds_at
from trial import SOLVERS, Run, settings_of, trial

MEASURES = ("solve_seconds", "process_seconds")
REPEATS = 3

Ladders = dict[str, list[Run]]
"""A solver's runs, by setting."""


def enter(problem: Problem, solver: str) -> Ladders:
    ladders = {}
    for setting in settings_of(problem, solver):
        print(f"{problem.name}: {solver}, {setting}", flush=True)
        try:
            run = partial(trial, problem, solver, setting)
            ladders[setting] = climb(run, problem.coarsest, min(problem.targets))
        except subprocess.CalledProcessError as error:
            print(f"That setting fails, and is left out:\n{error.stderr}", file=sys.stderr)
    return ladders


def best(ladders: Ladders, measure: str, target: float) -> str:
    def rank(setting: str) -> tuple[float, float]:
        runs = ladders[setting]
        return max(target, min(run.error for run in runs)), seconds_at(runs, measure, target)[0]

    return min(ladders, key=rank)


def compare(problem: Problem, entries: dict[str, Ladders], target: float) -> list[str]:
    def seconds(solver: str, measure: str) -> tuple[float, bool]:
        return seconds_at(entries[solver][best(entries[solver], measure, target)], measure, target)

    def row(solver: str, setting: str, times: list[tuple[float, bool]]) -> str:
        cells = [f"{problem.name} to {target:g}", solver, setting]
        for measure, (time, is_bound) in zip(MEASURES, times, strict=True):
            over = "over " if is_bound else ""
            cells += [f"{over}{time:.2g}", f"{over}{time / seconds('fpk', measure)[0]:.3g}"]
        return f"| {' | '.join(cells)} |"

    lines = [
        row(solver, best(ladders, MEASURES[0], target), [seconds(solver, m) for m in MEASURES])
        for solver, ladders in entries.items()
    ]
    if answer := with_fpk.unaided(problem, target):
        error = problem.error(answer.found)
        times = [(time or math.nan, error > target) for time in (answer.seconds, answer.process)]
        lines.insert(1, row("fpk", f"only the accuracy, with an error of {error:.1e}", times))
    return lines


def colour(solver: str) -> str:
    return f"C{list(SOLVERS).index(solver)}"


def draw(problem: Problem, entries: dict[str, Ladders], axes: Any) -> None:
    for solver, ladders in entries.items():
        for setting in {best(ladders, MEASURES[0], target) for target in problem.targets}:
            points = [(run.solve_seconds, run.error) for run in ladders[setting]]
            axes.loglog(*np.transpose(points), "o-", markersize=3, color=colour(solver))
    for target in problem.targets:
        axes.axhline(target, color="grey", linestyle=":")
    axes.set(title=problem.name, xlabel="solve time, s", ylabel="error")
    axes.xaxis.set_minor_formatter(NullFormatter())


def compare_with_numpy() -> str:
    case = with_fpk.gallery_case("species")
    scripts = [species_numpy.run() for _ in range(REPEATS)]
    programs = [with_fpk.run(case, with_fpk.last_moments, fixed_step="true") for _ in scripts]
    script, program = (min(answer.seconds for answer in runs) for runs in (scripts, programs))
    difference = np.abs(np.subtract(scripts[0].found, programs[0].found)).max()
    return (
        f"The species run on the paper's grid takes {program:.3g} s in fpk "
        f"and {script:.3g} s in NumPy: {script / program:.1f} times as long. "
        f"Their moments differ by {difference:.0e}."
    )


def main(folder: Path, names: list[str]) -> None:
    known = {problem.name: problem for problem in PROBLEMS}
    if unknown := set(names) - set(known):
        sys.exit(f"there is no problem {min(unknown)}; use some of {', '.join(known)}")
    problems = [known[name] for name in names or known]
    folder.mkdir(parents=True, exist_ok=True)
    report = [
        "| Problem | Solver | Fastest setting | Solve, s | Times fpk's "
        "| Whole process, s | Times fpk's |",
        "|---" * 7 + "|",
    ]
    plt.switch_backend("Agg")
    rows = math.ceil(len(problems) / 3)
    figure, panels = plt.subplots(rows, 3, figsize=(12, 3.2 * rows), layout="constrained")
    for axes in panels.flat[len(problems) :]:
        axes.set_axis_off()
    with open(folder / "peers.csv", "w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["problem", "solver", "setting", *(field.name for field in fields(Run))])
        for problem, axes in zip(problems, panels.flat, strict=False):
            entries = {solver: found for solver in SOLVERS if (found := enter(problem, solver))}
            table.writerows(
                [problem.name, solver, setting, *astuple(run)]
                for solver, ladders in entries.items()
                for setting, runs in ladders.items()
                for run in runs
            )
            file.flush()
            for target in problem.targets:
                report += compare(problem, entries, target)
            (folder / "peers.md").write_text("\n".join([*report, ""]), encoding="utf-8")
            draw(problem, entries, axes)
    keys = [Line2D([], [], marker="o", color=colour(solver), label=solver) for solver in SOLVERS]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.savefig(folder / "peers.png", dpi=90)
    text = "\n".join([*report, "", compare_with_numpy(), ""])
    (folder / "peers.md").write_text(text, encoding="utf-8")
    print(f"\n{text}\nThe tables and the plot are in {folder}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
