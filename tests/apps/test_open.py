"""Obstacles, exits, sources and switches, as case files state them."""

import math

import h5py
import numpy as np
from support import BIN, ProgramTest, command, main

# At x > 0.55 it is all obstacle, which is whole blocks on several ranks.
ROOM = """
lower = 0 0
upper = 2 0.5
cells = 56 12
end-time = {end}
step = 0.05
snapshot-times = 0.2
domain = x < 0.55 && pillar > 0.1
[definitions]
pillar = sqrt((x - 0.3)^2 + (y - 0.22)^2)
[exit.inlet]
where = x <= 0 && y > 0.3
density = 1 + t
population = Walkers
[exit.hatch]
where = x > 0.52 - 0.1 * t && y < 0.2
[moment.late]
population = Walkers
of = hatch
normalise = true
at = t - 0.1
[population.Walkers]
initial = x < 0.15
drift.x = 0.5
potential = 0.001 * Walkers
smoothing = 0.04
diffusion = 0.05
volatility.x.1 = 0.1
volatility.y.1 = 0.1
switch.at_rest = 2 * x
output.Share_1 = Walkers / (Walkers + at_rest)
[population.at_rest]
initial = 0
source = late * (x < 0.1)
death-rate = 0.3
switch.Walkers = 1
"""

SWEEP = """
lower = 0 0
upper = 1 1
cells = 20 16
boundary = absorb
end-time = 0.4
step = 0.04
estimate-error = false
domain = (x - 0.3)^2 + (y - 0.5)^2 > 0.01
[exit.front]
where = x + 0.2 * y > 1 - t
[population.m]
initial = x < 0.7
drift.x = 0.5 - y + {nothing}
drift.y = x - 0.5
diffusivity = 0.02 + 0.02 * y
volatility.x.1 = 0.2
volatility.y.1 = 0.1
"""

LINE = """
lower = 0
upper = 1
{top}
[population.m]
diffusion = 0.1
{own}
"""


class KnownValues(ProgramTest):
    """With no flags, each is right to 0.5%."""

    def case(self, text):
        result = self.solve("run", self.write("case.ini", text))
        self.assertEqual(result.summary["warnings"], [])
        return result

    def assert_right(self, found, expected):
        np.testing.assert_allclose(found, expected, rtol=5e-3)

    def test_escape_from_a_disc(self):
        result = self.case(
            """
            lower = -1.1 -1.1
            upper = 1.1 1.1
            end-time = 0.5
            [exit.rim]
            where = x^2 + y^2 >= 1
            [population.p]
            initial-point = 0 0
            diffusion = 1
            """
        )
        self.assert_right(result.summary["populations"]["p"]["mass"], 0.08889)

    def decision(self, bound, end, drift, volatility):
        return self.case(
            f"""
            lower = -{bound}
            upper = {bound}
            end-time = {end}
            boundary = absorb
            [population.p]
            initial-point = 0
            drift.x = {drift}
            volatility.x.1 = {volatility}
            """
        )

    def test_fast_decisions_in_a_long_window(self):
        result = self.decision(0.3, 16, 5, 1.34)
        exact = 0.3 / 5 * math.tanh(0.3 * 5 / 1.34**2)
        time = result.column("time")
        self.assertEqual(len(time), result.summary["steps"] + 1)
        rate = result.column("p.x.lower.rate") + result.column("p.x.upper.rate")
        for integrand in (result.column("p.mass"), time * rate):
            self.assert_right(np.diff(time) @ (integrand[1:] + integrand[:-1]) / 2, exact)

    def test_two_choices(self):
        result = self.decision(1.1, 2, 2.2, 1.5)
        self.assert_right(result.summary["populations"]["p"]["exits"]["x.upper"], 0.8943)

    def test_a_fisher_front(self):
        result = self.case(
            """
            lower = -30
            upper = 50
            end-time = 10
            [population.u]
            initial = (1 + exp(x / sqrt(6)))^(-2)
            mass = as-given
            diffusion = 1
            source = u * (1 - u)
            """
        )
        exact = (1 + np.exp(result.field("u/x") / math.sqrt(6) - 50 / 6)) ** -2
        self.assert_close(result.field("u/density"), exact, 5e-3)

    def test_run_and_tumble_in_a_trap(self):
        result = self.case(
            "lower = -1\nupper = 1\nstationary = true\n"
            + "".join(
                f"[population.{name}]\ninitial = 1\nmass = 0.5\n"
                f"drift.x = {speed} - x\nswitch.{other} = 3\n"
                for name, speed, other in (("right", 1, "left"), ("left", -1, "right"))
            )
        )
        total = result.field("right/density") + result.field("left/density")
        self.assert_close(total, 15 / 16 * (1 - result.field("left/x") ** 2) ** 2, 5e-3 * 15 / 16)

    def test_a_morphogen_in_si_units(self):
        text = """
            lower = 0
            upper = 5e-4
            end-time = 1e6
            [population.c]
            initial = 0
            diffusion = 1e-12
            death-rate = 1e-3
            source = 1e-15 * (x < 1e-7) / 1e-7
            [moment.reach]
            population = c
            of = x
            normalise = true
            """
        self.assert_right(self.case(text).summary["moments"]["reach"], math.sqrt(1e-9))
        rough = self.solve("run", "case.ini", "--scheme", "remap", "--cells", 50)
        self.assertIn("misses the accuracy", rough.output)

    def test_fast_switching_spreads_as_it_should_under_remap(self):
        result = self.case(
            "lower = -1\nupper = 1\nscheme = remap\n[moment.spread]\npopulation = a\nof = x^2\n"
            "normalise = true\n"
            + "".join(
                f"[population.{name}]\ninitial = exp(-x^2 / 0.005)\n"
                f"drift.x = {speed}\nswitch.{other} = 100\n"
                for name, speed, other in (("a", 1, "b"), ("b", -1, "a"))
            )
        )
        self.assert_right(result.summary["moments"]["spread"], 0.0025 + 0.01 - 5e-5)


