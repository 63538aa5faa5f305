from typing import Any

from fpk._listener import Listener
from fpk._model import Statement

def solve(given: Statement, listener: Listener, ranks: int | None, /) -> dict[str, Any]:
    """Solves on the communicator with the Fortran handle `ranks`, or on all ranks.

    The answer has "interrupt" and "failure", which are exceptions or None, and whether any rank was
    "interrupted" or "signalled". It has either "error", a pair of whether the input is at fault and
    the message; or "summary", as JSON. If nothing was written, "populations", "series",
    "diagnostics" and "sweeps" then hold the results.
    """

def stop() -> None:
    """Asks a solve in any thread to save and stop."""

def options() -> list[str]: ...
def mpi_version() -> str: ...
