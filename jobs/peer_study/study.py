"""Refines each solver until it meets a problem's target, and reports error against time."""

import csv
import importlib
import math
import sys
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import species_numpy
import with_fpk
from problems import PROBLEMS, Ladder, Problem, Run

SOLVERS = {"fpk": "with_fpk", "py-pde": "with_pde", "FiPy": "with_fipy", "fplanck": "with_fplanck"}
PATIENCE = {"fpk": 0.5}  # No finer grid is tried after a run of more seconds than this,
PEER_PATIENCE = 8  # or this.
Results = dict[tuple[str, str], list[Run]]


def climb(ladder: Ladder, target: float, patience: float) -> list[Run]:
    runs = []
    for run in ladder:
        runs.append(run)
        if not run.error > target or run.solve_seconds > patience:
            break
    return runs


def seconds_at(runs: list[Run], target: float) -> float:
    """Between the two runs on either side of the target, on logarithmic axes."""
    if not runs[-1].error <= target:
        return math.inf
    errors, seconds = np.log([(run.error, run.solve_seconds) for run in runs[:-3:-1]]).T
    return float(np.exp(np.interp(math.log(target), errors, seconds)))


def solve(problem: Problem, report: list[str]) -> Results:
    results: Results = {}
    for solver, module in SOLVERS.items():
        try:
            settings = importlib.import_module(module).settings(problem)
            if not settings:
                report.append(f"| {problem.name} | {solver} | cannot state the problem | | | |")
            for name, ladder in settings.items():
                print(f"{problem.name}: {solver}, {name}", flush=True)
                results[solver, name] = climb(
                    ladder(), problem.target, PATIENCE.get(solver, PEER_PATIENCE)
                )
        except Exception as error:  # One broken peer must not end the study.
            report.append(
                f"| {problem.name} | {solver} | does not run: {type(error).__name__} | | | |"
            )
            print(f"{solver} does not run: {error}", file=sys.stderr)
    return results


def best_of(results: Results, target: float) -> Results:
    """Each solver's fastest setting, or its most accurate if none meets the target."""
    best: Results = {}
    for solver in SOLVERS:
        if own := [key for key in results if key[0] == solver]:
            key = min(
                own, key=lambda key: (seconds_at(results[key], target), results[key][-1].error)
            )
            best[key] = results[key]
    return best


def compare(problem: Problem, best: Results) -> list[str]:
    own = seconds_at(next(iter(best.values())), problem.target)
    lines = []
    for (solver, setting), runs in best.items():
        last, seconds = runs[-1], seconds_at(runs, problem.target)
        figures = f"{seconds:.3g} | {seconds / own:.3g}"
        if math.isinf(seconds):
            figures = f"over {last.solve_seconds:.3g}, at an error of {last.error:.1e}"
            figures += f" | over {last.solve_seconds / own:.3g}"
        lines.append(
            f"| {problem.name} to {problem.target:g} | {solver} | {setting} | {figures} "
            f"| {last.setup_seconds:.2g} |"
        )
    return lines


def draw(problem: Problem, best: Results, axes: Any) -> None:
    for (solver, _), runs in best.items():
        seconds, errors = [run.solve_seconds for run in runs], [run.error for run in runs]
        axes.loglog(seconds, errors, "o-", color=f"C{list(SOLVERS).index(solver)}", label=solver)
    axes.axhline(problem.target, color="grey", linestyle=":")
    axes.set(title=problem.name, xlabel="solve time, s", ylabel="error")


def compare_with_numpy() -> str:
    scripts, programs = [], []
    for _ in range(3):
        scripts.append(species_numpy.run())
        programs.append(with_fpk.run_species("--fixed-step", "true"))
    script, program = min(run[1] for run in scripts), min(run[2] for run in programs)
    difference = np.max(np.abs(np.subtract(scripts[0][0], programs[0][0])))
    return (
        f"The species run on the paper's grid takes {program:.3g} s in fpk "
        f"and {script:.3g} s in NumPy: {script / program:.1f} times as long. "
        f"Their moments differ by {difference:.0e}."
    )


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    report = [
        "| Problem | Solver | Best setting | Solve, s | Times fpk's | Set-up, s |",
        "|---" * 6 + "|",
    ]
    plt.switch_backend("Agg")
    figure, panels = plt.subplots(1, len(PROBLEMS), figsize=(12, 3.8), layout="constrained")
    with open(folder / "peers.csv", "w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["problem", "solver", "setting", *(field.name for field in fields(Run))])
        for problem, axes in zip(PROBLEMS, panels, strict=True):
            results = solve(problem, report)
            table.writerows(
                [problem.name, *key, *asdict(run).values()]
                for key, runs in results.items()
                for run in runs
            )
            file.flush()
            best = best_of(results, problem.target)
            report += compare(problem, best)
            draw(problem, best, axes)
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="lower right")
    figure.savefig(folder / "peers.png", dpi=90)
    text = "\n".join([*report, "", compare_with_numpy(), ""])
    (folder / "peers.md").write_text(text, encoding="utf-8")
    print(f"\n{text}\nThe tables and the plot are in {folder}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
