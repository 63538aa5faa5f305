"""fpk.load, and the figures."""

import itertools
import shutil
import sys
from unittest import mock

import h5py
import matplotlib.pyplot as plt
import numpy as np
from support import BIN, CASES, ROOT, ProgramTest, main

import fpk

plt.switch_backend("Agg")


def game(dimension):
    """Two populations, of which one plays, round an obstacle and with an exit."""
    return {
        "lower": [-1] * dimension,
        "upper": [1] * dimension,
        "cells": [12, 10, 8][:dimension],
        "step": 0.25,
        "snapshots": 4,
        "estimate-error": False,
        "domain": "x > -0.7",
        "exit.door": {"where": "x >= 1"},
        "population.b": {"initial": "exp(-9 * x^2)", "diffusion": 0.1, "running-cost": "(x - 1)^2"},
        "population.a": {"initial": "2 + x", "diffusion": 0.3, "output.time": "t"},
    }


class Loading(ProgramTest):
    def test_only_what_is_asked_for_is_read(self):
        folder = self.scratch / "out"
        kept = fpk.solve(game(3))["b"]
        fpk.solve(game(3), output=folder)
        sizes = []
        read = h5py.Dataset.__getitem__

        def counted(dataset, index):
            sizes.append((found := read(dataset, index)).size)
            return found

        with mock.patch.object(h5py.Dataset, "__getitem__", counted):
            stored = fpk.load(folder)["b"]
            line = stored.density.isel(time=-1, z=2, y=3).values
        self.assertEqual(max(sizes), 13)
        self.assertEqual(stored.control.dims, ("time", "z", "y", "x", "component"))
        np.testing.assert_array_equal(line, kept.density[-1, 2, 3])
        for index in ({"time": slice(None, None, -2)}, {"x": [5, 1], "time": [3, 0]}):
            np.testing.assert_array_equal(stored.control.isel(index), kept.control.isel(index))
        result = fpk.load(folder)
        mass = (stored.density * stored.volume).sum(["x", "y", "z"])
        self.assert_close(mass, result.series["b.mass"], 1e-12)
        self.assert_close(result["a"]["output.time"].max(), 1, 0)

    def test_replaced_results_are_not_mistaken_for_the_old(self):
        first = fpk.solve(game(1), output=self.scratch)
        fpk.solve(game(1), output=self.scratch, overwrite=True, end_time=2)
        with self.assertRaisesRegex(fpk.InputError, "has replaced the results"):
            first["a"].density.load()

    def test_release_1_0_without_the_compiled_part(self):
        shutil.copytree(ROOT / "python" / "fpk", self.scratch / "fpk")
        code = (
            f"import fpk; result = fpk.load({str(ROOT / 'tests/apps/format-1/march')!r})\n"
            "print([result[name].density.dims[0] for name in result][0], result.series.empty)\n"
            "result.plot().savefig('old.svg'); fpk.solve('case.ini')"
        )
        output = self.execute([sys.executable, "-c", code], 1)
        self.assertIn("time True", output)
        self.assertIn("fpk.load works without it", output)

    def test_a_later_format_is_refused(self):
        fpk.solve(game(1), output=self.scratch)
        with h5py.File(self.scratch / "snapshot-000000.h5", "r+") as file:
            file.attrs["format_version"] = 3
        with self.assertRaisesRegex(fpk.InputError, "from a later fpk"):
            fpk.load(self.scratch)


