"""A solve among the threads, forks and signals of its process."""

import atexit
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from fpk._errors import Error, InputError

STOPPED = 4  # The exit code of the programs.


class Turns:
    """The library holds the state of one solve at a time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holder: int | None = None
        self._torn = False
        self._leaving = False
        os.register_at_fork(after_in_child=self._forked)
        atexit.register(self._leave)

    def take(self, solve: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """The answer of `solve`, unless the process is to end."""
        if self._torn:
            raise Error(
                "this process was forked during a solve, and cannot make its own; fork it "
                "beforehand, or use multiprocessing.get_context('spawn')"
            )
        if self._holder == threading.get_ident():
            raise InputError("a coefficient cannot call fpk.solve; solve that model beforehand")
        with self._lock:
            self._end_if_left_behind()
            try:
                self._holder = threading.get_ident()
                answer = solve()
            finally:
                self._holder = None
            if answer["signalled"] and "error" not in answer:
                end_process()
            self._end_if_left_behind()
        return answer

    def _forked(self) -> None:
        self._torn = self._torn or self._lock.locked()

    def _leave(self) -> None:
        """Python would kill a daemon thread in the midst of the library."""
        self._leaving = True
        while self._lock.locked() and not self._torn:
            if core := sys.modules.get("fpk._core"):
                core.stop()
            time.sleep(0.01)

    def _end_if_left_behind(self) -> None:
        if self._leaving and threading.current_thread().daemon:
            raise SystemExit


def end_process() -> None:
    """SystemExit would end no more than its own thread."""
    if threading.current_thread() is threading.main_thread():
        raise SystemExit(STOPPED)
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(STOPPED)


turns = Turns()
