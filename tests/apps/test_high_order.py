"""remap at order 9: its orders, when it is chosen, and what it keeps."""

import numpy as np
from scipy.special import erf
from support import MAY_MISS, ProgramTest, command, main

DUFFING = """lower = -4 -4
upper = 4 4
end-time = 2
[population.p]
initial = exp(-((x - 1)^2 + (y - 0.5)^2) / 0.08)
drift.x = y
drift.y = x - x^3 - y / 2
volatility.y.1 = sqrt(0.2)
[moment.position]
population = p
of = x
[moment.energy]
population = p
of = y^2
"""
# Every kind of stage: a shear that wraps, a curved drift, a potential, and noises of three forms.
MIXED = """lower = 0 -3
upper = 2*pi 3
boundary.x = periodic
end-time = 0.5
[population.p]
initial = exp(cos(x) - 2 * y^2)
drift.x = 9 * y
drift.y = pull * sin(x) - y^3 / 3
potential = 0.1 * y^2 * cos(x)
volatility.x.1 = 0.2 + 0.02 * y
volatility.y.2 = 0.3 + 0.1 * cos(y)
diffusion = 0.02
[moment.pull]
population = p
of = cos(x) + y
"""
RING = """lower = 0
upper = 2*pi
boundary = periodic
end-time = 1
[population.p]
mass = as-given
"""
GIVEN = ("--order", 9, "--estimate-error", "false")


