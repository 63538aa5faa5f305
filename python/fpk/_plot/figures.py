"""Which figures a result has."""

from collections.abc import Callable
from functools import partial

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from fpk._errors import InputError
from fpk._plot import fields, tables
from fpk._plot.style import SETTINGS, Look
from fpk._store import Store


def kinds_in(store: Store) -> dict[str, Callable[[Look], Figure]]:
    """An output with the name of another figure is "output.NAME"."""
    kinds: dict[str, Callable[[Look], Figure]] = {}
    if len(store.times) > 1 and any(len(own.axes) == 1 for own in store.layouts.values()):
        kinds["space-time"] = fields.draw_space_time
    if store.layouts and len(store.table("diagnostics").get("time", ())) > 0:
        kinds["diagnostics"] = tables.draw_diagnostics
    if store.layouts and len((series := store.table("series")).get("time", ())) > 1:
        kinds["series"] = tables.draw_series
        if tables.exits_in(series):
            kinds["exits"] = tables.draw_exits
    if store.table("convergence"):
        kinds["convergence"] = tables.draw_convergence
    for name in sorted({name for own in store.layouts.values() for name in fields.drawn(own)}):
        kinds[f"output.{name}" if name in kinds else name] = partial(fields.draw_field, field=name)
    return kinds


def draw(kind: str, look: Look) -> Figure:
    kinds = kinds_in(look.store)
    if kind not in kinds:
        raise InputError(f"this result has no figure {kind!r}; use one of {', '.join(kinds)}")
    with plt.rc_context(SETTINGS):
        return kinds[kind](look)
