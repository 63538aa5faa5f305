"""Prices, and fpk-households."""

import math

import numpy as np
from support import CASES, ProgramTest, command, main

HOUSEHOLDS = (CASES / "households.ini").read_text()
TILTED = (
    "lower = 0\nupper = 1\nstationary = true\n[price.p]\nguess = 1\nclears = mean - 0.3334\n"
    "[moment.mean]\npopulation = m\nof = x^2\n[population.m]\ninitial = 1\n"
)


class Prices(ProgramTest):
    def case(self, text, *flags, **options):
        return self.solve("run", self.write("case.ini", text), *flags, **options)

    def test_aiyagari_on_a_wide_grid(self):
        """Upwind differences in SciPy tend to 0.046597, from 256,000 cells."""
        text = HOUSEHOLDS.replace("upper = 4\n", "upper = 40\n")
        for flags, tolerance in (((), 1e-5), (("--cells", 1000), 1e-4), (("--cells", 4000), 1e-5)):
            result = self.case(text, *flags)
            rate = result.summary["prices"]["rate"]
            self.assert_close(rate, 0.046597, tolerance)
        self.assertEqual(result.column("rate")[-1], rate)

        x = result.field("low/x")
        wealth = np.trapz(x * (result.field("low/density") + result.field("high/density")), x)
        capital = 1.5 * (0.033 / (rate + 0.05)) ** (1 / 0.67)
        self.assert_close(wealth, capital, 1e-8)
        wage = 0.067 * (capital / 1.5) ** 0.33
        self.assert_close(result.field("low/control_c")[0], wage, 1e-9)
        self.assertLess(result.field("high/control_c")[0], 2 * wage)

    def test_a_market_that_cannot_clear(self):
        text = HOUSEHOLDS.replace("upper = 0.05", "upper = 0.042")
        warnings = self.case(text, "--cells", 200, code=3, ranks=2).summary["warnings"]
        self.assertEqual(len(warnings), 1)
        self.assertIn("The market of the price rate does not clear", warnings[0])
        self.assertIn("its upper bound of 0.042", warnings[0])

    def test_a_market_whose_value_is_flat(self):
        """All buy -power, whatever their charge. Only rounding is left of the value's slope."""
        result = self.case(
            "lower = -3\nupper = 3\n[price.power]\nguess = 1\nclears = bought - sin(2 * pi * t)\n"
            "[moment.bought]\npopulation = m\nof = u\n[population.m]\ninitial = exp(-4 * x^2)\n"
            "control.u.lower = -5\ncontrol.u.upper = 5\ndrift.x = u\ndiffusion = 0.1\n"
            "running-cost = power * u + u^2 / 2",
            "--estimate-error=false",
        )
        self.assert_close(result.column("power"), -np.sin(2 * np.pi * result.column("time")), 1e-4)

    def test_two_prices_without_a_player(self):
        """They hold the mean at 1 and the variance at 1/4, so the drift is 2 - 2 x."""
        result = self.case(
            "lower = -3\nupper = 5\ncells = 400\nstationary = true\n"
            "[price.push]\nguess = 1\nclears = mean - 1\n"
            "[price.pull]\nguess = 1\nlower = 0\nclears = square - 1.25\n"
            "[moment.mean]\npopulation = m\nof = x\n[moment.square]\npopulation = m\nof = x^2\n"
            "[population.m]\ninitial = 1\ndrift.x = push - pull * x\ndiffusion = 0.5"
        )
        self.assert_close(list(result.summary["prices"].values()), 2, 1e-6)

    def test_a_price_that_acts_through_the_density_alone(self):
        """For the mean to be sin(t), the push is cos(t) + sin(t)."""
        result = self.case(
            "lower = -3\nupper = 4\ncells = 100\n[price.push]\nguess = 0\nclears = mean - sin(t)\n"
            "[moment.mean]\npopulation = m\nof = x\n"
            "[population.m]\ninitial = exp(-4 * x^2)\ndrift.x = push - x\ndiffusion = 0.2",
            ranks=2,
        )
        time, push = result.column("time"), result.column("push")
        self.assert_close(push[1:], (np.cos(time) + np.sin(time))[1:], 0.01)
        self.assert_close(push[0], push[1], 1e-9)

    def test_a_budget_that_is_spent_evenly(self):
        """Players take u = -p, so spending 0.1 per time takes the price -0.1."""
        text = (
            "lower = -3\nupper = 3\ncells = 40\nstep = 0.1\n[price.p]\nguess = 1\n"
            "clears = spent - 0.1 * t\n[moment.spent]\npopulation = m\nof = u\nover = past\n"
            "[population.m]\ninitial = 1\ncontrol.u.lower = -inf\nrunning-cost = u^2 / 2 + p * u"
        )
        self.assert_close(self.case(text).column("p"), -0.1, 1e-8)
        self.assertIn("are an impulse", self.case(text.replace("* t", "* t - 1")).output)

    def test_a_price_that_hardly_moves_the_density_is_refined(self):
        """The density is 1 + p (x - 1 / 2), but for squares, so x^2 has the mean 1 / 3 + p / 12."""
        summary = self.case(TILTED + "diffusion = 1\ndrift.x = p").summary
        self.assertEqual(summary["warnings"], [])
        self.assert_close(summary["prices"]["p"], 12 * (0.3334 - 1 / 3), 1e-5)

    def test_a_finer_solve_that_fails_is_not_held_against_the_result(self):
        text = TILTED.replace("0.3334", "0.5").replace("of = x^2", "of = x")
        text += "diffusion = 0.02\npotential = 120*(x-0.2)^2*(x-0.8)^2-p*x"
        warnings = " ".join(self.case(text, code=3).summary["warnings"])
        self.assertIn("in the price p, which misses", warnings)
        self.assertNotIn("not an equilibrium", warnings)

    def test_no_market_reads_an_exit(self):
        text = TILTED + "drift.x = p\ndiffusion = 1\n[exit.out]\nwhere = x >= 1"
        for old, new in (("clears = mean", "clears = out"), ("of = x^2", "of = out")):
            self.refused("by a death-rate", "run", self.write("case.ini", text.replace(old, new)))

    def test_faults(self):
        market = "[moment.w]\npopulation = m\nof = x\n[price.p]\nguess = 1\n"
        for message, text in (
            ("needs the key clears", market),
            ("differs from place to place", market + "clears = w - x"),
            ("no price can make it zero", market + "clears = t"),
            ("for A = B, write A - B", market + "clears = w = 0.6"),
            ("for A = B, write A - B", market + "clears = w == 0.6"),
            ("for A = B, write A - B", market + "clears = w > 2e6 * p or p < 1e-9"),
            ("only at other times", market.replace("of = x", "of = x\nat = 1") + "clears = w"),
            ("use a number from 2", market + "clears = w\nlower = 2"),
            ("is read by nothing", market + "clears = w\n[price.q]\nguess = 0\nclears = w"),
        ):
            case = "lower = 0\nupper = 1\n[population.m]\ninitial = 1\ndrift.x = p\n" + text
            self.refused(message, "run", self.write("case.ini", case))


