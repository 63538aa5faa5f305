"""Named controls, walls that constrain, and myopic players."""

import math

import numpy as np
from support import ProgramTest, main

LINE = "lower = -2\nupper = 2\n[population.m]\ninitial = exp(-8 * (x - 0.5)^2)\n"
FREE = "control.u.lower = -inf\ndrift.x = u\n"
BOUNDED = "control.u.lower = -1\ncontrol.u.upper = 1\ndrift.x = u\n"
QUICK = ("--estimate-error", "false")


class Controls(ProgramTest):
    def case(self, text, *flags, **options):
        return self.solve("run", self.write("case.ini", text), *flags, **options)

    def fields(self, result, *names, time=0):
        return [result.field(f"m/{name}", time) for name in names]


class ExactSolutions(Controls):
    def test_a_cubic_hamiltonian(self):
        """|p|^3 / 3, by the formula of Hopf and Lax. The value has a kink."""
        text = LINE + FREE + "running-cost = abs(u)^1.5 / 1.5\nterminal-cost = cos(2 * x)"
        errors = []
        for cells in (200, 400):
            x, value = self.fields(self.case(text, "--cells", cells, *QUICK), "x", "value")
            y = np.linspace(-2, 2, 8001)[:, None]
            errors.append(np.abs(value - (np.cos(2 * y) + abs(y - x) ** 1.5 / 1.5).min(0)).max())
        self.assertLess(errors[1], 0.01)
        self.assertGreater(errors[0] / errors[1], 1.6)

    def test_bang_bang(self):
        result = self.case(LINE + BOUNDED + "running-cost = x^2", "--cells", 800, *QUICK)
        x, value, control = self.fields(result, "x", "value", "control_u")
        self.assert_close(value, (abs(x) ** 3 - np.maximum(abs(x) - 1, 0) ** 3) / 3, 0.005)
        np.testing.assert_array_equal(control[x != 0], -np.sign(x[x != 0]))
        self.assert_close(control[x == 0], 0, 1e-9)
        self.assert_close(result.at("m", "mean_x", 0.1), 0.4, 0.01)

    def test_acceleration(self):
        """The steady Riccati equation gives a = -x - sqrt(3) y, and the cost noise trace P."""
        result = self.case(
            "lower = -4 -4\nupper = 4 4\ncells = 80\nstationary = true\n[population.m]\n"
            "initial = 1\ncontrol.a.lower = -inf\ndrift.x = y\ndrift.y = a\ndiffusion = 0.2\n"
            "running-cost = (x^2 + y^2 + a^2) / 2"
        )
        x, y = np.meshgrid(*self.fields(result, "x", "y"))
        near = np.hypot(x, y) < 1
        control = result.field("m/control_a")
        self.assert_close(control[near], (-x - math.sqrt(3) * y)[near], 0.01)
        cost = result.summary["populations"]["m"]["ergodic_cost"]
        self.assert_close(cost, 0.4 * math.sqrt(3), 2e-3)

    def test_merton_in_dollars(self):
        """With the utility 2 sqrt(c), the shares are premium / (sigma^2 / 2), and 0.14."""
        result = self.case(
            "lower = 0\nupper = 1e8\ncells = 2000\nboundary = constrain\nstationary = true\n"
            "[population.m]\ninitial = 1\ncontrol.c.lower = 0\ncontrol.stock.lower = 0\n"
            "control.stock.upper = 2 * x\ndrift.x = 0.02 * x + 0.04 * stock - c\n"
            "volatility.x.1 = 0.4 * stock\nrunning-cost = -2 * sqrt(c)\ndiscount = 0.085",
            *QUICK,
        )
        x, c, stock, value = self.fields(result, "x", "control_c", "control_stock", "value")
        # The upper wall can only cost, and its effect falls off as the sixth power of x.
        self.assertGreater(value[-1], -2 * np.sqrt(x[-1] / 0.14))
        inside = (x > 0.5e7) & (x < 4e7)
        self.assert_close(c[inside] / x[inside], 0.14, 5e-4)
        self.assert_close(stock[inside] / x[inside], 0.5, 5e-3)

    def test_a_smooth_minimum_is_found_to_rounding(self):
        """cosh(u) + u x is least at -asinh(x)."""
        result = self.case(
            "stationary = true\n" + LINE + "control.u.lower = -5\ncontrol.u.upper = 5\n"
            "running-cost = cosh(u) + u * x\ndiscount = 1\ndiffusion = 0.1\noutput.twice = 2 * u"
        )
        x, control, twice = self.fields(result, "x", "control_u", "twice")
        self.assert_close(control, -np.arcsinh(x), 1e-9)
        self.assert_close(twice, -2 * np.arcsinh(x), 2e-9)

    def test_the_lower_of_two_wells(self):
        result = self.case(
            LINE + "control.u.lower = -3\ncontrol.u.upper = 3\n"
            "running-cost = (u^2 - 1)^2 + u * (x - 0.01)",
            *QUICK,
        )
        x, control = self.fields(result, "x", "control_u")
        u = np.linspace(-3, 3, 60001)[:, None]
        self.assert_close(control, u[((u**2 - 1) ** 2 + u * (x - 0.01)).argmin(0), 0], 1e-4)

    def test_three_controls_and_a_chosen_death_rate(self):
        """v = 1 + (u^2 + a^2 + (b - a)^2) / 2 - (u + b) v is least at u = a = v and b = 2 v."""
        result = self.case(
            "end-time = 30\n" + LINE + "control.u.lower = 0\ncontrol.a.lower = -inf\n"
            "control.b.lower = 0\ndeath-rate = u + b\ndiscount = 1\n"
            "running-cost = 1 + (u^2 + a^2 + (b - a)^2) / 2",
            "--cells",
            10,
            "--step",
            0.05,
        )
        value = (math.sqrt(7) - 1) / 3
        for name, expected in (("value", value), ("control_a", value), ("control_b", 2 * value)):
            self.assert_close(result.field(f"m/{name}", 0), expected, 1e-6)
        self.assert_close(result.at("m", "mass", 3), math.exp(-9 * value), 1e-3)

    def test_a_cake_is_eaten_evenly(self):
        """With x left and the time T - t to go, the pace x / (T - t) has no bound."""
        text = (
            "lower = 0\nupper = 2\nend-time = 5\nboundary = constrain\n[population.m]\n"
            "initial = exp(-200 * (x - 1)^2)\ncontrol.c.lower = 0\ndrift.x = -c\n"
            "running-cost = -2 * sqrt(c)"
        )
        x, value, control = self.fields(self.case(text, *QUICK), "x", "value", "control_c")
        self.assert_close(value[x > 0.5], -2 * np.sqrt(5 * x[x > 0.5]), 0.06)
        self.assert_close(control[x > 0.5], x[x > 0.5] / 5, 0.006)

    def test_a_fixed_cost_that_no_gain_repays(self):
        text = LINE + FREE + "control.u.upper = 3\nrunning-cost = (u != 0) + u^2 + x^2 / 10"
        x, value, control = self.fields(self.case(text, *QUICK), "x", "value", "control_u")
        self.assert_close(control, 0, 1e-12)
        self.assert_close(value, x**2 / 10, 1e-4)

    def test_the_least_time_by_a_heading(self):
        result = self.case(
            "lower = -1 -1\nupper = 1 1\ncells = 60\nstationary = true\n"
            "[exit.goal]\nwhere = x^2 + y^2 < 0.04\n[population.m]\ninitial = 0\nsource = 1\n"
            "control.a.lower = -pi\ncontrol.a.upper = pi\ndrift.x = cos(a)\ndrift.y = sin(a)\n"
            "running-cost = 1",
            *QUICK,
        )
        x, value = self.fields(result, "x", "value", time=None)
        self.assert_close(value, np.maximum(np.hypot(x, x[:, None]) - 0.2, 0), 0.04)
        self.assert_close(result.summary["populations"]["m"]["exits"]["goal"], 3.874, 0.03)

    def test_a_drift_that_oscillates_in_any_unit(self):
        """The same game has the drift itself as a bounded control."""

        def cost(control, drift, effort):
            text = (
                "lower = -1\nupper = 1\ncells = 40\nstep = 0.1\n[population.m]\n"
                f"initial = exp(-10 * x^2)\ndiffusion = 0.05\n{control}\ndrift.x = 1.1 * {drift}\n"
                f"running-cost = {effort}^2 / 2 + (x - 0.5)^2"
            )
            return self.case(text, *QUICK).summary["populations"]["m"]["cost"]

        right = cost("control.u.lower = -0.999\ncontrol.u.upper = 0.999", "u", "asin(u)")
        for unit in (1.3, 2, 1.3 / 4**8):
            found = cost("control.u.lower = -inf", f"sin(u / {unit})", f"(u / {unit})")
            self.assert_close(found, right, 1e-5)


