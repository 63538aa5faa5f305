"""fpk.Result and fpk.load. They import xarray, pandas and matplotlib only when those are used."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fpk._errors import InputError, SolverWarning
from fpk._store import FolderStore, Store

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure


class Result:
    """What a solve found. `result[NAME]` has the fields of a population. It iterates over names.

    On several ranks, a result in memory has the block of each rank, with its own coordinates.
    """

    __module__ = "fpk"

    def __init__(self, store: Store) -> None:
        self._store = store
        self._datasets: dict[str, xr.Dataset] = {}

    def __getitem__(self, population: str) -> "xr.Dataset":
        """Its density, value, controls and outputs, each with the dimensions (time, z, y, x)."""
        if population not in self._store.layouts:
            raise KeyError(f"there is no population {population!r}; use one of {list(self)}")
        if population not in self._datasets:
            from fpk._dataset import dataset_of

            self._datasets[population] = dataset_of(self._store, population)
        return self._datasets[population]

    def __iter__(self) -> Iterator[str]:
        return iter(self._store.layouts)

    def __repr__(self) -> str:
        status = self.summary.get("status", "without a summary")
        return f"<fpk.Result, {status}: {', '.join(self)}, at {len(self._store.times)} times>"

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return self._store.summary

    @cached_property
    def series(self) -> "pd.DataFrame":
        """A row for each step: the time, moments, prices, masses and exits."""
        return self._frame("series")

    @cached_property
    def diagnostics(self) -> "pd.DataFrame":
        """The time, and for each population P columns such as "P.mean_x" and "P.variance"."""
        return self._frame("diagnostics")

    @cached_property
    def convergence(self) -> "pd.DataFrame":
        """A row for each sweep or Newton step."""
        return self._frame("convergence")

    def _frame(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        table = self._store.table(name)
        if not table:
            return pd.DataFrame()
        return pd.DataFrame(np.array(list(table.values())).T, columns=pd.Index(list(table), object))

    def plot(
        self,
        kind: str = "density",
        *,
        times: int | Sequence[float] | None = None,
        slices: Mapping[str, float] | None = None,
        labels: Mapping[str, str] | None = None,
        columns: Sequence[str] = (),
    ) -> "Figure":
        """Draws one of the figures of fpk-plot.

        Args:
            kind: The name of a field, or "space-time", "series", "exits", "diagnostics" or
                "convergence".
            times: How many snapshots to show, or their times.
            slices: Where to cut a 3D field, such as {"z": 0.5}.
            labels: What to write in place of names, such as {"x": "wealth", "t": "years"}.
            columns: What the series shows, out of "mass", the moments and the prices.
        """
        from fpk._plot.figures import draw
        from fpk._plot.style import Look

        if not self._store.whole and kind not in ("series", "exits", "diagnostics", "convergence"):
            raise InputError(
                "this rank has just its own block; pass output to fpk.solve, and plot that result"
            )
        return draw(kind, Look(self._store, times, slices or {}, labels or {}, columns))


def load(folder: str | os.PathLike[str]) -> Result:
    """Opens the results in a folder, and repeats their warnings. Fields are read only when used."""
    store = FolderStore(folder)
    for text in store.warnings():
        warnings.warn(f"{folder}: {text}", SolverWarning, stacklevel=2)
    return Result(store)
