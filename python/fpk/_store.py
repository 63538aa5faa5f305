"""Results as plain arrays, from a folder or from memory."""

import csv
import json
import os
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpk._errors import InputError

FORMAT_VERSION = 2
SNAPSHOT = re.compile(r"snapshot-\d{6}\.h5")
SWEEP_COLUMNS = ("sweep", "residual", "increment", "exploitability")

Array = NDArray[Any]
Table = dict[str, Array]
Index = tuple[int | slice, ...]


@dataclass
class Layout:
    """What each snapshot has of a population."""

    names: list[str]  # Of the axes, from x.
    axes: list[Array]  # The positions of their nodes.
    shapes: dict[str, tuple[int, ...]]  # By field, as [z][y][x], with any components last.

    @property
    def marginals(self) -> dict[str, tuple[int, int]]:
        """By field, the two axes of its plane. Only a population with four axes or more has any."""
        planes = combinations(range(len(self.names) if len(self.names) > 3 else 0), 2)
        return {f"marginal_{self.names[a]}_{self.names[b]}": (a, b) for a, b in planes}


class Store(ABC):
    summary: dict[str, Any]
    times: Array
    layouts: dict[str, Layout]  # In the order of the names.
    whole = True  # Whether it has all nodes, and not just the block of one rank.

    @property
    def axis_names(self) -> list[str]:
        return max((own.names for own in self.layouts.values()), key=len, default=list("xyz"))

    def warnings(self) -> list[str]:
        """All that a reader should know before trusting it."""
        status = self.summary.get("status", "finished")
        meaning = "cannot be trusted" if status == "not_converged" else "are not its final ones"
        first = f"the run has the status {status}, so these results {meaning}"
        return [first] * (status != "finished") + list(self.summary.get("warnings", ()))

    @abstractmethod
    def read(self, population: str, field: str, snapshot: int, index: Index = ()) -> Array: ...

    @abstractmethod
    def table(self, name: str) -> Table:
        """The "series", the "convergence", or the "diagnostics" with columns such as "P.mass"."""


class MemoryStore(Store):
    def __init__(self, answer: dict[str, Any], summary: dict[str, Any]) -> None:
        self.summary = summary
        self.whole = summary["ranks"] == 1
        self._populations = answer["populations"]
        self._tables = {name: answer[name] for name in ("series", "diagnostics")}
        self._sweeps = answer["sweeps"].reshape(-1, len(SWEEP_COLUMNS))
        self.times = next(iter(self._populations.values()))["times"]
        self.layouts = {
            name: Layout(
                own["names"][: len(own["axes"])],
                own["axes"],
                {key: each.shape[1:] for key, each in own["fields"].items()},
            )
            for name, own in sorted(self._populations.items())
        }

    def field(self, population: str, field: str) -> Array:
        """At all times."""
        values: Array = self._populations[population]["fields"][field]
        return values

    def read(self, population: str, field: str, snapshot: int, index: Index = ()) -> Array:
        return np.asarray(self.field(population, field)[snapshot][index])

    def table(self, name: str) -> Table:
        if name in self._tables:
            return dict(self._tables[name])
        return dict(zip(SWEEP_COLUMNS, self._sweeps.T, strict=True)) if len(self._sweeps) else {}


def stamp_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_ino, status.st_mtime_ns


def checksum_of(values: Array) -> np.uint64:
    """As src/io/hdf5.cpp has it, for a whole dataset of doubles."""
    odd = np.uint64(0x9E3779B97F4A7C15)
    bits = values.ravel().view(np.uint64) + np.arange(1, values.size + 1, dtype=np.uint64) * odd
    bits = (bits ^ bits >> np.uint64(32)) * odd
    return np.uint64((bits ^ bits >> np.uint64(29)).sum())


