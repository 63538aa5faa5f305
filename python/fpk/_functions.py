"""Python functions as coefficients."""

import contextlib
import inspect
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from fpk._errors import InputError
from fpk._store import Array

CHECKED_CALLS = 3
MOST_SWITCHES = 64
SCALAR_ONLY = ("truth value of an array", "converted to Python scalars")


def cut(inputs: tuple[Array | float, ...], part: slice) -> tuple[Array | float, ...]:
    return tuple(each[part].copy() if isinstance(each, np.ndarray) else each for each in inputs)


def constants_of(value: Any, seen: set[int]) -> Iterator[Any]:
    """Numbers, texts and arrays. Other objects may differ between runs of one model."""
    if isinstance(value, int | float | str | np.number) or (
        isinstance(value, np.ndarray) and value.dtype.kind in "fiub"
    ):
        yield value
    elif id(value) not in seen:
        seen.add(id(value))
        for part in contents_of(value):
            yield from constants_of(part, seen)


def contents_of(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.values())
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), *value.co_names, *value.co_consts]
    if not isinstance(value, FunctionType):
        return []
    found = [value.__code__, value.__defaults__, value.__kwdefaults__]
    with contextlib.suppress(ValueError):  # A variable of the closure is not yet set.
        closure = inspect.getclosurevars(value)
        found += [closure.nonlocals[name] for name in sorted(closure.nonlocals)]
        # The functions of libraries have state of their own, such as caches.
        found += [
            each
            for _, each in sorted(closure.globals.items())
            if not isinstance(each, FunctionType) or each.__module__ == value.__module__
        ]
    return found


class Function:
    """Calls a user's function with the model's values of the names of its arguments."""

    def __init__(self, function: Callable[..., Any], known: Mapping[str, bool], place: str) -> None:
        """`known` says of each name in the model whether it differs from node to node."""
        try:
            declared = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            declared = None
        named = [
            each
            for each in declared or ()
            if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        ]
        if declared is None or (declared and not named) or isinstance(function, np.ufunc):
            raise InputError(
                f"{place} does not name its arguments, and fpk reads them by name; "
                "wrap it, as in lambda x: f(x)"
            )
        read = [each for each in named if each.default is each.empty or each.name in known]
        self.names = [each.name for each in read]
        self.fields = [known.get(name, True) for name in self.names]
        self._positional = sum(each.kind is each.POSITIONAL_ONLY for each in read)
        self._function = function
        self._takes_arrays = True
        self._checks = CHECKED_CALLS if any(self.fields) else 0

    def __call__(self, *inputs: Array | float) -> Array:
        """One value, or one for each node."""
        if not self._checks:
            return self._evaluate(inputs)
        values = self._evaluate(cut(inputs, slice(None)))  # The function may change its arguments.
        self._check_pointwise(inputs, values)
        return values

    def scan(self, *inputs: Array) -> Array:
        """For points that differ in what is otherwise a float, as in the search for jumps in time.

        Most functions take arrays there too, which is far quicker.
        """

        def at(i: int) -> float:
            own = zip(inputs, self.fields, strict=True)
            point = tuple(each[i : i + 1].copy() if wide else float(each[i]) for each, wide in own)
            return float(self._evaluate(point).item())

        count = len(inputs[0])
        if self._takes_arrays:
            with contextlib.suppress(Exception):
                values = np.broadcast_to(self._evaluate(cut(inputs, slice(None))), count)
                tried = [0, count // 2, count - 1]
                if np.allclose(values[tried], [*map(at, tried)], rtol=1e-9, atol=0, equal_nan=True):
                    return values
        self._takes_arrays = False
        return np.array([*map(at, range(count))])

    def _evaluate(self, inputs: tuple[Array | float, ...]) -> Array:
        by_name = zip(self.names[self._positional :], inputs[self._positional :], strict=True)
        try:
            found = self._function(*inputs[: self._positional], **dict(by_name))
        except (TypeError, ValueError) as error:
            if not any(words in str(error) for words in SCALAR_ONLY):
                raise
            raise TypeError(
                "it gets arrays, so use np.where for if, & and | for and and or, and np for math"
            ) from error
        masked = isinstance(found, np.ma.MaskedArray)
        values = found.astype(float).filled(np.nan) if masked else np.asarray(found)
        if values.dtype.kind not in "fiub":
            kind = values.dtype if isinstance(found, np.ndarray) else type(found).__name__
            raise TypeError(f"it returned {kind}, not real numbers")
        nodes = next((each.size for each in inputs if isinstance(each, np.ndarray)), 1)
        if values.shape not in ((), (1,), (nodes,)):
            raise ValueError(f"it returned the shape {values.shape} for {nodes} nodes")
        return values

    def _check_pointwise(self, inputs: tuple[Array | float, ...], values: Array) -> None:
        """fpk passes a few nodes at a time, so a sum or a difference across them would be wrong."""
        nodes = next(each.size for each in inputs if isinstance(each, np.ndarray))
        if nodes < 8:
            return
        part = slice(nodes // 3, nodes // 3 + nodes // 4)
        again = self._evaluate(cut(inputs, part))
        first = np.broadcast_to(values, nodes).astype(float)
        size = np.abs(first[np.isfinite(first)]).max(initial=0)
        if not np.allclose(first[part], again, rtol=0, atol=1e-6 * size, equal_nan=True):
            raise ValueError(
                "its value at a node depends on the other nodes, or on chance. It gets a few nodes "
                "at a time, so use a moment for a sum or a mean, and a convolution for neighbours"
            )
        self._checks -= 1

    def mark(self) -> int:
        """A checksum of its code, and of the numbers and functions that it can be seen to read."""
        mark = 0
        for part in constants_of(self._function, set()):
            data = part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode()
            mark = zlib.crc32(data, mark)
        return mark

    def likely_switches(self) -> list[float]:
        """A function of the time often names the times at which it jumps."""
        if "t" not in self.names:
            return []
        parts = [part for part in constants_of(self._function, set()) if not isinstance(part, str)]
        few = [part for part in parts if np.size(part) <= MOST_SWITCHES]
        return [float(time) for part in few for time in np.ravel(part)][:MOST_SWITCHES]
