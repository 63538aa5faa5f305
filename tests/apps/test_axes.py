"""Four to six axes."""

import sys

import numpy as np
from scipy.linalg import expm
from support import BIN, ProgramTest, main

OSCILLATORS = """axes = x u y v
lower = -3.5 -3.5 -3.5 -3.5
upper = 3.5 3.5 3.5 3.5
end-time = 2
[population.p]
initial = exp(-((x - 1)^2 + u^2 + y^2 + v^2) / 0.4)
drift.x = u
drift.u = -1.5 * x + 0.5 * y - 0.5 * u
drift.y = v
drift.v = -1.5 * y + 0.5 * x - 0.5 * v
volatility.u.1 = sqrt(0.2)
volatility.v.2 = sqrt(0.2)
"""
PLANE = "axes = a b\nlower = -1 -1\nupper = 1 1\ncells = 12 10\n"
# The same, with axes along which nothing happens.
SPACES = (
    "axes = a c d b\nlower = -1 0 0 -1\nupper = 1 1 1 1\ncells = 12 2 3 10\n",
    "axes = c d e f a b\nlower = 0 0 0 0 -1 -1\nupper = 1 1 1 1 1 1\ncells = 2 2 2 2 12 10\n",
)
CLOUD = """end-time = 0.2
boundary.a = periodic
[population.p]
initial = 2 + a * b + b
drift.a = b + centre
volatility.b.1 = 0.3 + b / 10
{}
[moment.centre]
population = p
of = sin(pi * a) + (b > 0.1)
"""
QUICK = ("--estimate-error", "false", "--snapshots", 1)