class LikeTheBuiltInControl(Controls):
    def compare(self, head, population, tail="", size=1, tolerance=3e-3, ranks=1):
        axes = "xy"[: len(head.split("\n")[0].split()) - 2]
        text = f"{head}\n[population.m]\n{population}\n"
        built_in = self.case(
            f"{text}control-cost = (1 + m * {size}^{len(axes)}) / {size}^2\n"
            f"running-cost = 1\n{tail}",
            *QUICK,
        )
        named = self.case(
            text
            + "".join(f"control.u{a}.lower = -inf\ndrift.{a} = u{a}\n" for a in axes)
            + f"running-cost = 1 + (1 + m * {size}^{len(axes)}) / {size}^2 * "
            + f"({'+'.join(f'u{a}^2' for a in axes)}) / 2\n{tail}",
            *QUICK,
            ranks=ranks,
        )
        for name, time in (("value", 0), ("density", 0.5)):
            one, other = (each.field(f"m/{name}", time) for each in (built_in, named))
            self.assertLess(np.abs(one - other).sum(), tolerance * np.abs(one).sum(), name)

    def test_in_any_units(self):
        for size in (1e-7, 1, 1e6):
            self.compare(
                f"lower = 0\nupper = {size}\ncells = 100\nboundary.x.upper = absorb",
                f"initial = 1\ndiffusion = 0.05 * {size}^2\nterminal-cost = 1 - x / {size}",
                size=size,
            )

    def test_without_noise(self):
        self.compare(
            "lower = -1\nupper = 1\ncells = 200",
            "initial = exp(-20 * x^2)\nterminal-cost = 0.2 * cos(3 * x)",
            tolerance=0.01,
        )

    def test_with_a_pressure_and_an_inflow(self):
        self.compare(
            "lower = 0\nupper = 1\ncells = 100",
            "initial = 1\ndiffusivity = 0.1 + 0.1 * x\npotential = 0.1 * m\nterminal-cost = 1 - x",
            "[exit.in]\nwhere = x <= 0\ndensity = 1\ncost = 1\n[exit.out]\nwhere = x > 0.903",
        )

    def test_an_inflow_brings_its_density_times_the_speed(self):
        """All creep at their least speed, wherever between two nodes the inflow ends."""
        for edge in (-1, -0.9031, -0.8955):
            result = self.case(
                "lower = -1\nupper = 1\ncells = 200\nstationary = true\n"
                f"[exit.in]\nwhere = x <= {edge}\ndensity = 1\ncost = 100\n"
                "[population.m]\ninitial = 0\ncontrol.u.lower = 0.1\ncontrol.u.upper = 1\n"
                "drift.x = u\nrunning-cost = u^2 / 2 + 2 + x\ndeath-rate = 1",
                *QUICK,
            )
            self.assert_close(result.summary["populations"]["m"]["exits"]["in"], -0.1, 1e-9)

    def test_a_point_mass_between_nodes_is_placed_or_reported(self):
        """Ramsey's capital has the marginal product 0.1. Equal cells put it at 4.89."""
        text = (
            "lower = 0.1\nupper = 60\nstationary = true\nboundary = constrain\n[population.m]\n"
            "initial = 1\ncontrol.c.lower = 0\ndrift.x = x^0.3 - 0.05 * x - c\n"
            "running-cost = 1 / c\ndiscount = 0.05"
        )
        result = self.case(text)
        self.assertEqual(result.summary["warnings"], [])
        self.assert_close(result.series("m", "mean_x"), 3 ** (1 / 0.7), 5e-3)
        warnings = self.case(text, "--cells", 200).summary["warnings"]
        self.assertIn("misses the accuracy", " ".join(warnings))

    def test_round_an_obstacle_on_three_ranks(self):
        self.compare(
            "lower = 0 0\nupper = 1 1\ncells = 32\nboundary.y = periodic\nstep = 0.05\n"
            "domain = (x - 0.5)^2 + (y - 0.5)^2 > 0.04",
            "initial = 1\ndiffusion = 0.1\nterminal-cost = 1 - x",
            "[exit.door]\nwhere = x >= 1 && abs(y - 0.5) < 0.25",
            tolerance=0.01,
            ranks=3,
        )

    def test_faint_noise_on_a_wall_that_constrains_is_reported(self):
        """Noise would keep the player in for nothing. Without it, that costs 1/2."""
        wall = "lower = 0\nupper = 1\nboundary = constrain\nstationary = true\n[population.m]\n"
        wall += "initial = 1\ndiscount = 1\n"
        named = "control.u.lower = -inf\nrunning-cost = 2 * {} + u^2 / 2\ndrift.x = u"
        for keys, cost, warns in (
            ("running-cost = 2 * x\ndrift.x = -1\ndiffusion = 1e-6", 0.5, True),
            (named.format("x") + " - 1\ndiffusion = 1e-8", 0.5, True),
            (named.format("x") + " - 1\ndiffusion = 1e-8 * u^2", 0.5, True),
            (named.format("(1 - x)") + " + 1\ndiffusion = 1e-8 * abs(sin(pi * x))", 0.5, False),
            (
                named.format("(1 - x)") + " + 1\ndiffusion = 1e-8 * u^2 * abs(sin(pi * x))",
                0.5,
                False,
            ),
            (named.format("x") + "\ndiffusion = 1e-8", 0, False),
            ("running-cost = 1 + x\ndrift.x = -x\ndiffusion = 1e-6", 1, False),
        ):
            summary = self.case(wall + keys, "--cells", 200, *QUICK, ranks=2).summary
            self.assert_close(summary["populations"]["m"]["cost"], cost, 1e-3)
            said = ["100% of m pays to keep off" in each for each in summary["warnings"]]
            self.assertEqual(said, [True] * warns, keys)

    def test_a_wall_that_constrains(self):
        """A current of 1 leads to the wall, where a player pays 1/2 to stay."""
        text = (
            "lower = 0\nupper = 1\ncells = 400\nboundary = constrain\nstationary = true\n"
            "[population.m]\ninitial = 1\n"
        )
        for steering, name in (
            ("drift.x = -1\nrunning-cost = x", "control"),
            ("control.u.upper = inf\ndrift.x = u - 1\nrunning-cost = x + u^2 / 2", "control_u"),
        ):
            result = self.case(text + steering + "\ndiscount = 1", *QUICK)
            self.assert_close(result.field("m/value")[0], 0.5, 1e-6)
            self.assert_close(result.field(f"m/{name}")[0], 1, 1e-6)

    def test_the_built_in_control_cannot_dodge_a_wall(self):
        """Who starts at x must row 1 - x against the current, best at an even pace."""
        result = self.case(
            "lower = 0\nupper = 1\ncells = 640\nboundary = constrain\n"
            "[population.m]\ninitial = 1\ndrift.x = -1\nrunning-cost = 0",
            *QUICK,
        )
        self.assert_close(result.summary["populations"]["m"]["cost"], 1 / 6, 4e-3)


