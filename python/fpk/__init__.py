"""Solves Fokker-Planck-Kolmogorov systems and mean field games, and opens their results."""

from fpk._errors import Error, InputError, NotConvergedError, Notice, SolverWarning
from fpk._result import Result, load
from fpk._solve import solve

__all__ = [
    "Error",
    "InputError",
    "NotConvergedError",
    "Notice",
    "Result",
    "SolverWarning",
    "load",
    "solve",
]
__version__ = "2.0.0"
