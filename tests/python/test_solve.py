"""fpk.solve."""

import math
import os
import re
import signal
import sys
import textwrap
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from support import CASES, ROOT, ProgramTest, command, main

import fpk

QUICK = {"estimate_error": False}


def herd(**keys):
    own = {"initial": "exp(-2 * (x - 1)^2)", "diffusion": 0.25, "drift.x": "-x"}
    return {"lower": -4, "upper": 4, "population.herd": own | keys}


class PythonTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.enterContext(warnings.catch_warnings())
        for kind in (fpk.SolverWarning, fpk.Notice):
            warnings.simplefilter("error", kind)

    def script(self, text, ranks=1, code=0):
        launcher = command("run", ranks=ranks)[:-1]
        path = self.write("script.py", textwrap.dedent(text))
        return self.execute([*launcher, sys.executable, path], code)


class Models(PythonTest):
    def test_formulas_and_functions_give_the_exact_solution(self):
        def drift(x, t, *, pull, unread=3):
            return -pull * x + (math.sqrt(unread - 3) if t < 2 else 1)

        for keys in (
            {},
            {"drift.x": drift, "initial": lambda x: np.exp(-2 * (x - 1) ** 2)},
            {"drift.x": None, "drift": {"x": lambda x, /: -x}, "diffusion": lambda: 0.25},
        ):
            with self.subTest(keys):
                model = herd(**keys)
                if keys.get("drift.x") is drift:
                    model["parameters"] = {"pull": 5}
                given = {"pull": np.float64(1)} if "parameters" in model else None
                density = fpk.solve(model, parameters=given)["herd"].density
                self.assertEqual(density.dims, ("time", "x"))
                exact = np.exp(-2 * (density.x - np.exp(-density.time)) ** 2) / math.sqrt(
                    math.pi / 2
                )
                self.assertLess(abs(density - exact).integrate("x").max(), 1.5e-3)

    def test_a_path_a_text_and_the_program_agree(self):
        case = CASES / "mixed-dimensions.ini"
        stored = fpk.load(self.solve("run", case, "--end-time", 0.5).folder)
        for model in (case, str(case), case.read_text()):
            result = fpk.solve(model, end_time=0.5)
            self.assertEqual(list(result), list(stored))
            for name in result:
                xr.testing.assert_identical(result[name], stored[name])
            for table in ("series", "diagnostics"):
                one, other = getattr(result, table), getattr(stored, table)
                self.assertEqual(list(one), list(other))
                np.testing.assert_array_equal(one, other)
            self.assertEqual(result.summary["populations"], stored.summary["populations"])

    def test_functions_read_everything_that_formulas_do(self):
        def game(cost, kernel, bound, of, where):
            return {
                "lower": -2,
                "upper": 2,
                "cells": 30,
                "step": 0.1,
                "definitions": {"far": "x^2"},
                "moment": {"effort": {"population": "m", "of": of, "normalise": True}},
                "convolution.near": {"population": "m", "kernel": kernel},
                "exit.door": {"where": where},
                "population.m": {
                    "initial": "exp(-4 * x^2)",
                    "control.u.lower": -np.inf,
                    "control.u.upper": bound,
                    "drift.x": "u",
                    "diffusion": 0.2,
                    "running-cost": cost,
                },
            }

        typed = game("u^2 + far + m / 4 + near + effort * u", "exp(-r^2)", "1 + t", "u", "x > 1.5")
        coded = game(
            lambda u, far, m, near, effort: u**2 + far + m / 4 + near + effort * u,
            lambda r: np.exp(-(r**2)),
            lambda t: 1 + t,
            lambda u: u,
            lambda x: x > 1.5,
        )
        one, other = (fpk.solve(model, **QUICK) for model in (typed, coded))
        xr.testing.assert_allclose(one["m"], other["m"], atol=1e-6)
        self.assertLess(one.convergence["residual"].iloc[-1], 1e-7)

    def test_a_function_names_a_pulse_that_no_sample_meets(self):
        model = herd(**{"drift.x": lambda t: -1.0 * (3600 < t < 3601), "diffusion": 1e-7})
        mean = fpk.solve(model, end_time=86400).diagnostics["herd.mean_x"]
        self.assert_close(mean.iloc[-1], 0, 1e-3)

    def test_the_labels_of_a_table_are_positions(self):
        x = np.linspace(2, 0, 201)
        peak = pd.Series(np.exp(-20 * (x - 0.8) ** 2), x)
        start = fpk.solve(herd(initial=peak), **QUICK).diagnostics.iloc[0]
        self.assert_close(start["herd.mean_x"], 0.8, 1e-3)
        plane = {"lower": [0, 0], "upper": [2, 2], "cells": 40}
        plane["population.herd"] = {"initial": pd.DataFrame(np.outer(peak, 1 + 0 * x), x, x)}
        self.assert_close(fpk.solve(plane, **QUICK).diagnostics["herd.mean_y"][0], 0.8, 1e-3)
        with self.assertRaisesRegex(fpk.InputError, "not positions"):
            fpk.solve(herd(initial=pd.DataFrame({"x": x, "density": x})))

    def test_common_mistakes_with_arrays_are_named(self):
        for drift, advice in (
            (np.ones(9), "only initial"),
            (lambda x: 1 if x > 0 else -1, "np.where"),
            (lambda x: math.sin(x), "np for math"),
            (lambda x: np.ma.sqrt(x), "not a number"),
        ):
            with self.assertRaisesRegex(fpk.Error, advice):
                fpk.solve(herd(**{"drift.x": drift}))

    def test_a_short_pulse_in_a_function_is_found(self):
        model = herd(**{"drift.x": lambda t: -100 if 0.503 < t < 0.513 else 0})
        self.assert_close(fpk.solve(model).diagnostics["herd.mean_x"].iloc[-1], 0, 1e-3)

    def test_arrays_start_a_solve(self):
        plane = {"lower": [0, 0], "upper": [2, 1], "cells": [8, 4]}
        x, y = np.linspace(0, 2, 9), np.linspace(0, 1, 5)
        values = 1 + x + 10 * y[:, None]
        labelled = xr.DataArray(values, {"y": y, "x": x}, ("y", "x"))
        for data in (values, values.tolist(), np.asfortranarray(values), labelled.T[::-1]):
            model = plane | {"population.m": {"initial": data, "mass": "as-given"}}
            self.assert_close(fpk.solve(model, **QUICK)["m"].density[0], values, 1e-12)
        with self.assertWarnsRegex(fpk.Notice, "no positions"):
            fpk.solve(plane | {"population.m": {"initial": np.ones((3, 3))}})
        first = fpk.solve(herd(), cells=400, **QUICK)["herd"].density
        second = fpk.solve(herd(initial=first[5]), cells=400, end_time=0.5, **QUICK)["herd"].density
        self.assert_close(second[-1], first[-1], 1e-3)

    def test_the_example_recovers_its_parameters(self):
        example = (ROOT / "python" / "examples" / "fit_decisions.py").read_text()
        found = re.fullmatch(r"drift (.*), bound (.*), after \d+ solves\n", self.script(example))
        self.assert_close([float(each) for each in found.groups()], [0.8, 1.1], 0.02)

    def test_the_manual(self):
        blocks = re.findall("```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.S)
        self.assertGreater(len(blocks), 2)
        (self.scratch / "apps").symlink_to(ROOT / "apps")
        self.assertNotIn("Warning", self.script("\n".join(blocks)))
        self.assertGreater((self.scratch / "herd.pdf").stat().st_size, 5000)


class Faults(PythonTest):
    def test_each_is_an_exception_with_its_place(self):
        def with_drift(drift):
            return herd(**{"drift.x": drift})

        for kind, message, model, options in (
            (fpk.InputError, "did you mean diffusion", herd(difusion=1), {}),
            (
                fpk.InputError,
                r"model\['population.herd'\]: drift.x uses the unknown name 'q'",
                with_drift(lambda q: q),
                {},
            ),
            (fpk.InputError, "does not name its arguments", with_drift(np.sin), {}),
            (fpk.InputError, "^cels is not a key; did you mean cells", herd(), {"cels": 4}),
            (fpk.InputError, "^end_time must be", herd(), {"end_time": -1}),
            (fpk.InputError, "^parameters names 'a'", herd(), {"parameters": {"a": 1}}),
            (fpk.InputError, "restart needs a folder", herd(), {"restart": True}),
            (fpk.InputError, "cannot read nothing.ini", "nothing.ini", {}),
            (fpk.InputError, "^model:2: ", "lower = 0\nupper", {}),
            (fpk.InputError, "has the shape .2, 2.", herd(initial=np.ones((2, 2))), {}),
            (fpk.InputError, "negative", herd(initial=-np.ones(200)), {}),
            (fpk.InputError, "given twice", herd(Diffusion=1), {}),
            (fpk.InputError, "comm must be", herd(), {"comm": 0}),
            (fpk.Error, "returned NoneType", with_drift(lambda x: None), {}),
            (fpk.Error, "returned complex", with_drift(lambda x: x * 1j), {}),
            (fpk.Error, "returned the shape", with_drift(lambda x: np.ones(3)), {}),
            (fpk.Error, "depends on the other nodes", with_drift(lambda x: x.mean() - x), {}),
            (fpk.Error, "cannot call fpk.solve", with_drift(lambda x: fpk.solve(herd())), {}),
        ):
            with self.subTest(message), self.assertRaisesRegex(kind, message):
                fpk.solve(model, **options)
        self.assertEqual(fpk.solve(herd()).summary["status"], "finished")

    def test_a_function_s_own_exception_is_the_cause(self):
        with self.assertRaisesRegex(fpk.Error, "drift.x failed") as caught:
            fpk.solve(herd(**{"drift.x": lambda t: {}["late"] if t > 0.5 else 0}))
        self.assertIsInstance(caught.exception.__cause__, KeyError)

    def test_an_exception_in_a_finer_pass_fails_the_solve_and_leaves_the_answer(self):
        class Drift:
            fails = True

            def of(self, x):
                if self.fails and (self.folder / "next-pass").exists():
                    raise OSError("the table is gone")
                return -x

        drift = Drift()
        drift.folder = self.scratch / "out"
        model = herd(**{"drift.x": lambda x, t: drift.of(x)})
        options = {"accuracy": 2e-5, "order": 2, "output": drift.folder, "restart": True}
        with self.assertRaisesRegex(fpk.Error, "the table is gone") as caught:
            fpk.solve(model, **options)
        self.assertIsInstance(caught.exception.__cause__, OSError)
        with self.assertWarnsRegex(fpk.SolverWarning, "status failed"):
            self.assertEqual(fpk.load(drift.folder)["herd"].density.shape, (11, 201))
        drift.fails = False
        self.assertGreater(fpk.solve(model, **options)["herd"].x.size, 201)

    def test_a_missed_accuracy_is_raised_with_its_result_and_repeated_by_load(self):
        with self.assertRaisesRegex(fpk.NotConvergedError, "misses the accuracy") as caught:
            fpk.solve(herd(), cells=20, accuracy=1e-3, output=self.scratch)
        self.assertEqual(caught.exception.result["herd"].x.size, 21)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            fpk.load(self.scratch)
        self.assertIn("misses the accuracy", str(said[-1].message))

    def test_doubts_are_told(self):
        with self.assertWarnsRegex(fpk.SolverWarning, r"misses the accuracy.* cells=\d+"):
            fpk.solve(herd(), cells=20)
        with self.assertRaisesRegex(fpk.NotConvergedError, "not converged") as caught:
            fpk.solve(herd(**{"running-cost": "herd"}), max_sweeps=2)
        self.assertEqual(caught.exception.result.summary["status"], "not_converged")


class Processes(PythonTest):
    def test_an_interrupt_saves_and_stops(self):
        for number, drift in enumerate(("-x", lambda x, herd: -x - herd)):
            folder = self.scratch / str(number)
            model = herd(**{"drift.x": drift})
            options = {"output": folder, "step": 1e-3, **QUICK}
            threading.Timer(0.7, os.kill, (os.getpid(), signal.SIGINT)).start()
            with self.assertRaises(KeyboardInterrupt):
                fpk.solve(model, end_time=1e5, **options)
                time.sleep(5)
            with self.assertWarnsRegex(fpk.SolverWarning, "stopped"):
                end = fpk.load(folder).summary["time"] + 1
            result = fpk.solve(model, end_time=end, restart=True, **options)
            self.assertEqual(result["herd"].time[-1], end)

    def test_progress(self):
        shown = self.script(
            f"import fpk; fpk.solve({herd()}, end_time=1e5, step=1e-3, wall_time=2, progress=True)"
        )
        self.assertRegex(shown, "t = .* left")
        self.assertIn("was stopped before its end", shown)

    def test_a_restart_refuses_another_function(self):
        def solve(drift, end, **options):
            model = herd(**{"drift.x": drift})
            return fpk.solve(model, output=self.scratch / "out", cells=400, end_time=end, **options)

        pull = np.array([1.0])
        solve(lambda x: -pull[0] * x, 1)
        self.assertEqual(solve(lambda x: -pull[0] * x, 1.5, restart=True).summary["time"], 1.5)
        with self.assertRaisesRegex(fpk.InputError, "drift.x"):
            solve(lambda x: pull[0] * x, 2, restart=True)
        pull[0] = 2
        with self.assertRaisesRegex(fpk.InputError, "drift.x"):
            solve(lambda x: -pull[0] * x, 2, restart=True)

    def test_a_restart_refuses_other_arrays_and_objects(self):
        class Drift:
            def __init__(self):
                self.table = np.ones(1000)

            def of(self, x, herd):
                if herd.max() > 50:
                    raise ValueError("that is past the table")
                return -x * np.interp(x, np.linspace(-4, 4, 1000), self.table)

        drift, start = Drift(), np.ones(101)

        def solve(end):
            model = herd(**{"drift.x": drift.of, "initial": start, "mass": "as-given"})
            options = {"output": self.scratch, "restart": True, "cells": 100, **QUICK}
            return fpk.solve(model, end_time=end, **options)

        solve(1)
        for array, part in (
            (drift.table, "values of population herd: drift.x"),
            (start, "initial"),
        ):
            array[50] = 1.01
            with self.assertRaisesRegex(fpk.InputError, f"has other {part}"):
                solve(2)
            array[50] = 1
        self.assertEqual(solve(2).summary["time"], 2)

    def test_memory_does_not_grow(self):
        def resident():
            return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

        models = [herd(), herd(**{"drift.x": lambda x: -x}), herd(initial=np.ones(10))]
        for call in range(10_500):
            if call == 500:
                before = resident()
            model = herd(**{"running-cost": "x^2"}) if call % 50 == 0 else models[call % 3]
            fpk.solve(model, cells=10, step=0.5, snapshots=1, **QUICK)
        self.assertLess(resident() - before, 1 << 20)

    def test_threads_pools_and_programs_after_a_solve(self):
        self.script(f"""
            import fpk, multiprocessing, subprocess
            from concurrent.futures import ThreadPoolExecutor
            def peak(cells):
                return fpk.solve({herd()}, cells=cells)["herd"].density.max().item()
            expected = [peak(cells) for cells in (300, 400, 500)]
            with ThreadPoolExecutor(3) as pool:
                assert list(pool.map(peak, (300, 400, 500))) == expected
            with multiprocessing.get_context("fork").Pool(2) as pool:
                assert pool.map(peak, (300, 400, 500)) == expected
            words = {command("run", CASES / "delay.ini", "--no-output", ranks=2)}
            subprocess.run(words, check=True)
            """)

    def test_ranks_with_mpi4py(self):
        self.script(
            f"""
            import fpk, numpy as np, xarray as xr
            from mpi4py import MPI
            world = MPI.COMM_WORLD
            def model(drift):
                made = {herd()}
                made["population.herd"]["drift.x"] = drift
                return made
            def refused(text, *arguments):
                try:
                    fpk.solve(*arguments)
                except fpk.Error as error:
                    return text in str(error)
            alone = fpk.solve(model("-x"), comm=MPI.COMM_SELF)["herd"].density
            part = fpk.solve(model(lambda x: -x))["herd"].density
            assert world.allreduce(part.x.size) == alone.x.size
            xr.testing.assert_allclose(part, alone.sel(x=part.x), atol=1e-12)
            whole = fpk.solve(model("-x"), output="out")["herd"].density
            xr.testing.assert_allclose(whole, alone, atol=1e-12)
            pair = fpk.solve(model("-x"), comm=world.Split(world.rank // 2))
            assert pair.summary["ranks"] == (2 if world.rank < 2 else 1)
            pull = world.rank
            assert refused("different models", model(pull))
            assert refused("different models", model(lambda x: -pull * x))
            fails_on_one = model(lambda x, t: 1 // int(t < 0.5 or x.max() < 3) + 0 * x)
            assert refused("ZeroDivision", fails_on_one)
            """,
            ranks=3,
        )

    def test_ranks_that_solve_alone_share_the_memory_of_their_node(self):
        cube = herd() | {"lower": [-4] * 3, "upper": [4] * 3}
        self.script(
            f"""
            import fpk, re
            from mpi4py import MPI
            def free(comm):
                try:
                    fpk.solve({cube}, cells=1280, scheme="finite-volume", comm=comm)
                except fpk.Error as error:
                    size, unit = re.search(r"([\\d.]+) (.)iB is free", str(error)).groups()
                    return float(size) * 1024 ** "KMGT".index(unit)
            assert free(MPI.COMM_SELF) < 1.5 * free(MPI.COMM_WORLD)
            """,
            ranks=3,
        )


class Grids(PythonTest):
    def test_named_axes_and_unequal_cells_reach_functions_data_and_plots(self):
        """The mean of geometric Brownian motion grows at the rate of its drift."""
        savers = {
            "initial": lambda wealth, age: np.exp(-8 * np.log(wealth) ** 2) / wealth * (1 + age),
            "drift.wealth": lambda wealth: 0.1 * wealth,
            "volatility.wealth.1": "0.3 * wealth",
        }
        model = {
            "axes": ["wealth", "age"],
            "lower": [0.01, 0],
            "upper": [100, 1],
            "cells": [300, 8],
        }
        model["grid"] = {"wealth": "log", "age": lambda s: s**2}
        result = fpk.solve(
            model | {"population.savers": savers}, output=self.scratch / "out", **QUICK
        )
        for each in (result, fpk.load(self.scratch / "out")):
            self.assertEqual(each["savers"].density.dims, ("time", "age", "wealth"))
            self.assert_close(each["savers"].age, np.linspace(0, 1, 9) ** 2, 1e-15)
            means = each.diagnostics["savers.mean_wealth"].to_numpy()
            self.assert_close(means[-1] / means[0], math.exp(0.1), 1e-3)
            panel = each.plot("density").axes[0]
            self.assertEqual((panel.get_xscale(), panel.get_yscale()), ("log", "linear"))
        last = result["savers"].density.isel(time=-1)
        again = fpk.solve(model | {"population.savers": {"initial": last.T}}, **QUICK)
        self.assert_close(again["savers"].density.isel(time=0), last, 1e-10)

    def test_a_solve_on_four_axes_starts_from_another(self):
        model = {"axes": "a b c d", "lower": [0] * 4, "upper": [1] * 4, "cells": [4, 5, 6, 7]}
        first = fpk.solve(model | {"population.p": {"initial": lambda a, d: 1 + a * d}}, **QUICK)
        last = first["p"].density.isel(time=-1)
        again = fpk.solve(model | {"population.p": {"initial": last.T}}, **QUICK)
        self.assert_close(again["p"].density.isel(time=0), last, 1e-3)


if __name__ == "__main__":
    main()
