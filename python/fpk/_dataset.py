"""A population as an xarray Dataset."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from fpk._store import Array, Index, MemoryStore, Store


class LazyField(BackendArray):  # type: ignore[misc,unused-ignore]
    """Reads just the snapshots and the nodes that are asked for."""

    def __init__(self, store: Store, population: str, field: str) -> None:
        self._store = store
        self._names = population, field
        self.shape = (len(store.times), *store.layouts[population].shapes[field])
        self.dtype = np.dtype(float)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, index: Index) -> Array:
        when, nodes = index[0], index[1:]
        if not isinstance(when, slice):
            return self._store.read(*self._names, when, nodes)
        values = np.empty(np.broadcast_to(0.0, self.shape)[index].shape)
        for row, snapshot in enumerate(range(self.shape[0])[when]):
            values[row] = self._store.read(*self._names, snapshot, nodes)
        return values


def dataset_of(store: Store, population: str) -> xr.Dataset:
    layout = store.layouts[population]
    axes = layout.names
    dimensions = ("time", *axes[::-1], "component")
    positions: dict[str, Any] = {"time": store.times, **dict(zip(axes, layout.axes, strict=True))}
    fields = {}
    for name, shape in layout.shapes.items():
        values: Any = (
            store.field(population, name)
            if isinstance(store, MemoryStore)
            else indexing.MemoryCachedArray(
                indexing.LazilyIndexedArray(LazyField(store, population, name))
            )
        )
        if name in layout.marginals:
            plane = [axes[a] for a in layout.marginals[name]]
            if store.whole:
                fields[name] = xr.Variable(("time", *plane[::-1]), values)
            else:
                fields[name] = xr.Variable(("time", *(f"all_{a}" for a in plane[::-1])), values)
            continue
        key = f"output.{name}" if name in dimensions else name
        fields[key] = xr.Variable(dimensions[: len(shape) + 1], values)
        if len(shape) > len(axes):
            positions["component"] = list(axes)
    return xr.Dataset(fields, positions, {"population": population})
