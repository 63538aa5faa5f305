"""Shows what a solve says, in a terminal or a notebook."""

import sys

NOTICE = "Notice: "


class Listener:
    def __init__(self, verbose: bool, progress: bool | None) -> None:
        self.speaks = True  # The compiled part clears this on all ranks but the first.
        self.notices: list[str] = []
        self._verbose = verbose
        self._progress = progress
        self._shown = 0

    def line(self, text: str) -> None:
        if text.lstrip().startswith(NOTICE):
            self.notices.append(text.lstrip().removeprefix(NOTICE))
        elif self._verbose and self.speaks:
            self.clear()
            print(text, flush=True)

    def warning(self, text: str) -> None:
        """The summary has them all. They are raised from there, where they may be exceptions."""

    def progress(self, text: str) -> None:
        if self._progress is None:
            self._progress = "ipykernel" in sys.modules or sys.stdout.isatty()
        if self._progress and self.speaks:
            print("\r" + text.ljust(self._shown), end="", flush=True)
            self._shown = len(text)

    def clear(self) -> None:
        if self._shown:
            print("\r" + " " * self._shown + "\r", end="", flush=True)
            self._shown = 0
