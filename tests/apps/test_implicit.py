"""The finite-volume scheme with PETSc's options, ranks and restarts."""

import re
import unittest

import numpy as np
from support import SANITIZED, ProgramTest, command, main

SWIRL = """
lower = -2 -2
upper = 2 2
cells = 40
boundary.x.upper = absorb
boundary.y = periodic
scheme = finite-volume
[moment.past]
population = m
of = x
at = t - 0.2
[population.m]
initial = exp(-4 * ((x - 1)^2 + y^2))
drift.x = sin(pi * y / 2) - past
drift.y = -x * (1 + t)
potential = 0.1 * m
volatility.x.1 = 0.5
volatility.y.1 = 0.3
diffusivity = 0.1 + 0.05 * x * x
"""
RING = """
lower = 0
upper = 1
boundary = periodic
scheme = finite-volume
[population.m]
initial-point = 0.3
drift.x = 1 + sin(2 * pi * x)
diffusion = 0.01 + 0.01 * m
"""
INFLOW = """
lower = -1 -1
upper = 1 1
cells = 24
end-time = 3
snapshots = 1
boundary.x.lower = absorb
[exit.tide]
where = x <= 0.3 * t - 0.93
density = 0.5
[population.m]
initial = exp(-4 * ((x - 0.33)^2 + (y + 0.43)^2))
drift.x = -sign(x - 0.13)
drift.y = 0.2 * sin(3 * y + 1)
volatility.x.1 = 0.5
volatility.y.1 = -0.5
"""


class Implicit(ProgramTest):
    def test_the_noise_of_a_linear_solve_does_not_decide_a_long_step(self):
        case = self.write("inflow.ini", INFLOW)
        flags = ("--step", 1.5, "--estimate-error", "false")
        direct = self.solve("run", case, *flags, "-pc_type", "lu")
        self.assert_same(direct, self.solve("run", case, *flags), 1e-6)

    def test_a_given_step_is_not_halved_in_silence(self):
        # The first stage, y = 1 + 0.29 h y^2, has no solution for so long a step.
        case = self.write(
            "growth.ini", "lower = 0\nupper = 1\n[population.m]\ninitial = 1\nsource = m^2"
        )
        flags = ("--scheme", "finite-volume", "--step", 0.9, "--end-time", 0.9, "--snapshots", 1)
        result = self.solve("run", case, *flags)
        self.assertGreater(result.summary["steps"], 1)
        self.assertIn("Such steps are halved", result.output)

    def test_a_coefficient_that_the_solution_takes_out_of_range_is_named(self):
        """The mean passes zero before t = 1."""
        case = self.write(
            "case.ini",
            "lower = -3\nupper = 3\nend-time = 3\nscheme = finite-volume\n"
            "[moment.mean]\npopulation = m\nof = x\n[population.m]\n"
            "initial = exp(-4 * (x - 1)^2)\ndrift.x = -1 - 0.1 * sqrt(mean)\ndiffusion = 0.1\n",
        )
        for flags in ((), ("--step=0.01",)):
            output = self.solve("run", case, *flags, ranks=2, code=1).output
            self.assertRegex(output, r"drift.x is not a number .* t = 0\.93")

    def test_mass_and_sign_do_not_depend_on_the_linear_tolerance(self):
        case = self.write("swirl.ini", SWIRL)
        for tolerance in (1e-2, 1e-9):
            result = self.solve("run", case, "--step", 0.05, "-ksp_rtol", tolerance, ranks=2)
            self.assert_close(result.series("m", "mass") + result.series("m", "absorbed"), 1, 1e-12)
            self.assertGreaterEqual(result.series("m", "minimum").min(), 0)

    def test_other_linear_solvers_give_the_same_answer(self):
        case = self.write("swirl.ini", SWIRL)
        flags = ("--step", 0.05, "--end-time", 0.2, "--snapshots", 1, "--estimate-error", "false")
        usual = self.solve("run", case, *flags)
        for options in (
            ("-pc_type", "jacobi"),
            ("-pc_type", "gamg"),
            ("-ksp_diagonal_scale",),
            ("-ksp_type", "preonly", "-pc_type", "lu"),
            ("-ksp_type", "bicg", "-ksp_pc_side", "left"),
        ):
            self.assert_same(usual, self.solve("run", case, *flags, *options), 1e-4)
        # One pass of incomplete factors solves only short steps, so those are taken.
        short = self.solve("run", case, *flags, "-ksp_type", "preonly")
        self.assertGreater(short.summary["steps"], usual.summary["steps"])

    def test_ranks_agree(self):
        for text, tolerance in ((SWIRL, 1e-4), (RING, 1e-7)):
            case = self.write("case.ini", text)
            alone = self.solve("run", case)
            for ranks in (2, 3):
                self.assert_same(alone, self.solve("run", case, ranks=ranks), tolerance)

    def test_a_run_that_refines_restarts_from_anywhere(self):
        for scheme in ("finite-volume", "remap"):
            flags = ("run", self.write("ring.ini", RING), "--scheme", scheme, "--accuracy", 2e-4)
            whole = self.solve(*flags)
            self.assertIn("Solving again on", whole.output)
            stops, seconds = 0, 0.001
            while True:
                words = command(*flags, "--restart", "--output", scheme, "--wall-time", seconds)
                if self.status_of(words) == 0:
                    break
                stops, seconds = stops + 1, 1.25 * seconds + 0.03
            self.assertGreater(stops, 0)
            parts = self.solve(*flags, "--restart", output=scheme)
            self.assert_same(whole, parts, 0)
            self.assertEqual(whole.summary["populations"], parts.summary["populations"])

    def test_a_restart_keeps_the_scheme_of_its_checkpoint(self):
        case = self.write("ring.ini", RING.replace("scheme = finite-volume", "cells = 50"))
        for scheme, other in (("markov", "remap"), ("finite-volume", "markov")):
            self.solve("run", case, "--scheme", scheme, output=scheme)
            more = ("run", case, "--restart", "--end-time", 2)
            self.assertEqual(self.solve(*more, output=scheme).summary["scheme"], scheme)
            self.refused(f"was {scheme}", *more, "--scheme", other, "--output", scheme)

    def test_a_steady_state_is_one_snapshot_and_restarts(self):
        flags = ("run", self.write("ring.ini", RING), "--stationary")
        whole = self.solve(*flags)
        self.assertEqual(len(whole.snapshots), 1)
        self.solve(*flags, "--wall-time", 0.001, output="out", code=4)
        self.assert_same(whole, self.solve(*flags, "--restart", output="out", ranks=2), 1e-7)
        self.execute(command("plot", whole.folder))
        late = self.solve(*flags[:2], "--end-time", 100, "--cells", whole.field("m/x").size)
        self.assertLess(np.abs(late.field("m/density") - whole.field("m/density")).mean(), 1e-6)

    @unittest.skipIf(SANITIZED, "it is long")
    def test_iterations_do_not_grow_with_the_grid(self):
        for ranks in (1, 4):
            output = self.execute(command("bench", "--only", "krylov", "--scale", 0.4, ranks=ranks))
            ratios = [float(ratio) for ratio in re.findall(r"([\d.]+) times the first", output)]
            self.assertEqual(len(ratios), 7)
            self.assertLessEqual(max(ratios), 2)


if __name__ == "__main__":
    main()
