"""Turns a model and its options into the entries of a case file."""

import os
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpk._errors import InputError
from fpk._functions import Function
from fpk._store import Array

Model = str | os.PathLike[str] | Mapping[str, Any]
Entries = list[tuple[str, str]]
Sections = list[tuple[str, list[tuple[str, Any]]]]

MAX_AXES = 6
NAMED_KINDS = ("population", "moment", "convolution", "exit", "price")
NUMBER_KINDS = ("moment", "exit", "price")
BOUND = re.compile(r"control\.(\w+)\.(lower|upper)", re.IGNORECASE)


@dataclass
class Data:
    """Initial data as [z][y][x], with the positions along x, y and z where they are known."""

    values: Array
    positions: list[list[float]]


def with_coordinates(table: Any, place: str, axes: list[str]) -> Any:
    """The labels of a pandas table are its positions, unless they just count."""
    import pandas as pd
    import xarray as xr

    labels = dict(zip(axes[: table.ndim][::-1], table.axes, strict=False))
    if not all(pd.api.types.is_numeric_dtype(each) for each in labels.values()):
        raise InputError(
            f"{place} has labels that are not positions; give a Series with x as its index, a "
            "DataFrame with y as its index and x as its columns, or a DataArray"
        )
    placed = {
        a: each.to_numpy() for a, each in labels.items() if not isinstance(each, pd.RangeIndex)
    }
    return xr.DataArray(table.to_numpy(), placed, tuple(labels))


def data_of(given: Any, place: str, axes: list[str]) -> Data:
    positions: list[list[float]] = [[] for _ in range(MAX_AXES)]
    if hasattr(given, "iloc"):
        given = with_coordinates(given, place, axes)
    if hasattr(given, "dims"):
        if set(given.dims) != set(axes[: len(given.dims)]):
            raise InputError(
                f"{place} has the dimensions {given.dims}; call them {', '.join(axes)}, and "
                "pick one time with .isel(time=-1)"
            )
        placed = [axis for axis in given.dims if axis in given.coords]
        given = given.sortby(placed).transpose(*axes[: len(given.dims)][::-1])
        for axis in placed:
            positions[axes.index(axis)] = given[axis].values.tolist()
    try:
        values = np.asarray(given.filled(0) if hasattr(given, "filled") else given)
    except ValueError as error:
        raise InputError(f"{place} is not an array: {error}") from None
    if values.dtype.kind not in "fiub" or not 1 <= values.ndim <= MAX_AXES:
        raise InputError(f"{place} must hold real numbers on 1 to 6 axes")
    return Data(np.ascontiguousarray(values, dtype=float), positions)


def flattened(keys: Mapping[str, Any], start: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in keys.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{start}{key}.")
        elif value is not None:
            yield f"{start}{key}", value


def sections_of(model: Mapping[str, Any]) -> Sections:
    """The top level comes first, and has no title."""
    sections: Sections = [("", [])]
    for title, value in model.items():
        if not isinstance(value, Mapping) or str(title).startswith(("boundary", "grid")):
            sections[0][1].extend(flattened({title: value}))
        elif title in NAMED_KINDS and all(isinstance(each, Mapping) for each in value.values()):
            sections += [(f"{title}.{name}", list(flattened(keys))) for name, keys in value.items()]
        else:
            sections.append((str(title), list(flattened(value))))
    return sections


def axes_in(sections: Sections) -> list[str]:
    given = dict(sections[0][1] if sections else ()).get("axes", "x y z")
    return (
        (given if isinstance(given, str) else " ".join(map(str, given)))
        .replace(",", " ")
        .split()[:MAX_AXES]
    )


def names_in(sections: Sections) -> dict[str, bool]:
    """All that a function may read, and whether it differs from node to node."""
    names = {**dict.fromkeys(axes_in(sections), True), "t": False}
    for title, entries in sections[1:]:
        kind, _, name = title.partition(".")
        if name:
            names[name] = kind.lower() not in NUMBER_KINDS
        for key, _ in entries:
            if not name:
                names[key] = kind.lower() == "definitions"
            elif bound := BOUND.fullmatch(key):
                names[bound[1]] = True
    return names


class Statement:
    """What the compiled part reads: a path, a text or sections, and the flags.

    A function or an array stands in its entry under a name that no user can have.
    """

    def __init__(self, model: Model, parameters: Mapping[str, Any], options: Mapping[str, Any]):
        self.path = b""
        self.text = ""
        self.sections: list[tuple[str, str, Entries]] = []
        self.functions: dict[str, Function] = {}
        self.arrays: dict[str, Data] = {}
        self._is_saved = "output" in options
        self._sections = sections_of(model) if isinstance(model, Mapping) else []
        if isinstance(model, str) and "\n" in model:
            self.text = model
        elif isinstance(model, str | os.PathLike):
            self.path = os.fsencode(model) or b"."
        elif not isinstance(model, Mapping):
            raise InputError("a model is the path of a case file, its text, or a dict")
        for title, entries in self._sections:
            origin = f"model[{title!r}]" if title else "model"
            self.sections.append(
                (title, origin, [self._entry(title, key, value, origin) for key, value in entries])
            )
        self.flags = [
            (key, self._text(value, key, key.startswith("grid"))) for key, value in options.items()
        ]
        for name, value in parameters.items():
            self.flags.append(("set", f"{name}={self._text(value, f'the parameter {name}')}"))

    def _entry(self, title: str, key: str, value: Any, origin: str) -> tuple[str, str]:
        place = f"{origin}: {key}"
        is_data = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
        if not (is_data and key.lower() == "initial" and title.lower().startswith("population")):
            if is_data and title and len(value) > MAX_AXES:
                raise InputError(
                    f"{place} is an array, which only initial may be; give a function, such as "
                    "lambda x: np.interp(x, positions, values)"
                )
            return key, self._text(value, place, key.startswith("grid")).replace("\n", " ")
        name = f"<array {len(self.arrays) + 1}>"
        self.arrays[name] = data_of(value, place, axes_in(self._sections))
        return "initial-file", name

    def _text(self, value: Any, place: str, is_grading: bool = False) -> str:
        if isinstance(value, str):
            return value
        if isinstance(value, bool | np.bool_):
            return "true" if value else "false"
        if isinstance(value, int | np.integer):
            return str(value)
        if isinstance(value, os.PathLike):
            return os.fsdecode(value)
        if callable(value):
            names = {"s": True} if is_grading else names_in(self._sections)
            function = Function(value, names, place)
            name = f"_python{len(self.functions) + 1}"
            if self._is_saved:  # A restart compares the entries.
                name += f"_{function.mark():08x}"
            self.functions[name] = function
            return f"{name}({', '.join(function.names)})"
        if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1:
            return ", ".join(self._text(each, place) for each in value)
        try:
            return repr(float(value))
        except (TypeError, ValueError):
            raise InputError(
                f"{place} is a {type(value).__name__}; give a number, a formula or a function"
            ) from None

    def fingerprint(self) -> int:
        """It is the same on ranks that have the same model."""
        marks = [function.mark() for function in self.functions.values()]
        mark = zlib.crc32(repr((self.path, self.text, self.sections, self.flags, marks)).encode())
        for data in self.arrays.values():
            mark = zlib.crc32(repr(data.positions).encode(), zlib.crc32(data.values.data, mark))
        return mark
