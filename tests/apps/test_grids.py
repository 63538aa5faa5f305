"""Unequal cells, and axes with names of their own."""

import math

import numpy as np
from support import ProgramTest, command, main

ONCE = ("--estimate-error", "false", "--snapshots", 1)
PARETO = (
    "lower = 1e-4\nupper = 1e3\nstationary = true\ngrid = log\n"
    "[population.g]\ninitial = 1\nvolatility.x.1 = 0.3 * x\n"
    "[moment.mean]\npopulation = g\nof = x\n[moment.rich]\npopulation = g\nof = x > 1"
)
PLANE = (
    "axes = Wealth log_income\nlower = 0.1 -2\nupper = 10 2\ncells = 40 30\ngrid.wealth = log\n"
    "[population.m]\ninitial = exp(-8 * (log(Wealth)^2 + log_income^2)) / Wealth\n"
    "drift.Wealth = 0.1 * Wealth\nvolatility.Wealth.1 = 0.2 * Wealth\n"
    "drift.log_income = 0.5\nvolatility.log_income.2 = 0.2\n"
)


class Grids(ProgramTest):
    def case(self, text, *flags, **options):
        return self.solve("run", self.write("case.ini", text), *flags, **options)

    def orders(self, text, error, cells=(40, 80, 160)):
        errors = [error(self.case(text, "--cells", count, *ONCE)) for count in cells]
        return np.log2(np.divide(errors[:-1], errors[1:])), errors[-1]

    def assert_second_order(self, text, error, largest, **options):
        orders, last = self.orders(text, error, **options)
        self.assertGreater(np.mean(orders), 1.8)
        self.assertLess(last, largest)

    def distance(self, result, exact, field="density"):
        """In L1, at the first snapshot for a value and else at the last."""
        found = result.field(f"m/{field}", 0 if field == "value" else None)
        return np.sum(abs(found - exact(result.field("m/x"))) * result.field("m/volume"))


