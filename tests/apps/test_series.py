"""The numbers that a user reads off series.csv, run with no flags."""

import math

import numpy as np
from support import ProgramTest, main

AT_REST = "initial = exp(-x^2 / 2)|drift.x = -x|diffusion = 1"
LINE = "lower = -6|upper = 6"


def above(deviations):
    return math.erfc(deviations / math.sqrt(2)) / 2


def case(top, keys, **moments):
    """Keys are parted by bars."""
    sections = "".join(f"[moment.{name}]|population = p|of = {of}|" for name, of in moments.items())
    return f"{top}|[population.p]|{keys}|{sections}".replace("|", "\n")


class Series(ProgramTest):
    def run_case(self, text, *flags, **options):
        return self.solve("run", self.write("case.ini", text), *flags, **options)

    def sound(self, text, *flags, **options):
        result = self.run_case(text, *flags, **options)
        self.assertEqual(result.summary["warnings"], [])
        return result

    def assert_part(self, result, name, exact, tolerance):
        self.assert_close(result.summary["moments"][name] / exact, 1, tolerance)


class Thresholds(Series):
    def test_a_threshold_on_a_node(self):
        result = self.sound(case("lower = -5|upper = 5", AT_REST, open="x > 1", closed="x >= 1"))
        for name in ("open", "closed"):
            self.assert_part(result, name, above(1), 1e-3)

    def test_thresholds_in_a_plane_on_several_ranks(self):
        keys = "initial = exp(-(x^2 + y^2) / 2)|drift.x = -x|drift.y = -y|diffusion = 1"
        moments = {"side": "y > 0.5", "slant": "3 * x + 4 * y > 5", "disc": "x^2 + y^2 < 1"}
        text = case("lower = -6 -6|upper = 6 6", keys, **moments)
        one, three = self.sound(text), self.sound(text, ranks=3)
        exact = {"side": above(0.5), "slant": above(1), "disc": 1 - math.exp(-0.5)}
        for name, value in exact.items():
            self.assert_part(one, name, value, 5e-3)
            self.assert_part(three, name, one.summary["moments"][name], 1e-10)

    def test_a_threshold_that_moves(self):
        result = self.sound(case(LINE, AT_REST, tail="x > t"))
        self.assert_close(result.column("tail"), [above(t) for t in result.column("time")], 3e-4)

    def test_a_window_between_two_nodes(self):
        result = self.sound(case(LINE, AT_REST, window="abs(x - 0.014) < 0.004"))
        self.assert_part(result, "window", above(0.01) - above(0.018), 1e-3)

    def test_a_far_tail_is_held_to_the_accuracy(self):
        # The variance of an Ornstein-Uhlenbeck process.
        keys = "initial = exp(-x^2 / 0.2)|drift.x = -x|diffusion = 0.8"
        result = self.sound(case("lower = -8|upper = 8", keys, tail="x > 3.03"))
        self.assert_part(result, "tail", above(3.03 / math.sqrt(0.8 - 0.7 * math.exp(-2))), 1e-3)

    def test_a_tail_that_is_too_rare_is_announced(self):
        result = self.sound(case("lower = -9|upper = 9", AT_REST, tail="x > 7", mean="x"))
        self.assertIn("The moment tail rests on less than 1e-06 of the mass", result.output)
        self.assertNotIn("moment mean rests", result.output)

    def test_the_mean_of_the_last_few_is_announced_and_not_chased(self):
        top = "lower = 0|upper = 10|end-time = 40|boundary.x.upper = absorb"
        keys = "initial = exp(-(x - 3)^2)|drift.x = 1|diffusion = 0.05"
        result = self.sound(case(top, keys, mean="x|normalise = true"))
        self.assertIn("The moment mean rests on less than 1e-06 of the mass", result.output)

    def test_a_grid_that_is_too_coarse_for_a_moment_is_reported(self):
        result = self.run_case(case(LINE + "|cells = 200", AT_REST, tail="x > 4"))
        self.assertRegex(result.summary["warnings"][0], "in the moment tail, which misses")

    def test_a_price_that_sets_a_threshold(self):
        # Those whose x is above the price buy a supply of 0.2.
        text = case(LINE + "|stationary = true", AT_REST, buyers="x > cost")
        result = self.sound(text + "[price.cost]\nguess = 0.3\nclears = buyers - 0.2\n")
        self.assert_close(above(result.summary["prices"]["cost"]), 0.2, 2e-4)

    def test_those_who_stop_on_a_threshold_count_in_full(self):
        # By reflection, twice those who would be beyond it.
        keys = "initial-point = 1.4|volatility.x.1 = 0.3 * (x > 1)"
        result = self.run_case(case("lower = 0|upper = 4|cells = 800", keys, failed="x <= 1"))
        self.assert_part(result, "failed", 2 * above(0.4 / 0.3), 1e-3)

    def test_a_point_mass_on_a_threshold_has_the_rate_there(self):
        keys = "initial-point = 3 5|volatility.x.1 = 0.3|death-rate = 0.5 * (y >= 5)"
        result = self.run_case(case("lower = 0 0|upper = 10 10|cells = 20", keys, left="y >= 5"))
        self.assert_part(result, "left", math.exp(-0.5), 1e-3)

    def test_moments_of_moments_may_cancel(self):
        moments = {"m": "x", "right": "x > 0", "margin": "2 * right - 1", "square": "m^2"}
        result = self.sound(case(LINE, AT_REST, **moments, way="m|over = past", both="x * m"))
        self.assertNotIn("Solving again", result.output)

    def test_a_zone_of_deaths_is_of_second_order(self):
        # The slowest mode is cos(k x) outside the zone and a cosh within it, with equal slopes.
        rates = np.linspace(0.01, 4.9, 10**6)
        k, q = np.sqrt(rates), np.sqrt(5 - rates)
        exact = rates[np.argmin(np.abs(k * np.tan(0.4 * k) - q * np.tanh(0.6 * q)))]
        keys = "initial = 1|diffusion = 1|death-rate = 5 * (x > 0.4)"
        result = self.sound(case("lower = 0|upper = 1|stationary = true", keys))
        self.assert_close(result.summary["populations"]["p"]["decay_rate"] / exact, 1, 3e-5)