class Together(ProgramTest):
    def room(self, *flags, end=0.4, **options):
        return self.solve("run", self.write("room.ini", ROOM.format(end=end)), *flags, **options)

    def assert_same_series(self, one, other, tolerance):
        for name in one.table("series.csv")[0]:
            self.assert_close(other.column(name), one.column(name), tolerance)

    def test_ranks_agree_though_whole_blocks_are_obstacle(self):
        serial = self.room()
        self.assertEqual(serial.field("Walkers/volume")[:, 17:].max(), 0)
        for ranks in (2, 3, 7):
            with self.subTest(ranks=ranks):
                parallel = self.room(ranks=ranks)
                self.assert_same(serial, parallel, 1e-6)
                self.assert_same_series(serial, parallel, 1e-6)

    def test_a_restart_on_other_ranks_goes_on_with_the_series(self):
        self.room(end=0.2, output="parts")
        whole, parts = self.room(), self.room("--restart", ranks=2, output="parts")
        self.assert_same(whole, parts, 1e-6)
        self.assert_same_series(whole, parts, 1e-6)

    def test_rates_that_are_kept_while_an_exit_moves_are_those_built_anew(self):
        built = self.solve("run", self.write("built.ini", SWEEP.format(nothing="(t < 0)")))
        kept = self.solve("run", self.write("kept.ini", SWEEP.format(nothing=0)), ranks=2)
        self.assertGreater(built.column("m.front")[-1], 0.1)
        self.assert_same(built, kept, 1e-7)
        self.assert_same_series(built, kept, 1e-7)

    def test_files_and_pictures(self):
        result = self.room()
        walkers, rest = (result.field(f"{name}/density") for name in ("Walkers", "at_rest"))
        volume = result.field("Walkers/volume")
        self.assert_close(volume.sum(), 0.55 * 0.5 - math.pi * 0.01, 1e-5)
        self.assert_close((walkers * volume).sum(), result.column("Walkers.mass")[-1], 1e-14)
        smooth = result.field("Walkers/smoothed_density")
        inside = volume > 0
        self.assert_close(
            result.field("Walkers/Share_1")[inside], smooth[inside] / (smooth + rest)[inside], 1e-12
        )
        summary = result.summary
        self.assertEqual(summary["moments"]["late"], result.column("late")[-1])
        self.assertEqual(list(summary["populations"]["at_rest"]["exits"]), ["hatch"])
        gone = sum(result.column(f"at_rest.{way}") for way in ("mass", "hatch", "mass.died"))
        come = sum(result.column(f"at_rest.mass.{way}") for way in ("born", "switched"))
        self.assert_close(gone, come, 1e-12)
        with h5py.File(result.snapshots[-1]) as file:
            np.testing.assert_array_equal(file["Walkers/vtkGhostType"][:] == 0, inside)
        written = self.execute([BIN / "fpk-plot", result.folder])
        for name in ("density.png", "series.png", "exits.png"):
            self.assertIn(name, written)

    def test_the_domain_is_a_flag_of_every_program(self):
        result = self.solve(
            "species",
            "--domain",
            "x^2 + y^2 > 0.01",
            "--scheme",
            "auto",
            "--cells",
            20,
            "--end-time",
            0.05,
        )
        self.assertEqual(result.field("m1/volume")[10, 10], 0)
        self.assert_close(result.column("m1.mass"), result.column("m1.mass")[0], 1e-12)

    def test_verify_asserts_its_orders(self):
        for name in (
            "disc-absorb",
            "ball-absorb",
            "disc-reflect",
            "moving-bound",
            "fisher-front",
            "death-switch",
        ):
            self.assertIn(
                "must be at least 1.8", self.execute(command("verify", "--problem", name))
            )


