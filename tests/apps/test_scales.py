"""Problems that equal cells, or a few samples, get wrong. All are solved with no flags."""

import numpy as np
from scipy import stats
from support import ProgramTest, main

CALL = """
lower = 0
upper = inf
end-time = 5
[population.p]
initial-point = 100
drift.x = 0.05 * x
volatility.x.1 = 0.3 * x
[moment.m]
population = p
of = max(x - 100, 0)
"""
BLACK_SCHOLES = 46.171
LOGISTIC = "initial-point = 0.5\ndrift.x = 0.5 * x * (1 - x)\nvolatility.x.1 = 0.8 * x"


def case(box, keys, weight="1"):
    """The box is the lower corner, the upper one, and the horizon, or None for the steady state."""
    lower, upper, end, *rest = box
    horizon = "stationary = true" if end is None else f"end-time = {end}"
    top = "\n".join([f"lower = {lower}", f"upper = {upper}", horizon, *rest])
    return f"{top}\n[population.p]\n{keys}\n[moment.m]\npopulation = p\nof = {weight}\n"


class Scales(ProgramTest):
    def run_case(self, text, *flags, **options):
        return self.solve("run", self.write("case.ini", text), *flags, **options)

    def expect(self, text, right, part):
        result = self.run_case(text)
        self.assertEqual(result.summary["warnings"], [])
        self.assert_close(result.summary["moments"]["m"] / right, 1, part)
        return result


class Decades(Scales):
    def test_a_power_law_over_seven(self):
        """The density is in proportion to 1 / x^2."""
        text = case((1e-4, 1e3, None), "initial = 1\nvolatility.x.1 = 0.3 * x", "x > 1")
        result = self.expect(text, 9.990e-5, 3e-3)
        self.assert_close(result.field("p/density") @ result.field("p/volume"), 1, 1e-12)

    def test_electrons_that_are_accelerated_and_cool(self):
        """They come to rest in a gamma density."""
        keys = "initial = x < 5\ndiffusivity = x^2 / 2e-4\ndrift.x = 1e4 * x - x^2"
        self.expect(case((1, 1e7, 45e-4), keys, "x"), 15000, 3e-3)

    def test_a_pole_on_a_wall_that_repels(self):
        """The stochastic logistic has the mean 1 - s^2 / 2r."""
        self.expect(case((0, 8, None), LOGISTIC, "x"), 0.36, 3e-3)

    def test_mass_that_leaves_in_the_first_hundredth_of_the_horizon(self):
        keys = "initial-point = 1\ndrift.x = 1\ndiffusion = 0.005"
        result = self.run_case(case((0, 10, 2000, "boundary.x.upper = absorb"), keys))
        times = result.column("time")
        left = stats.invgauss(9 / 8100, scale=8100).sf(times)
        self.assert_close(result.column("p.mass"), left, 2e-3)

    def test_any_ranks_place_the_same_nodes(self):
        text = case((0, 8, None), LOGISTIC, "x")
        alone, shared = (self.run_case(text, ranks=n) for n in (1, 3))
        np.testing.assert_allclose(shared.field("p/x"), alone.field("p/x"), rtol=1e-12)
        self.assert_same(alone, shared, 1e-9)

    def test_cells_can_be_kept_equal_or_counted(self):
        text = case((0, 100, None), "initial = 1\ndrift.x = -1\ndiffusion = 0.01", "x")
        placed = self.run_case(text, "--grid", "auto", "--cells", 120)
        self.assertEqual(len(placed.field("p/x")), 121)
        self.assert_close(placed.summary["moments"]["m"], 0.01, 3e-5)
        equal = self.run_case(text.replace("100", "1"), "--grid", "uniform").field("p/x")
        self.assert_close(np.diff(equal), equal[1], 1e-14)