class Myopia(Controls):
    def test_a_myopic_player_heads_for_the_present_target(self):
        """The steady Riccati equation gives u = t - x, whatever the target does next."""
        text = (
            "lower = -3\nupper = 4\ncells = 200\n[population.m]\ninitial = exp(-8 * x^2)\n"
            "diffusion = 0.1\ndiscount = 1\nmyopic = true\nrunning-cost = (x - t)^2"
        )
        for more in ("", " + u^2 / 2\n" + FREE):
            self.assert_close(self.case(text + more).at("m", "mean_x", 1), math.exp(-1), 1e-3)


class Runs(Controls):
    GAME = (
        "cells = 60\n" + LINE + BOUNDED + "diffusion = 0.1\nrunning-cost = x^2 + m + effort * u\n"
        "[moment.effort]\npopulation = m\nof = u\nnormalise = true"
    )

    def test_a_coupled_linear_control_on_any_ranks(self):
        alone = self.case(self.GAME)
        self.assert_same(alone, self.case(self.GAME, ranks=3), 1e-6)
        x, control, density = self.fields(alone, "x", "control_u", "density", time=0.5)
        mean = np.trapz(control * density, x)
        self.assert_close(np.interp(0.5, alone.column("time"), alone.column("effort")), mean, 1e-6)
        self.assertGreater(np.mean(abs(control) == 1), 0.5)

    def test_a_restart(self):
        self.case(self.GAME, "--max-sweeps", 20, code=3, output="run")
        self.assert_same(
            self.case(self.GAME), self.case(self.GAME, "--restart", output="run", ranks=2), 5e-3
        )

    def test_faults(self):
        wall = "boundary = constrain\n" + LINE
        for message, text in (
            ("is unbounded below", LINE + FREE + "running-cost = x^2"),
            ("take the control u to", LINE + FREE + "running-cost = -u^2"),
            ("is unbounded below", LINE + FREE + "running-cost = u^2 - 1e-4 * u^4 + x^2"),
            (
                "or use boundary = constrain",
                "stationary = true\n" + LINE + "control.c.lower = 0\ndrift.x = 1 - c\n"
                "running-cost = -log(c)\ndiscount = 0.1",
            ),
            ("crosses the other", LINE + FREE + "control.u.upper = -inf\nrunning-cost = u^2"),
            (
                "crosses the other bound at x",
                LINE + BOUNDED.replace("upper = 1", "upper = 1 - 3 * t") + "running-cost = u^2",
            ),
            ("but nothing reads it", LINE + FREE + "control.w.upper = 1\nrunning-cost = u^2"),
            ("no control can avoid", wall + BOUNDED.replace("= u", "= u + 2") + "running-cost = 1"),
            (
                "no control can avoid",
                wall + "control.c.lower = 0\ndrift.x = x - c\nrunning-cost = -log(c)",
            ),
            ("too low to keep off the wall", wall + "drift.x = 2\nmax-speed = 1\nrunning-cost = 1"),
            ("cannot read the control u", LINE + FREE + "terminal-cost = u^2"),
            ("applies to players only", LINE + FREE),
            ("is for the built-in control", LINE + FREE + "running-cost = u^2\nmax-speed = 1"),
            ("declare a control by", LINE + "control.u = 1"),
            ("is taken", LINE + FREE + "running-cost = u^2\n[parameters]\nu = 1"),
            (
                "is a control of m",
                LINE + FREE + "running-cost = u^2\n[population.n]\ninitial = 1\ndrift.x = u",
            ),
            ("would pay for ever", LINE + "running-cost = x^2\nmyopic = true"),
            (
                "cannot take a named control",
                "scheme = remap\n" + LINE + FREE + "running-cost = u^2",
            ),
        ):
            with self.subTest(text):
                self.refused(message, "run", self.write("case.ini", text), "--overwrite")

    def test_a_fault_on_one_rank_ends_all(self):
        text = "boundary = constrain\n" + LINE + BOUNDED + "potential = -2 * x\nrunning-cost = u^2"
        self.refused("x.upper", "run", self.write("case.ini", text), ranks=3)


if __name__ == "__main__":
    main()