class FolderStore(Store):
    """It has the snapshots that were there when it was made, and keeps no file open."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder).absolute()
        # A job that died while moving a better answer into the folder has left the rest of it here.
        draft = self._folder / "next-pass"
        places = [self._folder, draft] if (draft / "summary.json").exists() else [self._folder]
        self._files = {path.name: path for place in places for path in place.glob("*")}
        self._paths = [
            path for name, path in sorted(self._files.items()) if SNAPSHOT.fullmatch(name)
        ]
        self._stamps = [stamp_of(path) for path in self._paths]
        summary = self._path("summary.json")
        if not self._paths and not summary.is_file():
            raise InputError(f"{folder} holds no results; name the output folder of a run")
        try:
            self.summary = json.loads(summary.read_bytes()) if summary.exists() else {}
        except ValueError as error:
            raise InputError(f"{summary} is damaged: {error}") from None
        self._check_version(self.summary.get("format_version", 0))
        self.layouts = {}
        if self._paths:
            with self._open(0) as file:
                self.layouts = {name: self._layout_of(file[name]) for name in sorted(file)}

    def _path(self, name: str) -> Path:
        return self._files.get(name, self._folder / name)

    def _check_version(self, version: int) -> None:
        if version > FORMAT_VERSION:
            raise InputError(f"{self._folder} is from a later fpk; upgrade to read it")

    def _check_unchanged(self, snapshot: int) -> None:
        path = self._paths[snapshot]
        if not path.exists() or stamp_of(path) != self._stamps[snapshot]:
            raise InputError(
                f"a run has replaced the results in {self._folder}; load them again. To keep "
                "results, call .load() on their fields first, or give each run its own folder"
            )

    def _open(self, snapshot: int) -> Any:
        import h5py

        self._check_unchanged(snapshot)
        try:
            file = h5py.File(self._paths[snapshot], "r")
            self._check_version(file.attrs["format_version"])
        except (OSError, KeyError) as error:
            raise InputError(f"cannot read {self._paths[snapshot]}: {error}") from None
        return file

    @staticmethod
    def _layout_of(group: Any) -> Layout:
        # Format 1 has just x, y and z, and does not number them.
        axes = [name for name in group if "periodic" in group[name].attrs]
        axes.sort(key=lambda name: group[name].attrs.get("axis", name))
        shapes = {name: group[name].shape for name in group if name not in (*axes, "vtkGhostType")}
        return Layout(axes, [group[axis][:] for axis in axes], shapes)

    @cached_property
    def times(self) -> Array:  # type: ignore[override]
        found = []
        for snapshot in range(len(self._paths)):
            with self._open(snapshot) as file:
                found.append(file.attrs["time"])
        return np.array(found, dtype=float)

    def read(self, population: str, field: str, snapshot: int, index: Index = ()) -> Array:
        with self._open(snapshot) as file:
            dataset = file[population][field]
            values = np.asarray(dataset[index])
            stored = dataset.attrs.get("checksum")
            if values.size == dataset.size and stored is not None and checksum_of(values) != stored:
                raise InputError(
                    f"{self._paths[snapshot]} is damaged: {population}/{field} fails its checksum. "
                    "If you have changed it on purpose, delete its attribute checksum"
                )
            return values

    def table(self, name: str) -> Table:
        if self._paths:
            self._check_unchanged(0)
        path = self._path(f"{name}.csv")
        lines = path.read_text(encoding="utf-8").splitlines(keepends=True) if path.exists() else []
        # A run may still be writing the last line.
        header, *rows = [*csv.reader(line for line in lines if line.endswith("\n"))] or [[]]
        if name != "diagnostics" or not rows:
            return table_of(header, rows, path)
        found: Table = {}
        for population in dict.fromkeys(row[1] for row in rows):
            own = [row[:1] + row[2:] for row in rows if row[1] == population]
            layout = self.layouts.get(population)
            absent = [key for key in header if key.startswith("mean_")][
                len(layout.axes) if layout else 3 :
            ]
            for key, column in table_of(header[:1] + header[2:], own, path).items():
                if key not in absent:
                    found[key if key == "time" else f"{population}.{key}"] = column
        shortest = min(map(len, found.values()))
        return {key: column[:shortest] for key, column in found.items()}


def table_of(header: list[str], rows: list[list[str]], path: Path) -> Table:
    """An empty cell is NaN."""
    if not rows:
        return {}
    try:
        values = np.array([[float(cell or "nan") for cell in row] for row in rows])
        return dict(zip(header, values.T, strict=True))
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None