class Figures(ProgramTest):
    def tearDown(self):
        plt.close("all")

    def test_axes_have_names_and_legends_hide_nothing(self):
        for dimension in (1, 2, 3):
            result = fpk.solve(game(dimension))
            kinds = ["density", "value", "control", "series", "exits", "diagnostics", "convergence"]
            for kind in kinds + ["space-time"] * (dimension == 1):
                with self.subTest(dimension=dimension, kind=kind):
                    figure = result.plot(kind)
                    figure.canvas.draw()
                    panels = [
                        axes
                        for axes in figure.axes
                        if axes.lines or axes.images or axes.collections
                    ]
                    panels = [axes for axes in panels if axes.get_label() != "<colorbar>"]
                    for axes in panels:
                        self.assertTrue(axes.get_xlabel() or not axes.get_xticklabels())
                        self.assertTrue(axes.get_ylabel() or not axes.get_yticklabels())
                    legends = [axes.get_legend() for axes in figure.axes if axes.get_legend()]
                    for legend, axes in itertools.product(legends, panels):
                        self.assertFalse(legend.get_window_extent().overlaps(axes.bbox))
                    plt.close(figure)

    def test_scales_and_colours_stay(self):
        result = fpk.solve(game(1))
        self.assertEqual(len({axes.get_ylim() for axes in result.plot().axes if axes.lines}), 1)
        colours = {
            (line.get_label()[0], line.get_color())
            for kind in ("density", "value", "series", "exits", "diagnostics")
            for axes in result.plot(kind).axes
            for line in axes.lines
            if not line.get_label().startswith("_")
        }
        self.assertEqual(sorted(name for name, _ in colours), ["a", "b"])
        self.assertEqual(len({colour for _, colour in colours}), 2)
        images = [image for axes in fpk.solve(game(2)).plot().axes for image in axes.images]
        self.assertEqual(len({image.get_clim() for image in images}), 2)

    def test_mass_that_sticks_to_any_wall_does_not_set_the_scale(self):
        """The rest of the density stays 1, and the wall's nodes reach 60."""
        for axis in "xy":
            case = self.write(
                "case.ini",
                "lower = 0 0\nupper = 1 1\ncells = 60\nend-time = 0.5\nscheme = markov\n"
                f"[population.p]\ninitial = 1\ndrift.{axis} = 1\n",
            )
            result = fpk.solve(case, estimate_error=False)
            self.assertGreater(result["p"].density.max(), 30)
            self.assertLess(result.plot().axes[0].images[0].get_clim()[1], 2)

    def test_a_series_shows_the_columns_that_are_asked_for(self):
        result = fpk.solve(CASES / "delay.ini")
        moment = result.series.columns[1]
        (axes,) = result.plot("series", columns=[moment]).axes
        np.testing.assert_array_equal(axes.lines[0].get_ydata(), result.series[moment])
        with self.assertRaisesRegex(fpk.InputError, f"use one of mass, {moment}"):
            result.plot("series", columns=["nothing"])

    def test_a_slice_and_its_arrows_show_the_field(self):
        result = fpk.solve(game(3))
        axes = result.plot("control", times=[0.5], slices={"y": 0.2}).axes[0]
        plane = result["b"].sel(time=0.5).sel(y=0.2, method="nearest")
        np.testing.assert_array_equal(axes.images[0].get_array().filled(0), plane.density)
        (arrows,) = axes.collections
        self.assertEqual((axes.get_xlabel(), axes.get_ylabel()), ("$x$", "$z$"))
        at = plane.control.sel(x=arrows.X[-4], z=arrows.Y[-4])
        self.assert_close([arrows.U[-4], arrows.V[-4]], at.sel(component=["x", "z"]), 0)
        self.assertGreater(arrows.U[-4], 0)

    def test_the_command(self):
        folder = self.solve("run", CASES / "merton.ini").folder
        self.execute(
            [BIN / "fpk-plot", folder, "--format", "pdf", "--format", "svg", "--no-animation"]
        )
        self.assertNotIn(b"/Type3", (folder / "plots" / "density.pdf").read_bytes())
        self.assertEqual(len(list((folder / "plots").glob("control_*.svg"))), 2)
        for message, *flags in (
            ("there is no figure 'exits'", "--only", "exits"),
            ("no snapshot at t = 0.0123", "--at", "0.0123"),
            ("no axis 'w'", "--slice", "w=1"),
            ("error:", "--label", "x=$\\nonsense$"),
        ):
            self.assertIn(message, self.execute([BIN / "fpk-plot", folder, *flags], 2))
        self.solve("run", CASES / "delay.ini", "--overwrite", output=folder.name)
        self.assertFalse((folder / "plots").exists())


if __name__ == "__main__":
    main()
