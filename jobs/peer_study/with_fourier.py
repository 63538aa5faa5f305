"""Runs of the Fourier script, after one that is not timed has made its plans."""

import time
from functools import partial

import fourier
from problems import Answer, Kinetic, Problem, Settings
from scipy.fft import next_fast_len


def kinetic(problem: Kinetic, cells_per_step: int, cells: int) -> Answer:
    model, cells = problem.model, 2 * next_fast_len(cells // 2, real=True)
    initial = fourier.start(model, cells)
    fourier.solve(model, initial, 1)
    start = time.perf_counter()
    density = fourier.solve(model, initial, max(1, round(cells / cells_per_step)))
    return Answer((*model.nodes(cells), density), time.perf_counter() - start)


def settings(problem: Problem) -> Settings:
    if not isinstance(problem, Kinetic):
        return {}
    return {f"cells / {n} steps": partial(kinetic, problem, n) for n in problem.cells_per_step}