class NarrowFeatures(Scales):
    def test_a_peak_in_the_initial_data(self):
        keys = (
            "initial = exp(-(x + 3)^2 / 2) + exp(-(x - 3.1416)^2 / 2e-10) / 1e-5\ndiffusion = 0.5"
        )
        right = (stats.norm.sf(3 / np.sqrt(2)) + stats.norm.cdf(3.1416)) / 2
        self.expect(case((-10, 10, 1), keys, "x > 0"), right, 2e-3)

    def test_noise_that_stops_between_nodes(self):
        """By the cosine series with an absorbing wall there."""
        keys = "initial = x < 0.5\ndiffusion = 0.5 * (x < 0.7051)"
        self.expect(case((0, 1, 0.05), keys, "x >= 0.7051"), 0.087026, 5e-3)

    def test_a_lethal_layer_that_reads_the_density(self):
        """By Newton's method on 200,000 equal cells."""
        keys = "initial = 1\ndiffusion = 1\nsource = 1\n"
        keys += "death-rate = 100 * p * (x > 0.49501 && x < 0.50999)"
        self.expect(case((0, 1, None), keys), 0.89790, 3e-3)

    def test_a_lethal_spot(self):
        """By a script of finite volumes that are graded towards it."""
        keys = "initial = 1\ndiffusion = 1\n"
        keys += "death-rate = 0.1 + 1e5 * exp(-((x - 0.315)^2 + (y - 0.425)^2) / 1e-6)"
        self.expect(case(("0 0", "1 1", 1), keys), 0.709, 0.015)

    def test_a_lethal_rim_within_cut_cells(self):
        """By the Bessel series for the Robin wall that it tends to."""
        keys = "initial = 1\ndiffusion = 1\ndeath-rate = 500 * (x^2 + y^2 > 0.999^2)"
        self.expect(case(("-1 -1", "1 1", 3, "domain = x^2 + y^2 < 1"), keys), 0.0700, 0.02)

    def test_a_narrow_door(self):
        """The mass is the mean time to escape."""
        text = case(("0 0", "1 1", None), "initial = 1\ndiffusion = 1\nsource = 1")
        text += "[exit.door]\nwhere = x >= 1 && abs(y - 0.5) < 0.005"
        self.expect(text, 1 / 3 - np.log(np.sin(0.005 * np.pi)) / np.pi, 0.015)

    def test_a_drift_that_is_infinite_on_a_rim(self):
        """A FENE dumbbell in an elongating flow, by quadrature of its closed form."""
        box = ("-sqrt(12) -sqrt(12)", "sqrt(12) sqrt(12)", None, "domain = x^2 + y^2 < 12")
        spring = "(2 - (x^2 + y^2) / 6)"
        keys = "initial = exp(-(x^2 + y^2) / 2)\ndiffusion = 0.5\n"
        keys += f"drift.x = x - x / {spring}\ndrift.y = -y - y / {spring}"
        self.expect(case(box, keys, "x^2"), 4.18688, 0.01)


class Players(Scales):
    def test_capital_that_comes_to_rest_at_a_point(self):
        """Ramsey's planner then consumes what the capital yields."""
        rest = 1.5 ** (1 / 0.7)
        keys = "initial = 1\ncontrol.c.lower = 0\ndrift.x = 0.5 * x^0.3 - 0.05 * x - c\n"
        keys += "running-cost = 1 / c\ndiscount = 0.05"
        text = case((0.1 * rest, 5 * rest, None, "boundary = constrain"), keys, "x")
        cost = self.expect(text, rest, 1e-3).summary["populations"]["p"]["cost"]
        self.assert_close(cost * 0.05 * (0.5 * rest**0.3 - 0.05 * rest), 1, 5e-4)

    def test_a_game_without_space_gets_shorter_steps_and_no_more_cells(self):
        """Its mass follows the logistic curve."""
        keys = "initial = 1\nmass = 0.01\nsource = p * (1 - p)\nrunning-cost = 1"
        result = self.run_case(case((0, 1, 20), keys), "--accuracy", 1e-5)
        self.assertEqual(result.summary["populations"]["p"]["cells"], [8])
        self.assert_close(result.column("m"), 1 / (1 + 99 * np.exp(-result.column("time"))), 2e-5)

    def test_wealth_with_a_fat_tail(self):
        """By a script of upwind differences on geometric grids, extrapolated."""
        text = "lower = -0.3\nupper = 1000\nboundary = constrain\nstationary = true\n"
        for name, other, income in (("low", "high", 0.03), ("high", "low", 0.09)):
            text += (
                f"[population.{name}]\ninitial = 1\nmass = 0.5\nswitch.{other} = 0.5\n"
                "control.c.lower = 0\ncontrol.k.lower = 0\ncontrol.k.upper = x + 0.3\n"
                f"drift.x = {income} + 0.041 * x + 0.01 * k - c\n"
                "volatility.x.1 = sqrt(0.875e-4 / 0.009) * k\nrunning-cost = 1 / c\n"
                f"discount = 0.05\n[moment.{name}_wealth]\npopulation = {name}\nof = x\n"
                "normalise = false\n"
            )
        self.assert_close(sum(self.run_case(text).summary["moments"].values()), 2.322, 0.011)