class Households(ProgramTest):
    def test_the_program_is_the_case_file(self):
        flags = ("--cells", 400, "--accuracy", 0.01)
        program = self.solve("households", "--richest", 4, *flags)
        case = self.solve("run", CASES / "households.ini", *flags)
        self.assert_same(program, case, 1e-6)
        self.assertIn("The interest is 4.6", program.output)
        words = command("households", "--richest", 0.5, "--no-output")
        self.assertIn("raise --richest", self.execute(words))

    def test_the_path_after_a_shock_returns_to_the_steady_state(self):
        steady = self.solve("households")
        path = self.solve("households", "--shock", -0.05, "--estimate-error", "false", ranks=2)
        time, rate = path.column("time"), path.column("rate")
        capital = path.column("low_wealth") + path.column("high_wealth")
        marginal = 0.033 * (1 - 0.05 * np.exp(-time / 5)) * (capital / 1.5) ** -0.67
        self.assert_close(rate, marginal - 0.05, 1e-6)
        last = steady.summary["prices"]["rate"]
        self.assert_close(rate[0], 0.95 * (last + 0.05) - 0.05, 1e-8)
        self.assert_close(rate[time > 100], last, 2e-6)
        self.assertLess(capital.min(), 0.99 * capital[0])
        for name in ("low/density", "high/density"):
            gap = np.abs(path.field(name) - steady.field(name)).sum()
            self.assertLess(gap, 1e-3 * math.fsum(steady.field(name)))


if __name__ == "__main__":
    main()