class Messages(ProgramTest):
    def line(self, own="initial = 1", top=""):
        return self.write("case.ini", LINE.format(own=own, top=top))

    def test_bad_input_gets_one_message(self):
        other = "[population.n]\ninitial = 1\n"
        door = "[exit.door]\nwhere = x > 0.8"
        for message, own, top in (
            ("case.ini:4: population m: domain is empty", "initial = 1", "domain = x > 2"),
            ("but a condition is 1 or 0", "initial = 1", "domain = x - 0.5"),
            ("initial-point is inside an obstacle", "initial-point = 0.9", "domain = x < 0.5"),
            ("initial-point is inside an exit", "initial-point = 0.9", door),
            ("inside an obstacle or an exit", "initial = x > 0.9", door),
            ("inside an obstacle or an exit", "initial = exp(-99 * x^2)", "domain = x > 0.5"),
            ("holds nowhere that mass can reach", "initial = 1", "[exit.far]\nwhere = x > 2"),
            ("holds nowhere that mass can reach", "initial = 1\ndomain = x < 0.5", door),
            ("death-rate must not be negative", "initial = 1\ndeath-rate = x - 0.5", ""),
            ("switch.n must not be negative", "initial = 1\nswitch.n = -1", other),
            ("switch.n leads to another grid", "initial = 1\nswitch.n = 1", other + "cells = 7"),
            ("does not exist", "initial = 1\nswitch.N = 1", other),
            ("circular: a -> b -> a", "initial = a", "[definitions]\na = b + x\nb = 2 * a"),
            ("case.ini:5: a uses the unknown name", "initial = a", "[definitions]\na = q"),
            ("may start empty only if", "initial = 0\nmass = as-given", ""),
            ("snapshots hold anyway", "initial = 1\noutput.density = x", ""),
            ("remap cannot take an exit", "initial = 1", "scheme = remap\n" + door),
            (
                "a player with a source",
                "initial = 1\nsource = 1\nrunning-cost = x",
                "scheme = remap",
            ),
        ):
            with self.subTest(message):
                self.refused(message, "run", self.line(own, top), "--no-output")
        self.refused("domain is empty", "run", self.line(top="domain = x > 2"), ranks=3)

    def test_a_sink_that_runs_dry_ends_all_ranks(self):
        case = self.line("initial = 1\nsource = -30 * (x > 0.9)")
        self.refused("would make the density negative at x = 1, t = ", "run", case, ranks=2, code=1)

    def test_a_steady_coefficient_that_fails_on_one_rank_ends_all_ranks(self):
        door = "[exit.door]\nwhere = x < 0.05"
        for own, top in (
            ("drift.x = sqrt(0.8 - x)", door),
            ("potential = sqrt(0.8 - x)", door + " + 0.1 * t"),
            ("diffusivity = sqrt(0.8 - x)\nrunning-cost = m", ""),
            ("drift.x = sqrt(0.8 - x)\nrunning-cost = m", "scheme = remap"),
        ):
            with self.subTest(own):
                case = self.line(f"initial = 1\n{own}", top)
                self.refused("is not a number (NaN) at x = 0.8", "run", case, ranks=2)

    def test_what_cannot_be_trusted_is_a_warning(self):
        for warning, own, top in (
            (
                "has a wall or a door that is 2e-08 wide",
                "initial = 1",
                "domain = abs(x - 0.3123) > 1e-8",
            ),
            (
                "no mass has reached the exit late",
                "initial = 1",
                "[exit.late]\nwhere = x >= 1 && t > 2",
            ),
        ):
            with self.subTest(warning):
                self.assertIn(
                    warning, "".join(self.solve("run", self.line(own, top)).summary["warnings"])
                )
        spot = self.line("initial = 1\ndeath-rate = abs(x - 0.3123) < 1e-8", "")
        self.assert_close(self.solve("run", spot).summary["populations"]["m"]["died"], 2e-8, 1e-11)
        warnings = "".join(self.solve("run", spot, "--grid", "uniform", code=3).summary["warnings"])
        self.assertIn("death-rate has moved no mass", warnings)
        self.assertIn("death-rate has a feature near x = 0.3123", warnings)


if __name__ == "__main__":
    main()
