"""Refines each solver until it meets a problem's target, and reports error against time."""

import csv
import math
import subprocess
import sys
from dataclasses import astuple, dataclass, fields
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
from search import REPEATS, climb, fastest
from trial import SOLVERS, Run, settings_of, trial

MEASURES = ("solve_seconds", "process_seconds")


@dataclass
class Entry:
    """A solver's runs by setting, and the settings that are best by one of the measures."""

    target: float
    ladders: dict[str, list[Run]]

    def __post_init__(self) -> None:
        self.finalists = sorted(self.ladders)
        self.finalists = sorted({setting for setting, _ in self.best})

    @property
    def best(self) -> list[tuple[str, Run]]:
        def rank(measure: str, setting: str) -> tuple[float, float]:
            last = self.ladders[setting][-1]
            return max(last.error, self.target), getattr(last, measure)

        chosen = [min(self.finalists, key=partial(rank, measure)) for measure in MEASURES]
        return [(setting, self.ladders[setting][-1]) for setting in chosen]


def enter(problem: Problem, solver: str) -> Entry | None:
    ladders = {}
    for setting in settings_of(problem, solver):
        print(f"{problem.name}: {solver}, {setting}", flush=True)
        try:
            run = partial(trial, problem, solver, setting)
            ladders[setting] = climb(run, problem.coarsest, problem.target)
        except subprocess.CalledProcessError as error:
            print(f"That setting fails, and is left out:\n{error.stderr}", file=sys.stderr)
    return Entry(problem.target, ladders) if ladders else None


def repeat(problem: Problem, entries: dict[str, Entry]) -> None:
    """Solvers take turns, so that no busy spell of the machine covers all runs of a quick one."""
    for _ in range(REPEATS - 1):
        for solver, entry in entries.items():
            for setting in entry.finalists:
                runs = entry.ladders[setting]
                runs[-1] = fastest([runs[-1], trial(problem, solver, setting, runs[-1].cells)])


def compare(problem: Problem, entries: dict[str, Entry]) -> list[str]:
    lines = []
    for solver, entry in entries.items():
        setting, run = entry.best[0]
        row = [f"{problem.name} to {problem.target:g}", solver, setting, str(run.cells)]
        row.append(f"{run.error:.1e}")
        for measure, (_, run), (_, own) in zip(
            MEASURES, entry.best, entries["fpk"].best, strict=True
        ):
            over = "over " if run.error > problem.target else ""
            seconds = getattr(run, measure)
            row += [f"{over}{seconds:.3g}", f"{over}{seconds / getattr(own, measure):.3g}"]
        lines.append(f"| {' | '.join(row)} |")
    return lines


def colour(solver: str) -> str:
    return f"C{list(SOLVERS).index(solver)}"


def draw(problem: Problem, entries: dict[str, Entry], axes: Any) -> None:
    for solver, entry in entries.items():
        points = [(run.solve_seconds, run.error) for run in entry.ladders[entry.best[0][0]]]
        axes.loglog(*np.transpose(points), "o-", color=colour(solver))
    axes.axhline(problem.target, color="grey", linestyle=":")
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


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    report = [
        "| Problem | Solver | Fastest setting | Cells | Error | Solve, s | Times fpk's "
        "| Whole process, s | Times fpk's |",
        "|---" * 9 + "|",
    ]
    plt.switch_backend("Agg")
    figure, panels = plt.subplots(
        2, math.ceil(len(PROBLEMS) / 2), figsize=(12, 7), layout="constrained"
    )
    with open(folder / "peers.csv", "w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["problem", "solver", "setting", *(field.name for field in fields(Run))])
        for problem, axes in zip(PROBLEMS, panels.flat, strict=False):
            entries = {solver: entry for solver in SOLVERS if (entry := enter(problem, solver))}
            repeat(problem, entries)
            table.writerows(
                [problem.name, solver, setting, *astuple(run)]
                for solver, entry in entries.items()
                for setting, runs in entry.ladders.items()
                for run in runs
            )
            file.flush()
            report += compare(problem, entries)
            draw(problem, entries, axes)
    keys = [Line2D([], [], marker="o", color=colour(solver), label=solver) for solver in SOLVERS]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.savefig(folder / "peers.png", dpi=90)
    text = "\n".join([*report, "", compare_with_numpy(), ""])
    (folder / "peers.md").write_text(text, encoding="utf-8")
    print(f"\n{text}\nThe tables and the plot are in {folder}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