class HighOrder(ProgramTest):
    def case(self, text, *flags, **options):
        return self.solve("run", self.write("case.ini", text), *flags, **options)

    def test_the_orders_in_space_and_in_time(self):
        for name in ("self-cooling", "curved"):
            for kind, order in (("space", 7), ("time", 3.7)):
                output = self.execute(command("verify", "--problem", f"{name}-{kind}"))
                self.assertIn(f"must be at least {order}", output)

    def test_a_tight_accuracy_is_met_with_no_other_flag(self):
        """The moments are those of Fourier modes, and good to 1e-8."""
        summary = self.case(DUFFING, "--accuracy", 1e-6).summary
        self.assertEqual((summary["order"], summary["warnings"]), (9, []))
        self.assert_close(summary["moments"]["position"], 0.90974391, 5e-7)
        self.assert_close(summary["moments"]["energy"], 0.24288176, 5e-7)

    def test_snapshots_hold_cell_means(self):
        result = self.case(
            RING + "initial = 2 + cos(x)\ndrift.x = 1\ndiffusion = 0.5", "--accuracy", 1e-8
        )
        x = result.field("p/x")
        mean = np.sinc(x[1] / 2 / np.pi) * np.exp(-0.5) * np.cos(x - 1)
        self.assert_close(result.field("p/density"), 2 + mean, 1e-9)

    def test_couplings_by_fields_have_its_order(self):
        """A small wave decays at the rate that its kernel, its mollifier or its pressure gives."""
        for rate, lines in (
            (
                np.pi / 4,
                "potential = near\n[convolution.near]\npopulation = p\nkernel = cos(x) / 4",
            ),
            (0.1 * np.exp(-0.125), "potential = p / 10\nsmoothing = 0.5"),
            (0.1, "diffusivity = p / 10"),
        ):
            text = f"{RING}initial = 1 + 1e-5 * cos(x)\n{lines}"
            result = self.case(text, *GIVEN, "--cells", 24, "--step", 0.05)
            x = result.field("p/x")
            wave = 2 * np.mean(result.field("p/density") * np.cos(x)) / np.sinc(x[1] / 2 / np.pi)
            self.assert_close(wave / 1e-5, np.exp(-rate), 1e-6)

    def test_it_agrees_with_finite_volumes(self):
        high = self.case(MIXED, *GIVEN, "--cells", 40, "--accuracy", 1e-5)
        others = [
            self.case(
                MIXED,
                "--scheme",
                "finite-volume",
                "--estimate-error",
                "false",
                "--cells",
                n,
                "--step",
                0.5 / n,
            )
            for n in (80, 160)
        ]
        pulls = [each.summary["moments"]["pull"] for each in (high, *others)]
        self.assertLess(abs(pulls[0] - pulls[2]), 0.5 * abs(pulls[1] - pulls[2]))

    def test_any_ranks_give_the_same(self):
        flags = (*GIVEN, "--cells", 21, "--step", 0.25, "--snapshots", 2)
        alone = self.case(MIXED, *flags)
        for ranks, cuts in ((2, ("-da_processors_x", 2)), (4, ("-da_processors_x", 2)), (7, ())):
            self.assert_same(alone, self.case(MIXED, *flags, *cuts, ranks=ranks), 1e-12)

    def test_rough_data_keep_their_mass_and_sign_at_any_step(self):
        text = DUFFING.replace("exp(-((x - 1)^2 + (y - 0.5)^2) / 0.08)", "(x > 1) * (abs(y) < 3.9)")
        for step in (2, 0.01):
            result = self.case(text, *GIVEN, "--cells", 30, "--step", step, "--snapshots", 1)
            self.assert_close(result.series("p", "mass"), 1, 1e-13)
            self.assertGreaterEqual(result.series("p", "minimum").min(), 0)
            self.assertGreaterEqual(result.field("p/density").min(), 0)

    def test_the_foot_of_a_pulse_counts(self):
        text = "lower = -4\nupper = 5\nend-time = 4\n[population.p]\ninitial = exp(-x^2 / 0.2)\n"
        text += "diffusion = 0.1\ndrift.x = -x + 50 * exp(-((t - {}) / 0.02)^2)"
        for time in (3.37, 3.1234, 2.95):
            result = self.case(text.format(time), "--accuracy", 3e-6, "--snapshots", 1)
            self.assertEqual(result.summary["order"], 9)
            exact = np.sqrt(np.pi) * np.exp(time - 4 + 0.02**2 / 4)
            self.assert_close(result.series("p", "mean_x")[-1], exact, 1e-6)

    def test_the_first_snapshot_has_the_means_of_narrow_data(self):
        text = "lower = -8\nupper = 8\n[population.p]\ninitial = exp(-x^2 / 0.004)\ndiffusion = 0.5"
        result = self.case(text, "--accuracy", 1e-7, "--snapshots", 2)
        x = result.field("p/x")
        masses = np.diff(erf(np.append(x - (x[1] - x[0]) / 2, 8) / np.sqrt(0.004))) / 2
        self.assertLess(np.abs(result.field("p/density", 0) * (x[1] - x[0]) - masses).sum(), 1e-7)

    def test_coupled_rotors_need_few_passes(self):
        text = "lower = -pi -6\nupper = pi 6\nboundary.x = periodic\nend-time = 3\n[population.p]\n"
        text += "initial = exp(cos(x) - 2 * (y - 0.5)^2)\ndrift.x = y\nvolatility.y.1 = sqrt(0.4)\n"
        text += "drift.y = -2 * pull * sin(x) - y / 2\n[moment.pull]\npopulation = p\nof = cos(x)"
        found = []
        # The others may have a kink, or be changed by the kick, for all that their formulas show.
        for more in ("", " + 1e-30 * abs(sin(x))", " + 1e-30 * y"):
            result = self.case(text + more, "--accuracy", 1e-6, "--snapshots", 1)
            self.assertEqual(result.summary["order"], 9)
            self.assertLessEqual(result.output.count("Solving again"), 2)
            found.append(result.summary["moments"]["pull"])
        self.assert_close(found, found[0], 1e-6)
        smooth = self.case(
            text.replace("of = cos", "of = sin"), "--accuracy", 1e-4, "--snapshots", 1
        )
        self.assertNotIn("Solving again", smooth.output)

    def test_a_follower_reads_its_leader_at_the_right_time(self):
        text = "lower = -4\nupper = 6\nend-time = 2\n"
        for name, drift in (("leader", 1), ("follower", "mean_leader")):
            text += f"[population.{name}]\ninitial = exp(-4 * x^2)\ndrift.x = {drift}\n"
            text += f"[moment.mean_{name}]\npopulation = {name}\nof = x\n"
        result = self.case(text, *GIVEN, "--cells", 100, "--step", 0.2)
        self.assert_close(result.summary["moments"]["mean_follower"], 2, 1e-9)

    def test_a_kernel_that_vanishes_half_way_round_is_smooth(self):
        """A cluster forms, and magnifies the errors of the steps. More cells cannot mend that."""
        text = RING + "initial = 1 + cos(x) / 2\ndiffusion = 0.2\npotential = -near\n"
        text += "[convolution.near]\npopulation = p\nkernel = exp(-x^2 / 0.2)"
        result = self.case(text, "--accuracy", 1e-8)
        self.assertEqual((result.summary["order"], result.summary["warnings"]), (9, []))
        self.assertLess(result.summary["populations"]["p"]["cells"][0], 2000)

    def test_steps_do_not_chase_the_errors_of_a_coarse_grid(self):
        text = "lower = -8\nupper = 8\n[population.p]\ninitial = exp(-x^2 / 0.01)\ndrift.x = -x\n"
        text += "diffusion = 0.01"
        result = self.case(text, "--accuracy", 1e-8, "--wall-time", "1min")
        self.assertLess(result.summary["steps"], 500)
        variance = 0.01 - 0.005 * np.exp(-2)
        self.assert_close(result.series("p", "variance")[-1], variance, 1e-9)

    def test_it_gives_way_where_a_pressure_keeps_its_steps_short(self):
        text = RING + "initial = 1 - cos(x) / 2\npotential = p / 4 + 2 * cos(x)\ndiffusion = 0.1"
        chosen = self.case(text, "--accuracy", 1e-5)
        summary = chosen.summary
        self.assertEqual((summary["scheme"], summary["warnings"]), ("finite-volume", []))
        given = self.case(text, "--accuracy", 1e-5, "--order", 9, "--cells", 90)
        self.assertNotIn("Solving again", given.output)
        found = [each.series("p", "variance")[-1] for each in (chosen, given)]
        self.assert_close(found[0] / found[1], 1, 1e-4)

    def test_it_stays_while_the_error_lies_in_the_steps(self):
        text = RING.replace("= 1", "= 3").replace("as-given", "1")
        text += "initial = 1 + 0.8 * cos(x)\ndrift.x = 5 * p\ndiffusion = 0.03"
        self.assertEqual(self.case(text, "--accuracy", 1e-6).summary["order"], 9)

    def test_the_estimate_allows_for_a_kink_that_noise_has_smoothed(self):
        text = RING + "initial = abs(sin(x - 0.3))\ndiffusion = 1"
        result = self.case(text, "--order", 9, "--cells", 100, "--accuracy", 1e-6, code=MAY_MISS)
        found = result.summary["populations"]["p"]
        self.assertLess(abs(found["mass"] / 4 - 1), 1.5 * found["error_estimate"])

    def test_the_estimate_allows_for_a_kink(self):
        text = RING + "initial = abs(sin(x - 0.3))\ndrift.x = 1"
        result = self.case(text, "--order", 9, "--cells", 100, "--accuracy", 1e-6, code=MAY_MISS)
        x = result.field("p/x")
        places = x[:, None] + x[1] * (np.arange(200) - 99.5) / 200
        error = (
            np.abs(result.field("p/density") - np.abs(np.sin(places - 1.3)).mean(axis=1)).sum()
            * x[1]
            / 4
        )
        self.assertLess(error, 1.5 * result.summary["populations"]["p"]["error_estimate"])

    def test_the_estimate_allows_for_the_quadrature_of_a_moment(self):
        """The density is smooth in its mirror image and round the ring, but x times it is not."""
        for sides, wave, exact in (
            ("reflect", "cos(pi * x)", -2 / np.pi**2),
            ("periodic", "sin(2 * pi * x)", -1 / 2 / np.pi),
        ):
            text = (
                f"lower = 0\nupper = 1\nboundary = {sides}\n[population.p]\ninitial = 1 + {wave}\n"
            )
            text += "[moment.middle]\npopulation = p\nof = x"
            summary = self.case(text, "--order", 9, "--cells", 60).summary
            error = abs(summary["moments"]["middle"] / (0.5 + exact) - 1)
            self.assertLess(error, 1.5 * summary["populations"]["p"]["error_estimate"])

    def test_a_path_that_is_fastest_between_two_nodes_keeps_mass(self):
        text = RING + "initial = 1\ndrift.x = 30 + cos(x + pi / 8)"
        step = 2.999 / (30 + np.cos(np.pi / 8)) * np.pi / 4
        result = self.case(
            text, *GIVEN, "--cells", 8, "--step", step, "--end-time", step, "--snapshots", 1
        )
        self.assert_close(result.series("p", "mass"), 2 * np.pi, 1e-13)

    def test_it_gives_way_where_mass_presses_on_a_wall(self):
        text = "lower = 0\nupper = 1\nend-time = 0.5\n[population.p]\n"
        text += "initial = 1\ndrift.x = 1\ndiffusion = 0.2"
        summary = self.case(text, "--accuracy", 1e-4).summary
        self.assertEqual((summary["order"], summary["warnings"]), (2, []))

    def test_a_restart_goes_on_at_its_order(self):
        flags = ("--cells", 40, "--snapshot-times", 1, "--step", 0.1)
        whole = self.case(DUFFING, *flags, "--order", 9)
        self.case(DUFFING, *flags, "--order", 9, "--end-time", 1, output="parts")
        file, folder = self.scratch / "case.ini", self.scratch / "parts"
        self.refused(
            "was 9 and is now 2", "run", file, *flags, "--order", 2, "--restart", "--output", folder
        )
        self.assert_same(
            whole, self.case(DUFFING, *flags, "--order", 9, "--restart", output="parts"), 1e-13
        )

    def test_what_it_cannot_do_is_refused_by_name(self):
        file = self.write("case.ini", DUFFING)
        self.refused(
            "an absorbing side at order 9", "run", file, "--order", 9, "--boundary", "absorb"
        )
        self.refused("for the scheme remap alone", "run", file, "--order", 9, "--scheme", "markov")


if __name__ == "__main__":
    main()
