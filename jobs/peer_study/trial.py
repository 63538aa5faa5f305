"""One run of one solver, in a process of its own, so that it pays for all that a user's would."""

import importlib
import pickle
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from problems import PROBLEMS, Problem, Settings

SOLVERS = {
    "fpk": "with_fpk",
    "Fourier script": "with_fourier",
    "fpcross": "with_fpcross",
    "py-pde": "with_pde",
    "FiPy": "with_fipy",
    "fplanck": "with_fplanck",
    "PyDDM": "with_pyddm",
    "SciPy script": "with_scipy",
}


@dataclass(frozen=True)
class Run:
    cells: int
    error: float
    solve_seconds: float
    process_seconds: float


def settings_of(problem: Problem, solver: str) -> Settings:
    settings: Settings = importlib.import_module(SOLVERS[solver]).settings(problem)
    return settings


def trial(problem: Problem, solver: str, setting: str, cells: int) -> Run:
    with tempfile.NamedTemporaryFile() as file:
        command = [sys.executable, __file__, problem.name, solver, setting, str(cells), file.name]
        start = time.perf_counter()
        subprocess.run(command, capture_output=True, text=True, check=True)
        process = time.perf_counter() - start
        answer = pickle.load(file)
    return Run(cells, problem.error(answer.found), answer.seconds, answer.process or process)


def main(name: str, solver: str, setting: str, cells: str, file: str) -> None:
    problem = next(problem for problem in PROBLEMS if problem.name == name)
    Path(file).write_bytes(pickle.dumps(settings_of(problem, solver)[setting](int(cells))))


if __name__ == "__main__":
    main(*sys.argv[1:])
