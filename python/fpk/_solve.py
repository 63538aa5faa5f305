"""fpk.solve."""

import functools
import importlib
import json
import re
import sys
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from fpk._errors import Error, InputError, NotConvergedError, Notice, SolverWarning
from fpk._listener import Listener
from fpk._model import Model, Statement
from fpk._process import turns
from fpk._result import Result
from fpk._store import FolderStore, MemoryStore


@functools.cache
def core() -> ModuleType:
    try:
        return importlib.import_module("fpk._core")
    except ImportError as error:
        raise Error(
            f"the compiled part of fpk cannot be loaded ({error}). Load the modules that it was "
            "built with, or run 'pip install .' in a clone. fpk.load works without it"
        ) from error


@functools.cache
def check_mpi4py(version: str) -> None:
    """Its handles mean nothing to another library."""
    if not version.startswith(core().mpi_version()):
        theirs = re.split("[,\n]", version)[0]
        raise Error(
            f"mpi4py uses {theirs}, but fpk uses {core().mpi_version()}; run "
            "'pip install --force-reinstall --no-binary mpi4py mpi4py' with fpk's MPI loaded"
        )


def handle_of(comm: Any) -> int | None:
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None:
        check_mpi4py(mpi.Get_library_version())
    if comm is None:
        return None
    if mpi is None or not isinstance(comm, mpi.Intracomm):
        raise InputError("comm must be a communicator of mpi4py that holds this rank")
    return int(comm.py2f())


def flags_of(options: Mapping[str, Any]) -> dict[str, Any]:
    flags = {}
    for name, value in options.items():
        key = name.replace("_", "." if name.startswith(("boundary", "grid")) else "-")
        if key in ("set", "check", "no-output"):
            raise InputError(f"{name} is for fpk-run alone; see help(fpk.solve)")
        if value is not None:
            flags[key] = value
    if "output" not in flags:
        for key in ("overwrite", "restart"):
            if flags.pop(key, False):
                raise InputError(f"{key} needs a folder; pass output too")
        flags["no-output"] = True
    return flags


def reworded(message: str, options: Mapping[str, Any]) -> str:
    """Messages name flags, where Python has keywords."""

    def keyword(flag: re.Match[str]) -> str:
        name = re.sub("[-.]", "_", flag[1])
        if flag[1] == "set":
            return "parameters"
        if name in ("overwrite", "restart"):
            return f"{name}=True"
        if name not in options and flag[1] not in core().options():
            return flag[0]
        values = (flag[2] or "").split()
        if len(values) > 1:
            return f"{name}=({', '.join(values)})"
        return "=".join([name, *values])

    return re.sub(
        r"(?<![^\s(])--([a-zA-Z][\w-]*(?:\.[a-z]+)*)((?: \d[\d.e-]*\b)+)?", keyword, message
    )


def solve(
    model: Model,
    *,
    parameters: Mapping[str, Any] | None = None,
    comm: Any = None,
    verbose: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> Result:
    """Solves a model, with the defaults of fpk-run.

    Args:
        model: The path of a case file, its text, or a dict with its keys and a dict for each
            section. In a dict, a formula may be a NumPy function, whose arguments are read by name,
            and "initial" may be an array.
        parameters: Values that override those of the model's [parameters].
        comm: The mpi4py communicator whose ranks solve together. The default is all ranks.
        verbose: Whether to print what fpk-run prints.
        progress: Whether to show a line of progress. By default it shows in a terminal or a
            notebook, after a second.
        options: The flags of fpk-run, such as cells=400 or end_time=2. Nothing is written unless
            `output` names a folder.

    Raises:
        InputError: The model or an option is refused.
        NotConvergedError: The iteration gave up, or the accuracy was missed.
        Error: The solve failed.
    """
    statement = Statement(model, parameters or {}, flags_of(options))
    listener = Listener(verbose, progress)

    def call() -> Any:
        try:
            # Functions are also tried where they need not hold. The solver reports what matters.
            with np.errstate(all="ignore"):
                return core().solve(statement, listener, handle_of(comm))
        finally:
            listener.clear()

    answer = turns.take(call)
    if answer["interrupt"] is not None:
        raise answer["interrupt"]
    if answer["interrupted"]:
        raise KeyboardInterrupt  # Another rank had it.
    for notice in listener.notices:
        warnings.warn(reworded(notice, options), Notice, stacklevel=2)
    if "error" in answer:
        refused, message = answer["error"]
        raise (InputError if refused else Error)(reworded(message, options)) from answer["failure"]

    summary = json.loads(answer["summary"])
    result = (
        Result(MemoryStore(answer, summary))
        if "series" in answer
        else Result(FolderStore(options["output"]))
    )
    said = [reworded(text, options) for text in summary["warnings"]]
    if summary["status"] == "not_converged":
        error = NotConvergedError("\n".join(said))
        error.result = result
        raise error
    if summary["status"] == "stopped":
        said.append(f"the solve was stopped before its end, at t = {summary['time']:g}")
    for text in said:
        warnings.warn(text, SolverWarning, stacklevel=2)
    return result