class Integrals(Series):
    def test_a_payment_that_starts_on_a_switch(self):
        for start in ("t >= 50", "t > 50"):
            for flags in ((), ("--scheme=remap",), ("--step=0.7",)):
                with self.subTest(start=start, flags=flags):
                    moments = {"paid": f"({start}) * exp(50 - t)|over = past"}
                    text = case(LINE + "|end-time = 100", AT_REST, **moments)
                    self.assert_part(self.run_case(text, *flags), "paid", 1, 1e-5)

    def test_a_switch_within_another_moment(self):
        text = case(
            LINE + "|end-time = 240",
            AT_REST,
            dose="2 * (t >= 24 and t < 25)",
            given="dose|over = past",
        )
        self.assert_part(self.sound(text), "given", 2, 1e-9)

    def test_a_discount_that_is_short_beside_the_steps_in_any_unit(self):
        for unit in (1, 1e-9, 3e7):
            keys = f"initial = exp(-x^2 / 2)|drift.x = -x / {unit}|diffusion = 1 / {unit}"
            worth = f"x^2 * exp(-0.5 * t / {unit})|over = past"
            result = self.sound(case(f"{LINE}|end-time = 1000 * {unit}", keys, worth=worth))
            self.assert_part(result, "worth", 2 * unit, 1e-3)

    def test_the_heat_of_a_quench(self):
        # The energy k x^2 / 2 is 1 just after the stiffness doubles, and relaxes to 1 / 2.
        top = LINE + "|end-time = 100|[definitions]|k = t < 50 ? 1 : 2"
        keys = "initial = exp(-x^2 / 2)|drift.x = -k * x|diffusion = 1"
        result = self.sound(case(top, keys, heat="k - k^2 * x^2|over = past"))
        self.assert_part(result, "heat", -0.5, 3e-3)

    def test_integral_feedback_on_several_ranks(self):
        # The mean obeys m'' + m' + m = 1 from time 50 on.
        keys = "initial = exp(-x^2 / 2)|drift.x = pull - x|diffusion = 1"
        text = case(LINE + "|end-time = 100", keys, mean="x", pull="(t >= 50) - x|over = past")
        result = self.sound(text, ranks=2)
        since, turn = np.maximum(result.column("time") - 50, 0), math.sqrt(0.75)
        swing = np.cos(turn * since) + np.sin(turn * since) / (2 * turn)
        self.assert_close(result.column("mean"), 1 - np.exp(-since / 2) * swing, 2e-3)

    def test_an_integral_over_the_horizon_by_either_solver(self):
        keys = "initial = exp(-x^2 / 2)|drift.x = dose - x|diffusion = 1"
        text = case(LINE + "|end-time = 10", keys, dose="t > 3.37 and t < 4|over = all")
        for flags in ((), ("--solver=newton", "--scheme=finite-volume")):
            self.assert_part(self.run_case(text, *flags), "dose", 0.63, 1e-5)


class BetweenSnapshots(Series):
    def test_a_stimulus(self):
        keys = (
            "initial = exp(-x^2 / 2)|drift.x = -x + 3 * (t > 42 and t < 44)"
            "|diffusion = t > 41 and t < 45 ? 0.05 : 1"
        )
        text = case("lower = -6|upper = 8|end-time = 100", keys, mean="x", spread="(x - mean)^2")
        result = self.sound(text)
        spread = np.interp(44, result.column("time"), result.column("spread"))
        self.assert_close(spread, 0.05 + 0.95 * math.exp(-6), 1e-3)

    def test_a_breakthrough_curve_on_a_long_horizon(self):
        top = "lower = 0|upper = 100|end-time = 3650|boundary.x.upper = absorb"
        result = self.sound(
            case(top, "initial = exp(-(x - 10)^2 / 2)|drift.x = 1|diffusion = 0.05")
        )
        # The inverse Gaussian, averaged over the start.
        time = result.column("time")[1:, None]
        way = np.linspace(84, 96, 241)
        passage = way / np.sqrt(0.2 * np.pi * time**3) * np.exp(-((way - time) ** 2) / (0.2 * time))
        exact = np.average(passage, axis=1, weights=np.exp(-((way - 90) ** 2) / 2))
        rate = result.column("p.x.upper.rate")[1:]
        self.assertLess(np.trapz(np.abs(rate - exact), time[:, 0]), 1e-3)
        self.assert_close(rate, exact, 5e-3 * exact.max())


class Slips(Series):
    def test_what_is_seldom_meant_is_pointed_out(self):
        for of, message in (
            ("x|at = -1", "always looks at time 0; for a delay, write at = t - 1"),
            ("(t == 1) * x", "holds for no length of time"),
            ("x * p", "counts p twice"),
        ):
            self.assertIn(
                message, self.run_case(case(LINE, AT_REST, m=of), "--end-time=0.1").output
            )

    def test_what_is_meant_is_not(self):
        text = case(LINE, AT_REST, a="x|at = 0", b="t == 0 ? 1 : sin(t) / t", c="p", d="p * p")
        self.assertNotIn("twice", self.sound(text).output)


if __name__ == "__main__":
    main()