class Exact(Grids):
    def test_a_pareto_tail_over_seven_decades(self):
        """The density is c / x^2, so the mean is c log(1e7), and c (1 - 1e-3) lies above 1."""
        c = 1 / (1e4 - 1e-3)
        for flags in (("--cells", 400), ()):
            result = self.case(PARETO, *flags)
            self.assertEqual(result.summary["warnings"], [])
            self.assert_close(result.column("mean")[-1] / (c * math.log(1e7)), 1, 1e-3)
            self.assert_close(result.column("rich")[-1] / (c * (1 - 1e-3)), 1, 1e-3)
            x, volume = result.field("g/x"), result.field("g/volume")
            self.assert_close(x[1:] / x[:-1], x[1] / x[0], 1e-10)
            self.assert_close(np.sum(volume * result.field("g/density")), 1, 1e-12)

    def test_heat_between_absorbing_walls(self):
        self.assert_second_order(
            "lower = 0\nupper = 1\nend-time = 0.1\naccuracy = 1e-7\nboundary = absorb\n"
            "grid = exp(2 * s)\n[population.m]\ninitial = sin(pi * x)\nmass = as-given\n"
            "diffusivity = 1",
            lambda run: self.distance(run, lambda x: np.sin(np.pi * x) * np.exp(-0.1 * np.pi**2)),
            5e-5,
        )

    def test_a_wave_round_a_ring(self):
        self.assert_second_order(
            "lower = 0\nupper = 2 * pi\naccuracy = 1e-7\nboundary = periodic\n"
            "grid = s + sin(2 * pi * s) / 10\n[population.m]\ninitial = 1 + cos(x)\n"
            "mass = as-given\ndrift.x = 1\ndiffusion = 0.5",
            lambda run: self.distance(run, lambda x: 1 + np.cos(x - 1) * math.exp(-0.5)),
            2e-3,
        )

    def test_a_boltzmann_state_in_layers_of_any_width(self):
        """Nodes hold the averages of their cells, which meet halfway between them."""
        result = self.case(
            "lower = 0\nupper = 5\ngrid = s^3\ncells = 50\nstationary = true\n"
            "[population.m]\ninitial = 1\npotential = x\ndiffusion = 1",
            *ONCE[:2],
        )
        x = result.field("m/x")
        edges = np.concatenate([[0], (x[1:] + x[:-1]) / 2, [5]])
        masses = -np.diff(np.exp(-edges)) / -math.expm1(-5)
        self.assert_close(result.field("m/density") * result.field("m/volume"), masses, 1e-11)

    def test_a_steady_flow_from_an_inflow_to_an_exit_between_nodes(self):
        """Ito's x^2 m is linear, from 4 at x = 2 to 0 at x = 50."""
        self.assert_second_order(
            "lower = 1\nupper = 100\ngrid = log\nstationary = true\n"
            "[population.m]\ninitial = 0\ndiffusion = x^2\n"
            "[exit.in]\nwhere = x <= 2\ndensity = 1\n[exit.out]\nwhere = x >= 50",
            lambda run: abs(run.column("m.out.rate")[-1] * 12 - 1)
            + abs(run.field("m/density")[len(run.field("m/x")) // 2] * 100 * 12 / 40 - 1),
            4e-3,
        )

    def test_a_convolution_and_a_mollifier(self):
        """Both widen a normal density by their own variance."""
        result = self.case(
            "lower = -4\nupper = 4\ngrid = sinh(4 * s - 2)\ncells = 200\nend-time = 0.01\n"
            "[population.m]\ninitial = exp(-x^2 / 0.18)\nsmoothing = 0.4\noutput.seen = near\n"
            "[convolution.near]\npopulation = m\nkernel = exp(-x^2 / 0.32) / sqrt(0.32 * pi)",
            *ONCE,
        )
        exact = np.exp(-(result.field("m/x") ** 2) / 0.5) / math.sqrt(0.5 * math.pi)
        for field in ("smoothed_density", "seen"):
            self.assert_close(result.field(f"m/{field}"), exact, 5e-4)

    def test_a_disc_in_a_graded_plane(self):
        """Its slowest decay is the square of the first zero of Bessel's J0."""
        self.assert_second_order(
            "lower = -1.1 -1.1\nupper = 1.1 1.1\ngrid.x = exp(s)\ngrid.y = sinh(2 * s - 1)\n"
            "stationary = true\n[population.m]\ninitial = x^2 + y^2 < 1\ndiffusion = 1\n"
            "[exit.rim]\nwhere = x^2 + y^2 >= 1",
            lambda run: abs(run.summary["populations"]["m"]["decay_rate"] / 5.783185962947 - 1),
            5e-4,
            cells=(20, 40, 80),
        )


class Games(Grids):
    # The value is x^2 / 2 + D / r, and the density is normal with the variance D.
    STEADY = (
        "lower = -4\nupper = 4\ngrid = sinh(3 * s - 1)\nstationary = true\n[population.m]\n"
        "initial = 1\ndiffusion = 0.2\ndiscount = 1\nrunning-cost = x^2"
    )

    def error(self, run):
        gap = self.distance(run, lambda x: np.exp(-(x**2) / 0.4) / math.sqrt(0.4 * math.pi))
        return gap + abs(run.summary["populations"]["m"]["cost"] - 0.3)

    def test_a_steady_game(self):
        self.assert_second_order(self.STEADY, self.error, 2e-3)

    def test_a_named_control_that_is_searched_for(self):
        named = " + abs(u)^2 / 2\ncontrol.u.lower = -inf\ndrift.x = u"
        self.assert_second_order(self.STEADY + named, self.error, 2e-3)

    def test_a_game_in_a_plane_is_that_of_equal_cells_on_any_ranks(self):
        text = (
            "lower = 0 0\nupper = 1 1\ncells = 40\n[population.m]\n"
            "initial = exp(-20 * ((x - 0.3)^2 + (y - 0.3)^2))\ndiffusion = 0.05\n"
            "running-cost = (x - 0.7)^2 + (y - 0.6)^2 + 0.1 * m"
        )
        flags = (*ONCE, "--step", 0.05)
        equal = self.case(text, *flags)
        graded = self.case(text, *flags, "--grid", "exp(s)")
        self.assert_close(
            *(run.summary["populations"]["m"]["cost"] for run in (equal, graded)), 3e-4
        )
        self.assert_same(graded, self.case(text, *flags, "--grid", "exp(s)", ranks=4), 1e-6)


class Names(Grids):
    def test_names_reach_keys_flags_and_results(self):
        result = self.case(PLANE, "--boundary.log_income.upper", "absorb", *ONCE)
        self.assertEqual(result.field("m/density").shape, (31, 41))
        self.assert_close(result.field("m/Wealth")[[0, 20, 40]], [0.1, 1, 10], 1e-12)
        self.assert_close(result.at("m", "mean_Wealth", 1), math.exp(1 / 32 + 0.1), 5e-3)
        self.assert_close(result.at("m", "mean_log_income", 1), 0.5, 2e-3)
        self.assertIn("log_income.upper", ",".join(result.table("series.csv")[0]))
        again = self.solve("run", result.folder / "settings.ini")
        self.assert_same(result, again, 0)
        self.execute(command("plot", result.folder, "--no-animation"))

    def test_the_order_of_the_names_is_that_of_the_axes(self):
        """The columns of a table go by name, and y is free once no axis has that name."""
        rows = "".join(f"{x},{v},{1 + v}\n" for x in (0, 1, 2) for v in (0, 0.5, 1))
        self.write("data.csv", "x,v,density\n" + rows)
        result = self.case(
            "axes = v x\nlower = 0 0\nupper = 1 2\ncells = 20\n[parameters]\ny = 0.01\n"
            "[population.m]\ninitial-file = data.csv\ndrift.x = y * v",
            *ONCE,
        )
        self.assert_close(result.at("m", "mean_x", 0), 1, 1e-12)
        self.assertGreater(result.at("m", "mean_v", 0), 0.53)

    def test_a_result_starts_another_run_on_any_ranks(self):
        first = self.case(PLANE, *ONCE)
        self.assert_same(first, self.case(PLANE, *ONCE, ranks=3), 1e-7)
        start = PLANE.index("initial =")
        text = PLANE.replace(
            PLANE[start : PLANE.index("\n", start)], f"initial-file = {first.snapshots[-1]}"
        )
        last = first.field("m/density")
        self.assert_close(self.case(text, *ONCE).field("m/density", 0), last, 1e-11)

    def test_what_cannot_be_is_refused_by_name(self):
        line = "lower = 0\nupper = 1\n{}\n[population.m]\ninitial = 1\n{}"
        for top, own, message in [
            ("grid = log", "", "must have one sign"),
            ("grid = sin(3 * s)", "", "does not near s = 0.52"),
            ("grid = -s", "", "must be finite and rise"),
            ("grid = 1 / s", "", "must be finite and rise"),
            ("grid = lg", "", "must be auto, uniform, log, or a rising formula"),
            ("grid = s^2\nspacing = 0.1", "", "give cells in its place"),
            ("grid = s^2\nscheme = remap", "", "remap cannot take unequal cells"),
            ("grid = s^4", "smoothing = 0.1", "smoothing spans over"),
            ("grid.y = log", "", "an axis that a 1-dimensional box lacks"),
            ("axes = a b", "", "one name for each of the 1 axes"),
            ("axes = t", "", "cannot be the name of a coordinate"),
            ("axes = value", "", "results use for something else"),
            ("axes = m", "", "has a meaning in formulas already"),
            ("axes = a", "drift.x = 1", "drift.a"),
            ("axes = a", "drift.a = x", "unknown name 'x'"),
        ]:
            with self.subTest(top):
                self.refused(message, "run", self.write("bad.ini", line.format(top, own)))
        oblique = PLANE + "volatility.log_income.1 = 0.1"
        self.refused("cannot take a noise column", "run", self.write("bad.ini", oblique))

    def test_a_restart_keeps_its_grid(self):
        self.case(PARETO, output="kept")
        self.refused(
            "grid", "run", "case.ini", "--grid", "s^8", "--output", "kept", "--restart", code=2
        )


if __name__ == "__main__":
    main()
