"""Figures of fields: at a few times, over space and time, and as an animation."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from fpk._errors import InputError
from fpk._plot.frames import Cut, Frame, Scale, is_even, largest, read_frame
from fpk._plot.style import INK, OBSTACLE, PAGE_WIDTH, Axes, Look, legend_beside, set_scales, spread
from fpk._store import Layout

MOST_POINTS = 600
MOST_FRAMES = 100
MOST_TIMES = 400
ARROWS = 13  # Along the longer side.
LONGEST_ARROW = 2  # In gaps between arrows.


class Strip(ABC):
    """Panels with one scale, one for each time."""

    shape = 1.25  # Of a panel: its width over its height.

    def __init__(self, look: Look, field: str, snapshots: list[int]) -> None:
        self.look = look
        self.field = field
        self.snapshots = snapshots
        self.is_density = field in ("density", "smoothed_density") or field.startswith("marginal_")

    @abstractmethod
    def paint(self, axes: Axes, k: int) -> None: ...

    @abstractmethod
    def explain(self, panels: Any) -> None:
        """Adds the legend or the colour bar to rows of panels."""


class Curves(Strip):
    """All populations that live on a line."""

    def __init__(self, look: Look, field: str, snapshots: list[int], names: list[str]) -> None:
        super().__init__(look, field, snapshots)
        self.frames = {
            name: [read_frame(look.store, name, field, n, None, MOST_POINTS) for n in snapshots]
            for name in names
        }
        scales = [
            Scale.of([f.values for f in own], self.is_density) for own in self.frames.values()
        ]
        low, high = min(each.low for each in scales), max(each.high for each in scales)
        self.limits = (
            low - (0.02 if self.is_density else 0.05) * (high - low),
            high + 0.06 * (high - low),
        )

    def paint(self, axes: Axes, k: int) -> None:
        for name, frames in self.frames.items():
            (x,), values = frames[k].positions, frames[k].values
            set_scales(axes, [x])
            axes.plot(x, values, color=self.look.colour(name), label=self.look.label(name))
            edges = np.flatnonzero(np.diff(frames[k].obstacles, prepend=False, append=False))
            for first, end in edges.reshape(-1, 2):
                axes.axvspan(x[first], x[end - 1], color=OBSTACLE, linewidth=0.5, zorder=0)
        title = self.look.title(self.snapshots[k])
        peak = max(largest(frames[k].values) for frames in self.frames.values())
        axes.margins(x=0.015)
        axes.set(
            title=title + (f" (peak {peak:.3g})" if peak > self.limits[1] else ""),
            xlabel=self.look.label(self.look.store.axis_names[0]),
            ylabel=self.look.label(self.field),
            ylim=self.limits,
        )

    def explain(self, panels: Any) -> None:
        legend_beside(panels[0, -1])


class Images(Strip):
    """A population in a plane."""

    def __init__(
        self, look: Look, field: str, snapshots: list[int], name: str, cut: Cut | None, points: int
    ) -> None:
        super().__init__(look, field, snapshots)
        self.name = name
        self.frames = [read_frame(look.store, name, field, n, cut, points) for n in snapshots]
        self.scale = Scale.of([frame.values for frame in self.frames], self.is_density)
        x, y = self.frames[0].positions
        self.is_even = is_even(x) and is_even(y)
        self.true_shape = self.is_even and bool(0.45 < np.ptp(x) / np.ptp(y) < 5)
        self.shape = float(np.ptp(x) / np.ptp(y)) if self.true_shape else 1.25
        self.image: Any = None

    def paint(self, axes: Axes, k: int) -> None:
        frame = self.frames[k]
        x, y = frame.positions
        dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
        axes.set_facecolor(OBSTACLE)
        colours = colouring(self.look, self.name, self.field, self.scale)
        if self.is_even:
            self.image = axes.imshow(
                frame.values,
                origin="lower",
                extent=(x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy),
                aspect="equal" if self.true_shape else "auto",
                interpolation="nearest",
                **colours,
            )
        else:
            set_scales(axes, [x, y])
            self.image = axes.pcolormesh(x, y, frame.values, rasterized=True, **colours)
        axes.set(
            title=", ".join(filter(None, (self.look.title(self.snapshots[k]), frame.remark))),
            xlabel=self.look.label(frame.axes[0]),
            ylabel=self.look.label(frame.axes[1]),
            xlim=(x[0], x[-1]),
            ylim=(y[0], y[-1]),
        )

    def explain(self, panels: Any) -> None:
        add_colour_bar(self.look, self.image, panels, self.name, self.field, self.scale)


class Arrows(Images):
    """The control of a player, over its density."""

    def __init__(self, look: Look, snapshots: list[int], name: str, cut: Cut | None) -> None:
        super().__init__(look, "density", snapshots, name, cut, MOST_POINTS)
        self.controls = [
            self.thinned(read_frame(look.store, name, "control", n, cut, MOST_POINTS))
            for n in snapshots
        ]
        # The scale suits the places where there is mass. Far from those, controls can be huge.
        speeds = np.array([np.hypot(*np.moveaxis(frame.values, -1, 0)) for frame in self.controls])
        crowded = np.array([self.thinned(frame).values for frame in self.frames])
        crowded = crowded > 0.01 * self.scale.high
        moving = speeds[(speeds > 0) & (crowded if crowded.any() else True)]
        self.speed = float(f"{np.quantile(moving, 0.97):.1g}") if moving.size else 1.0
        too_long = ~crowded & (speeds > LONGEST_ARROW * self.speed)
        self.leaves_out = bool(too_long.any())
        for frame, hidden in zip(self.controls, too_long, strict=True):
            frame.values[hidden] = np.nan

    @property
    def note(self) -> str:
        name = f"{self.look.label('control')} of {self.look.label(self.name)}"
        left_out = " Long ones are left out where there is no mass." * self.leaves_out
        return f"Arrows: the {name}; one of size {self.speed:g} spans a gap.{left_out}"

    def thinned(self, frame: Frame) -> Frame:
        counts = (ARROWS * min(self.shape, 1), ARROWS / max(self.shape, 1))
        i, j = (
            np.unique(((np.arange(round(count)) + 0.5) / round(count) * len(along)).astype(int))
            for count, along in zip(counts, frame.positions, strict=True)
        )
        positions = [frame.positions[0][i], frame.positions[1][j]]
        return Frame(frame.axes, positions, frame.values[np.ix_(j, i)], frame.obstacles)

    def paint(self, axes: Axes, k: int) -> None:
        super().paint(axes, k)
        self.image.set_cmap(self.look.shades(self.name, pale=True))
        frame = self.controls[k]
        axes.quiver(
            *frame.positions,
            frame.values[..., 0],
            frame.values[..., 1],
            angles="xy",
            scale_units="width",
            scale=self.speed * len(frame.positions[0]),
            pivot="middle",
            width=0.01 / max(self.shape, 1),
            color=INK,
        )


def colouring(look: Look, name: str, field: str, scale: Scale) -> dict[str, Any]:
    size = max(-scale.low, scale.high)
    signed = field != "value" and min(-scale.low, scale.high) > 0.02 * size
    limits = (-size, size) if signed else (scale.low, scale.high)
    return {"cmap": look.shades(name, signed), "vmin": limits[0], "vmax": limits[1]}


def add_colour_bar(
    look: Look, image: Any, panels: Any, name: str, field: str, scale: Scale
) -> None:
    bar = image.figure.colorbar(
        image,
        ax=panels,
        label=f"{look.label(field)} of {look.label(name)}",
        extend="max" if scale.peak > scale.high else "neither",
        aspect=14 * len(panels),
        pad=0.02,
    )
    bar.outline.set_linewidth(0.6)


def drawn(layout: Layout) -> set[str]:
    """Above three axes, the density is drawn by some of its marginals."""
    return {"density", *layout.marginals} if layout.marginals else {*layout.shapes} - {"volume"}


def strips_of(
    look: Look, field: str, snapshots: list[int], points: int = MOST_POINTS
) -> list[Strip]:
    layouts = {name: own for name, own in look.store.layouts.items() if field in drawn(own)}
    names = [name.lower() for name in look.store.axis_names]
    names += [name for name in "xyz"[len(names) :] if name not in names]
    if unknown := {axis.lower() for axis in look.slices} - set(names):
        choices = f"{', '.join(names[:-1])} or {names[-1]}"
        raise InputError(f"there is no axis {min(unknown)!r} to slice; use {choices}")
    cuts = [Cut(names.index(axis.lower()), position) for axis, position in look.slices.items()]
    lines = [name for name, own in layouts.items() if len(own.axes) == 1]
    strips: list[Strip] = [Curves(look, field, snapshots, lines)] if lines else []
    for name, own in layouts.items():
        if own.marginals:
            if cuts:
                raise InputError(
                    f"{name} is drawn by its marginals, and has no slices; remove them"
                )
            firsts = {min(a, len(own.axes) - 2) for a in range(0, len(own.axes), 2)}
            pairs = [key for key, (a, b) in own.marginals.items() if a in firsts and b == a + 1]
            shown = pairs if field == "density" else [field]
            strips += [Images(look, each, snapshots, name, None, points) for each in shown]
            continue
        planes: list[Cut | None] = [None] if len(own.axes) == 2 else [*(cuts or (Cut(2), Cut(1)))]
        for cut in planes if len(own.axes) > 1 else ():
            if len(own.shapes[field]) > len(own.axes):
                strips.append(Arrows(look, snapshots, name, cut))
            else:
                strips.append(Images(look, field, snapshots, name, cut, points))
        # The planes of one population share a scale.
        images = [each for each in strips if isinstance(each, Images) and each.name == name]
        for each in images:
            each.scale = Scale(
                min(other.scale.low for other in images),
                max(other.scale.high for other in images),
                max(other.scale.peak for other in images),
            )
    return strips


def arrange(strips: list[Strip], columns: int, folds: int) -> tuple[Figure, list[Any]]:
    """Returns the rows of panels of each strip. A single time has the strips side by side."""
    across = len(strips[0].snapshots) == 1 and len(strips) <= 3
    count = len(strips) if across else columns
    width = min((PAGE_WIDTH - 1.3) / count, 2.8)
    heights = [min(width / strip.shape, 2.8) for strip in strips for _ in range(folds)]
    if across:
        size = (count * (width + 1.3), max(heights) + 0.7)
        figure, grid = plt.subplots(1, count, squeeze=False, figsize=size, layout="compressed")
        return figure, np.hsplit(grid, count)
    figure, grid = plt.subplots(
        len(heights),
        columns,
        squeeze=False,
        figsize=(count * width + 1.3, sum(heights) + 0.28 * len(heights) + 0.32 * len(strips)),
        height_ratios=heights,
        layout="compressed" if len({each.shape for each in strips}) == 1 else "constrained",
    )
    return figure, np.vsplit(grid, len(strips))


def draw_field(look: Look, field: str) -> Figure:
    owners = [own for own in look.store.layouts.values() if field in drawn(own)]
    alone = all(len(own.axes) == 1 for own in owners) or [len(own.axes) for own in owners] == [2]
    snapshots = look.snapshots(6 if alone else 4)
    folds = -(-len(snapshots) // (4 if alone else 6))
    columns = -(-len(snapshots) // folds)
    strips = strips_of(look, field, snapshots)
    figure, blocks = arrange(strips, columns, folds)
    for strip, panels in zip(strips, blocks, strict=True):
        for k, axes in enumerate(panels.flat):
            if k >= len(snapshots):
                axes.set_axis_off()
                continue
            strip.paint(axes, k)
            if k % columns:
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
                axes.yaxis.offsetText.set_visible(False)
            if k + columns < len(snapshots):
                axes.set_xlabel("")
                axes.tick_params(labelbottom=False)
                axes.xaxis.offsetText.set_visible(False)
        strip.explain(panels)
    if notes := [strip.note for strip in strips if isinstance(strip, Arrows)]:
        figure.supxlabel("\n".join(dict.fromkeys(notes)), fontsize=7)
        figure.set_figheight(figure.get_figheight() + 0.2 * len(notes))
    return figure


def draw_space_time(look: Look, field: str = "density") -> Figure:
    store = look.store
    names = [name for name, own in store.layouts.items() if len(own.axes) == 1]
    snapshots = spread(len(store.times), MOST_TIMES)
    times = store.times[snapshots]

    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure, grid = plt.subplots(
        rows,
        columns,
        squeeze=False,
        sharey=True,
        figsize=(min(3.5 * columns, PAGE_WIDTH), 2.4 * rows),
        layout="constrained",
    )
    for axes, name in zip(grid.flat, names, strict=False):
        x = store.layouts[name].axes[0]
        lines = [read_frame(store, name, field, n, None, MOST_POINTS).values for n in snapshots]
        scale = Scale.of(lines, True)
        axes.set_facecolor(OBSTACLE)
        mesh = axes.pcolormesh(
            x,
            times,
            np.array(lines),
            shading="nearest",
            rasterized=True,
            **colouring(look, name, field, scale),
        )
        set_scales(axes, [x])
        axes.set(
            xlabel=look.label(store.axis_names[0]), xlim=(x[0], x[-1]), ylim=(times[0], times[-1])
        )
        add_colour_bar(look, mesh, [axes], name, field, scale)
    for axes in grid[:, 0]:
        axes.set_ylabel(look.label("t"))
    for axes in grid.flat[len(names) :]:
        axes.set_axis_off()
    return figure


def animate(look: Look, field: str, path: Path) -> None:
    snapshots = spread(len(look.store.times), MOST_FRAMES)
    strips = strips_of(look, field, snapshots, MOST_POINTS // 2)
    columns = min(len(strips), 4)
    rows = -(-len(strips) // columns)
    figure, grid = plt.subplots(
        rows, columns, squeeze=False, figsize=(3.8 * columns, 2.9 * rows), layout="constrained"
    )
    for axes in grid.flat[len(strips) :]:
        axes.set_axis_off()
    writer = PillowWriter(fps=5)
    with plt.rc_context({"savefig.bbox": None}), writer.saving(figure, str(path), dpi=100):
        for k in range(len(snapshots)):
            for strip, axes in zip(strips, grid.flat, strict=False):
                for artist in (*axes.lines, *axes.images, *axes.patches, *axes.collections):
                    artist.remove()
                strip.paint(axes, k)
                if k == 0:
                    strip.explain(np.array([[axes]]))
            writer.grab_frame()
            figure.set_layout_engine("none")  # The panels must not move between frames.
    plt.close(figure)