class SidesWithoutEnd(Scales):
    def test_a_call_option(self):
        result = self.expect(CALL, BLACK_SCHOLES, 2e-3)
        self.assertIn(f"as far as x = {result.field('p/x')[-1]:g}", result.output)

    def test_a_wall_that_was_never_stated_gets_a_notice(self):
        text = CALL.replace("inf", "300")
        self.assertIn("give upper = inf", " ".join(self.run_case(text).summary["notices"]))
        self.assertNotIn("upper = inf", self.run_case(text, "--boundary", "reflect").output)

    def test_a_plane(self):
        keys = "initial-point = 1 0\ndrift.x = 3\ndiffusion = 1"
        self.expect(case(("-inf -inf", "inf inf", 2), keys, "x^2 + y^2"), 49 + 8, 0.01)

    def test_a_deeper_well_far_beyond_the_initial_data(self):
        """By quadrature of Boltzmann's density."""
        keys = "initial = exp(-((x + 0.26) / 0.01)^2)\ndiffusion = 1\n"
        keys += "potential = 20 * ((x / 0.26)^2 - 1)^2 - 2 * x / 0.26"
        self.expect(case(("-inf", "inf", None), keys, "x"), 0.25116, 1e-3)

    def test_a_light_mode_that_rules_a_moment(self):
        keys = "initial = exp(-x^2)\ndiffusion = 1\n"
        keys += "potential = -log(exp(-x^2 / 2) + 1e-4 * exp(-(x - 100)^2 / 200))"
        self.expect(case(("-inf", "inf", None), keys, "x^2"), (1 + 10.1) / 1.001, 1e-3)

    def test_a_distant_reward(self):
        """By a script of policy iteration."""
        keys = "initial = exp(-x^2)\ndiffusion = 0.5\ndiscount = 0.05\n"
        keys += "running-cost = 0.001 * x^2 - exp(-x^2) - 3 * exp(-(x - 20)^2 / 4)"
        self.expect(case((0, "inf", None), keys, "x"), 19.962, 1e-3)

    def test_ripples_without_end_do_not_set_the_wall(self):
        keys = "initial = exp(-x^2)\ndiffusion = 1\npotential = x^2 / 2 + 2 * cos(3 * x)"
        x = np.linspace(-10, 10, 2001)
        right = np.average(x**2, weights=np.exp(-(x**2) / 2 - 2 * np.cos(3 * x)))
        result = self.expect(case(("-inf", "inf", None), keys, "x^2"), right, 1e-3)
        self.assertLess(result.field("p/x")[-1], 100)

    def test_mass_that_escapes_for_ever_is_no_steady_state(self):
        text = case((0, "inf", None), "initial = exp(-x)\ndrift.x = 1\ndiffusion = 1")
        self.assertIn("may escape for ever", self.run_case(text, code=3).output)

    def test_a_restart_on_other_ranks_goes_further(self):
        self.run_case(CALL, "--end-time", 1, output="parts")
        result = self.run_case(CALL, "--restart", output="parts", ranks=2)
        self.assert_close(result.summary["moments"]["m"] / BLACK_SCHOLES, 1, 2e-3)

    def test_what_is_refused(self):
        for message, text, flags in (
            ("give both sides a number", CALL, ("--boundary", "periodic")),
            ("whose wall it places", CALL, ("--estimate-error", "false")),
            ("spacing", CALL, ("--spacing", 1)),
            ("has no finite mass", CALL.replace("initial-point", "initial"), ()),
        ):
            self.refused(message, "run", self.write("case.ini", text), *flags)


class Budget(Scales):
    def test_it_bounds_the_refinement(self):
        text = case((-1, 1, 1), "initial = abs(x) < 0.1\ndrift.x = sin(3 * x)\ndiffusion = 1e-3")
        short = self.run_case(text, "--accuracy", 1e-5, "--budget", "0.001s", code=3)
        self.assertIn("--budget", short.output)
        whole = self.run_case(text, "--accuracy", 1e-5)
        self.assertGreater(len(whole.field("p/x")), len(short.field("p/x")))
        self.refused("budget", "run", self.write("case.ini", text), "--budget", -1)


if __name__ == "__main__":
    main()