class Axes(ProgramTest):
    def case(self, text, *flags, **options):
        return self.solve("run", self.write("case.ini", text), *flags, **options)

    def test_a_jump_in_the_data_counts_where_it_is(self):
        text = SPACES[0] + "end-time = 0.1\nboundary.b = periodic\n[population.p]\n"
        text += "mass = as-given\ninitial = (a > 0.02) * (c < 0.37) * (d > 0.11) * (b > 0.93)\n"
        for more, gain in (("", 0), ("source = a > 0.77\ndiffusion = 0.1", 0.1 * 2 * 0.23)):
            result = self.case(text + more, *QUICK, ranks=2)
            masses = result.series("p", "mass")[[0, -1]] - 0.98 * 0.37 * 0.89 * 0.07
            self.assert_close(masses, [0, gain], 1e-12)

    def test_a_peak_in_the_data_that_no_grid_shows_fails_the_run(self):
        text = SPACES[0] + "[population.p]\n"
        text += "initial = 1 + 1e8 * exp(-((a - 0.3)^2 + (b - 0.1)^2) / 1e-5)"
        result = self.case(text, "--accuracy", 0.01, code=3)
        self.assertIn("initial has a feature near", result.output)

    def test_six_axes_have_the_exact_moments(self):
        names = "abcdef"
        matrix = 0.4 * (np.eye(6, k=1) - np.eye(6, k=-1)) - 0.5 * np.eye(6)
        lines = [
            f"axes = {' '.join(names)}",
            "lower = " + "-3 " * 6,
            "upper = " + "3 " * 6,
            "end-time = 0.5",
        ]
        lines += ["[population.p]", "diffusion = 0.2", "only-marginals = true"]
        lines.append(f"initial = exp(({' '.join(f'- ({a} - 0.3)^2' for a in names)}) / 0.8)")
        for axis, row in zip(names, matrix, strict=True):
            terms = (
                f"({factor}) * {name}" for factor, name in zip(row, names, strict=True) if factor
            )
            lines.append(f"drift.{axis} = {' + '.join(terms)}")
        result = self.case("\n".join(lines), *QUICK, "--cells", 12, "--step", 0.25)
        means = [result.series("p", f"mean_{axis}")[-1] for axis in names]
        self.assert_close(means, 0.3 * expm(0.5 * matrix).sum(axis=1), 1e-3)
        self.assert_close(result.series("p", "variance")[-1], 6 * 0.4, 5e-3)
        with self.assertRaises(KeyError):
            result.field("p/density")

    def assert_as_in_a_plane(self, lines, flags, spaces=SPACES, tolerance=1e-12):
        flags = (*QUICK, "--step", 0.02, *flags)
        plane = self.case(PLANE + CLOUD.format(lines), *flags).field("p/density")
        for space in spaces:
            found = self.case(space + CLOUD.format(lines), *flags).field("p/marginal_a_b")
            self.assert_close(found, plane, tolerance)

    def test_each_scheme_and_coupling_is_as_in_a_plane(self):
        near = (
            "potential = near\n[convolution.near]\npopulation = p\nkernel = (1 + cos(pi * a)) * b^2"
        )
        for flags in (("--scheme", "markov"), ("--order", 2), ("--order", 9)):
            self.assert_as_in_a_plane("potential = p / 20\nsmoothing = 0.2", flags)
            self.assert_as_in_a_plane(near, flags, SPACES[:1], 3e-6)  # Its quadrature is coarser.
        for flags in (("--scheme", "markov"), ("--order", 2)):
            lines = (
                "death-rate = 1 + a\nsource = 0.2\nboundary.b.upper = absorb\nvolatility.a.1 = 0.2"
            )
            self.assert_as_in_a_plane(lines, flags, SPACES[:1])

    def test_one_noise_may_move_all_axes(self):
        text = (
            "axes = a b c d\nlower = -2 -2 -2 -2\nupper = 2 2 2 2\nend-time = 0.2\n[population.p]\n"
        )
        text += "initial = exp(-3 * (a^2 + b^2 + c^2 + d^2))\n"
        text += "".join(f"volatility.{axis}.1 = 0.5\n" for axis in "abcd")
        text += "[moment.covariance]\npopulation = p\nof = a * d"
        summary = self.case(text, *QUICK, "--cells", 14, "--step", 0.1).summary
        self.assert_close(summary["moments"]["covariance"], 0.05, 1e-3)

    def test_finite_volumes_on_four_axes_are_as_in_a_plane(self):
        flags = ("--scheme", "finite-volume")
        self.assert_as_in_a_plane("potential = p / 20\ndeath-rate = 1 + a", flags, SPACES[:1], 1e-7)

    def test_a_steady_state_on_four_axes_is_boltzmanns(self):
        text = "axes = a b c d\nlower = 0 0 0 0\nupper = 1 1 1 1\nstationary = true\ncells = 8\n"
        text += "[population.p]\ninitial = 1\ndiffusion = 0.5\npotential = a * d + b - c"
        exact = np.exp(-2 * np.outer(*[np.linspace(0, 1, 2001)] * 2))
        mean = np.trapz(np.trapz(exact) * np.linspace(0, 1, 2001)) / np.trapz(np.trapz(exact))
        for ranks in (1, 4):
            self.assert_close(self.case(text, ranks=ranks).series("p", "mean_d")[-1], mean, 3e-3)

    def test_a_game_is_as_in_a_plane(self):
        for scheme in ("markov", "remap"):
            flags = ("--scheme", scheme, "--relative-tolerance", 1e-11)
            self.assert_as_in_a_plane(
                "running-cost = p / 5 + b^2 + cos(pi * a)", flags, SPACES[:1], 1e-9
            )

    def test_any_ranks_give_the_same(self):
        for flags, counts in (
            (("--cells", 10), (2, 3, 8)),
            (("--dimension", 3, "--cells", 5), (2, 4)),
            (("--cells", 8, "--order", 2), (4,)),
            (("--cells", 8, "--scheme", "markov"), (4,)),
        ):
            flags = (*flags, "--step", 0.5, "--end-time", 1, "--snapshots", 1)
            alone = self.solve("kinetic", *flags, "--estimate-error", "false")
            for ranks in counts:
                shared = self.solve("kinetic", *flags, "--estimate-error", "false", ranks=ranks)
                self.assert_same(alone, shared, 1e-12)
                self.assert_close(
                    shared.field("m/marginal_u_y"), alone.field("m/marginal_u_y"), 1e-13
                )

    def test_finite_volumes_agree_on_any_ranks(self):
        flags = (
            "--cells",
            6,
            "--scheme",
            "finite-volume",
            "--step",
            0.25,
            "--end-time",
            0.5,
            *QUICK,
        )
        flags += ("--accuracy", 1e-7)
        for more in ((), ("-pc_type", "jacobi")):
            self.assert_same(
                self.solve("kinetic", *flags), self.solve("kinetic", *flags, *more, ranks=4), 1e-7
            )

    def test_friction_alone_changes_the_momentum(self):
        result = self.solve("kinetic")
        self.assertEqual(result.summary["warnings"], [])
        self.assert_close(
            result.series("m", "mean_v"), 0.5 * np.exp(-0.5 * result.series("m", "time")), 1e-4
        )

    def test_results_are_read_drawn_and_gone_on_from(self):
        flags = ("--cells", 8, 9, 10, 11, "--step", 0.5, "--snapshot-times", 1)
        text = OSCILLATORS
        whole = self.case(text, *flags)
        self.case(text, *flags, "--end-time", 1, output="parts")
        self.assert_same(whole, self.case(text, *flags, "--restart", output="parts"), 1e-13)
        density, u, y = (whole.field(f"p/{name}") for name in ("density", "u", "y"))
        self.assert_close(
            whole.field("p/marginal_x_v"), np.trapz(np.trapz(density, y, axis=1), u, axis=1), 1e-14
        )
        self.execute(
            [
                sys.executable,
                BIN / "fpk-plot",
                whole.folder,
                "--only=density",
                "--only=marginal_x_v",
            ]
        )
        self.assertEqual(len(list((whole.folder / "plots").glob("*.png"))), 2)
        again = text.replace("initial = ", f"initial-file = {whole.snapshots[-1]}\n# ")
        self.assert_close(
            self.case(again, *flags, "--order", 2).field("p/density", 0), density, 1e-14
        )

    def test_what_takes_fewer_axes_is_refused_by_name(self):
        file = self.write("case.ini", OSCILLATORS)
        self.refused(
            "finite-volume cannot take more than four axes",
            "kinetic",
            "--dimension",
            3,
            "--stationary",
        )
        self.refused("remap cannot take a domain", "run", file, "--domain", "x < 2")
        nameless = self.write(
            "nameless.ini", "lower = 0 0 0 0\nupper = 1 1 1 1\n[population.p]\ninitial = 1"
        )
        self.refused("axes = x u y v", "run", nameless)


if __name__ == "__main__":
    main()
