"""Problems that are easy to get wrong, run with no flags."""

import math
import unittest

import numpy as np
from support import MAY_MISS, SANITIZED, ProgramTest, main


def case(top, keys):
    """Keys are parted by bars."""
    return f"{top}|[population.p]|{keys}|".replace("|", "\n")


WIDE = "lower = -3|upper = 3|end-time = 2"
UNIT = "lower = 0|upper = 1"
WALKER = "initial-point = 0|volatility.x.1 = 0.3"
LAYERS = "lower = -1|upper = 1|end-time = 20"
OBLIQUE = (
    "initial = exp(-8 * (x^2 + y^2))|volatility.x.1 = 0.5|volatility.y.1 = 0.4|volatility.y.2 = 0.3"
)


class Defaults(ProgramTest):
    def run_case(self, top, keys, *flags, warns=None, code=0):
        result = self.solve("run", self.write("case.ini", case(top, keys)), *flags, code=code)
        warnings = result.summary["warnings"]
        if warns is None:
            self.assertEqual(warnings, [])
            self.assertIn("estimated error", result.output)
        elif warns:
            self.assertRegex(" ".join(warnings), warns)
            self.assertRegex(result.output, warns)
        self.assertGreaterEqual(result.series("p", "minimum").min(), 0)
        mass = result.series("p", "mass")
        self.assert_close((mass + result.series("p", "absorbed")) / mass[0], 1, 1e-12)
        return result

    def mass_below_zero(self, result):
        x, density = result.field("p/x"), result.field("p/density")
        return np.trapz(density * np.heaviside(-x.round(12), 0.5), x)

    def test_a_drift_that_swings_a_hundred_times(self):
        result = self.run_case(WIDE, WALKER + "|drift.x = 2 * cos(2 * pi * 50 * t)")
        exact = np.sin(100 * np.pi * result.series("p", "time")) / (50 * np.pi)
        self.assert_close(result.series("p", "mean_x"), exact, 3e-4)

    def test_pulses_of_any_length_move_the_mean_by_their_area(self):
        for pulse in (
            "t >= 0.25 && t < 0.3 ? 10 : 0",
            "t >= 0.25 && t < 0.25005 ? 1e4 : 0",
            "(abs(t - 1.1) < 1e-8) * 0.25e8",
            "mod(t, 0.4) < 1e-6 ? 1e5 : 0",
            "0.5e6 / sqrt(pi) * exp(-((t - 0.7) / 1e-6)^2)",
        ):
            with self.subTest(pulse):
                result = self.run_case(WIDE, f"{WALKER}|drift.x = {pulse}")
                self.assert_close(result.series("p", "mean_x")[-1], 0.5, 1e-3)

    def test_a_step_that_passes_over_a_pulse_is_reported(self):
        keys = WALKER + "|drift.x = t >= 0.25 && t < 0.251 ? 500 : 0"
        self.run_case(WIDE + "|step = 0.02", keys, warns="misses the accuracy.* step")

    def test_a_flow_that_starts_late(self):
        result = self.run_case(
            UNIT + "|end-time = 5|boundary = periodic",
            "initial = exp(-200 * (x - 0.3)^2)|drift.x = t > 0.01 ? 1 : 0",
        )
        exact = np.exp(-200 * (result.field("p/x") - 0.29) ** 2) * math.sqrt(200 / math.pi)
        self.assertLess(np.abs(result.field("p/density") - exact).mean(), 1e-3)

    def test_a_bridge_with_a_pole_at_the_end(self):
        # The variance of a Brownian bridge is t (1 - t).
        keys = "initial-point = 0|drift.x = -x / (1 - t)|volatility.x.1 = 1"
        result = self.run_case("lower = -3|upper = 3|cells = 200|step = 0.002", keys, warns="")
        self.assert_close(result.at("p", "variance", 0.5), 0.25, 1e-3)

    def test_a_pole_that_only_a_finer_grid_meets_loses_nothing(self):
        keys = WALKER + "|drift.x = abs(abs(x) - 2.985) < 0.012 ? sqrt(-1) : 0"
        result = self.run_case(
            WIDE + "|accuracy = 1e-5", keys, warns="more accurate solve failed", code=3
        )
        self.assert_close(result.series("p", "variance")[-1], 0.18, 1e-3)

    def test_a_long_horizon(self):
        result = self.run_case(
            "lower = -5|upper = 5|end-time = 1e4",
            "initial = exp(-x^2 / 2)|drift.x = -x|diffusion = 1",
        )
        self.assert_close(result.series("p", "variance"), 1, 1e-3)

    def test_escape_over_a_barrier(self):
        # The rate is from the integral for the mean first-passage time.
        result = self.run_case(
            "lower = -2|upper = 2|end-time = 1e4",
            "initial-point = -1|potential = x^4 - 2 * x^2|diffusion = 0.1",
        )
        self.assert_close(1 - self.mass_below_zero(result), 0.2716, 1e-3)

    @unittest.skipIf(SANITIZED, "it takes too long")
    def test_a_last_run_may_take_longer_to_meet_the_accuracy(self):
        # Kimura's chance that one mutant takes over, with N = 1000 and s = 0.005.
        result = self.run_case(
            UNIT + "|end-time = 2e4|boundary = absorb",
            "initial-point = 5e-4|drift.x = 0.005 * x * (1 - x)|diffusion = x * (1 - x) / 4000",
        )
        fixed = float(result.table("series.csv")[-1]["p.x.upper"])
        self.assert_close(fixed, math.expm1(-0.01) / math.expm1(-20), 1e-5)

    def test_settling_on_a_floor(self):
        result = self.run_case(UNIT + "|end-time = 100", "initial = 1|drift.x = -1|diffusion = 0.1")
        half = result.field("p/x")[1] / 2
        exact = math.expm1(-10 * half) / math.expm1(-10) / half
        self.assert_close(result.field("p/density")[0], exact, 0.005)

    def test_noise_that_vanishes_keeps_the_mean(self):
        genes = (UNIT + "|end-time = 10", "initial-point = 0.1|diffusion = x * (1 - x) / 2")
        result = self.run_case(*genes)
        self.assert_close(result.series("p", "mean_x"), 0.1, 1e-10)
        self.assert_close(
            result.field("p/density")[-1] * np.diff(result.field("p/x"))[-1] / 2, 0.1, 1e-4
        )
        self.run_case(*genes, "--scheme", "remap", "--cells", 100, warns="converge to the Ito")
        result = self.run_case(
            UNIT, "initial-point = 0.04|drift.x = 0.04 - x|volatility.x.1 = 0.5 * sqrt(x)"
        )
        self.assert_close(result.series("p", "mean_x"), 0.04, 2e-5)

    def test_layers_by_ito_and_by_fick(self):
        for key, share in (("diffusion", 1 / 11), ("diffusivity", 1 / 2)):
            keys = f"initial = 1|{key} = x < 0 ? 1 : 0.1|[moment.left]|population = p|of = x < 0"
            result = self.run_case(LAYERS, keys)
            self.assert_close(result.summary["moments"]["left"], share, 5e-5)
            # The cell at 0 has half of each layer.
            exact = np.interp(result.field("p/x"), (-1e-6, 1e-6), (share, 1 - share))
            self.assert_close(result.field("p/density"), exact, 5e-5)

    def test_a_smooth_diffusivity_in_every_scheme(self):
        # Legendre's polynomial of degree 2 decays at the rate 6 K.
        keys = "initial = 1 + (3 * x^2 - 1) / 2|diffusivity = 0.1 * (1 - x^2)"
        for scheme, tolerance in (("finite-volume", 1e-4), ("remap", 5e-3), ("markov", 5e-3)):
            box = "lower = -1|upper = 1|cells = 800|step = 0.002"
            result = self.run_case(box, keys, "--scheme", scheme, warns="")
            exact = 1 / 3 + 2 / 15 * math.exp(-0.6)
            self.assert_close(result.series("p", "variance")[-1], exact, tolerance)

    @unittest.skipIf(SANITIZED, "it is long")
    def test_wells_narrower_than_a_default_cell(self):
        # From finite volumes on 32,000 cells in x, and the exact variance in y.
        result = self.run_case(
            "lower = -5 -5|upper = 5 5|boundary = absorb",
            "initial = exp(-(x^2 + y^2) / 0.003)|drift.x = 9 * x - x^3|drift.y = -y"
            "|diffusion = 0.02",
            warns="",
        )
        in_y = 0.02 - 0.0185 * math.exp(-0.6)
        self.assert_close((result.at("p", "variance", 0.3) - in_y) / 0.665, 1, 0.01)

    def test_a_traffic_jam_stays_below_the_density_of_a_standstill(self):
        # The exact density stays between 0.02 and 0.12, and traffic stands still at 0.15.
        path = self.write(
            "jam.ini",
            case(
                "lower = 0|upper = 1000|end-time = 20|boundary = periodic",
                "initial = 0.02 + 0.1 * (abs(x - 500) < 100)|mass = as-given"
                "|drift.x = 30 * (1 - p / 0.15)",
            ),
        )
        result = self.solve("run", path, code=MAY_MISS)
        self.assertIn("remap doubts its own result", result.output)
        self.assertLess(result.series("p", "maximum").max(), 0.15)
        warnings = self.solve("run", path, "--scheme", "remap", code=MAY_MISS).summary["warnings"]
        self.assertIn("into a shock", " ".join(warnings))

    def test_a_smoothed_pressure_feeds_no_ripple(self):
        result = self.run_case(
            UNIT + "|end-time = 15|boundary = periodic",
            "initial = 1 + 0.01 * cos(16 * pi * x)|potential = p|diffusion = 1e-6|smoothing = 0.12",
        )
        k = 16 * math.pi  # The rate is that of the linearised equation.
        rate = k**2 * (1e-6 + math.exp(-((0.12 * k) ** 2) / 2))
        self.assert_close(result.series("p", "maximum")[-1], 1 + 0.01 * math.exp(-15 * rate), 5e-5)

    def test_rings_finer_than_a_mollifier_are_reported(self):
        # Against 600 concentric rings that move by the exact Gaussian, the error is 0.033.
        result = self.run_case(
            "lower = -2 -2|upper = 2 2|cells = 100|end-time = 2",
            "initial = exp(-((x - 0.5)^2 + y^2) / 0.1)|potential = p + (x^2 + y^2) / 2|"
            "smoothing = 0.05",
            warns="misses the accuracy",
        )
        estimate = result.summary["populations"]["p"]["error_estimate"]
        self.assertLess(abs(math.log(estimate / 0.033)), math.log(1.5))

    def test_a_wave_that_both_grids_wear_away_is_reported(self):
        ring = UNIT + "|cells = 100|end-time = 200|boundary = periodic"
        wave = "initial = 1 + 0.2 * cos(40 * pi * x)|drift.x = 1"
        self.run_case(ring, wave, warns="misses the accuracy")
        damped = self.run_case(ring, wave + "|diffusion = 1e-3", "--overwrite")
        self.assert_close(damped.series("p", "maximum")[-1], 1, 1e-6)

    def test_a_membrane_between_two_nodes(self):
        # Its resistance is 10, so it evens out the two sides at the rate 2 / 10.
        top = "lower = -1|upper = 1|end-time = 5"
        keys = "initial = x < 0|diffusivity = x > 0.002 && x < 0.004 ? 2e-4 : 100"
        result = self.run_case(top, keys, warns="")
        self.assert_close(self.mass_below_zero(result), (1 + math.exp(-1)) / 2, 0.002)
        self.run_case(top + "|cells = 200", keys, warns="diffusivity has a feature near x = 0.00")

    def test_a_ripple_whose_period_is_the_spacing(self):
        # By Lifson and Jackson, the diffusion falls by the square of Bessel's I0(1).
        result = self.run_case(
            "lower = -10|upper = 10|end-time = 2",
            "initial = exp(-x^2 / 2)|potential = cos(20 * pi * x)|diffusion = 1",
            warns="",
        )
        self.assert_close(result.series("p", "variance")[-1], 1 + 4 / np.i0(1) ** 2, 0.02)

    def test_a_thin_layer_of_sediment(self):
        result = self.run_case(
            UNIT + "|end-time = 5", "initial = 1|drift.x = -1|diffusion = 1e-3", warns=""
        )
        self.assert_close(result.series("p", "mean_x")[-1], 1e-3, 2e-5)

    def test_steady_wells_in_a_plane_are_balanced_or_reported(self):
        top = "lower = -2 -1|upper = 2 1|cells = 200 40|stationary = true"
        start = "initial = 1|diffusion = 0.025"
        result = self.run_case(top, start + "|potential = (x^2 - 1)^2 + 0.02 * x + y^2", warns="")
        x = np.linspace(-2, 2, 4001)
        weight = np.exp(-40 * ((x * x - 1) ** 2 + 0.02 * x))
        self.assert_close(result.series("p", "mean_x"), x @ weight / weight.sum(), 1e-5)
        drift = "|drift.x = 4 * x * (1 - x^2) - 0.02|drift.y = -2 * y"
        self.run_case(top, start + drift, warns="misses the accuracy")

    def test_oblique_noise_between_walls(self):
        box = "lower = -1 -1|upper = 1 1|end-time = 60"
        closed = self.run_case(box + "|boundary = no-flux", OBLIQUE)
        self.assert_close(closed.field("p/density"), 0.25, 1e-4)
        self.refused("use finite-volume", "run", "case.ini", "--scheme", "remap")
        # Mirrors drive a current, and two schemes that share no code agree on what it does.
        box = "lower = -1 -1|upper = 1 1|end-time = 3|cells = 80"
        one, other = (
            self.run_case(box, OBLIQUE, "--scheme", scheme, warns="")
            for scheme in ("remap", "finite-volume")
        )
        self.assertIn("boundary = no-flux", one.output)
        self.assertLess(4 * np.abs(one.field("p/density") - other.field("p/density")).mean(), 0.03)

    def test_a_blow_up_is_reported_with_its_time_and_place(self):
        self.run_case(
            "lower = -1 -1|upper = 1 1|cells = 48|end-time = 0.05"
            "|[convolution.c]|population = p|kernel = log(r) / (2 * pi)",
            "initial = exp(-10 * (x^2 + y^2))|mass = 60|diffusion = 1|potential = c",
            warns=r"collapsed to the grid scale by t = 0.01\d*, at x = 0, y = 0",
        )

    def test_a_diffusion_of_the_wrong_sign_is_reported(self):
        keys = "initial = exp(-8 * x^2)|potential = -p|diffusion = 0.01"
        self.run_case("lower = -2|upper = 2", keys, warns="does not converge", code=3)

    def test_a_game_with_too_long_a_step_is_reported(self):
        self.run_case(
            "lower = -0.5|upper = 0.5|cells = 30|step = 0.0667",
            "initial = exp(-50 * (x + 0.2)^2)|diffusion = 0.05|running-cost = -0.1 * p"
            "|terminal-cost = (x - 0.25)^2",
            warns="misses the accuracy.*--cells.*--step",
        )

    def test_the_integral_of_the_initial_data_is_printed(self):
        result = self.run_case(WIDE, "initial = exp(-8 * x^2)|diffusion = 0.1")
        self.assertIn(f"initial data is {math.sqrt(math.pi / 8):.6g}", result.output)


class SteadyFlows(ProgramTest):
    """Steady states that sources and inflows keep up."""

    BATH = "[exit.bath]|where = x <= 0|density = "

    def steady(self, top, keys, *flags, **options):
        text = case(f"{UNIT}|stationary = true|{top}", keys)
        return self.solve("run", self.write("case.ini", text), *flags, **options)

    def sound(self, top, keys, *flags, name="p", **options):
        summary = self.steady(top, keys, *flags, **options).summary
        self.assertEqual(summary["warnings"], [])
        return summary["populations"][name]

    def test_the_flux_over_a_barrier(self):
        """It is one over the integral of exp(V), however small."""
        x = np.linspace(0, 1, 100001)
        for height in (10, 40):
            found = self.sound(
                self.BATH + "1|[exit.out]|where = x >= 1",
                f"initial = 0|diffusion = 1|potential = {height} * exp(-2000 * (x - 0.5)^2)",
                ranks=2,
            )
            resistance = np.trapz(np.exp(height * np.exp(-2000 * (x - 0.5) ** 2)), x)
            self.assert_close(found["exits"]["out"] * resistance, 1, 1e-3)

    def barrier_in_2d(self, height):
        """On a strip of unit width."""
        text = case(
            f"lower = 0 0|upper = 1 1|cells = 400 6|stationary = true|{self.BATH}1"
            "|[exit.out]|where = x >= 1",
            f"initial = 0|diffusion = 1|potential = {height} * exp(-200 * (x - 0.5)^2)",
        )
        return self.solve("run", self.write("case.ini", text), ranks=2)

    def test_a_flux_below_the_tolerance_of_the_linear_solver(self):
        x = np.linspace(0, 1, 100001)
        resistance = np.trapz(np.exp(20 * np.exp(-200 * (x - 0.5) ** 2)), x)
        found = self.barrier_in_2d(20).summary["populations"]["p"]
        self.assert_close(found["exits"]["out"] * resistance, 1, 1e-2)

    def test_a_flux_that_is_lost_in_rounding_is_reported(self):
        warnings = " ".join(self.barrier_in_2d(60).summary["warnings"])
        self.assertRegex(warnings, "in what leaves it, which misses|told from rounding")

    def test_an_exit_that_nothing_reaches_is_reported(self):
        top = self.BATH + "1|[exit.out]|where = x >= 1"
        result = self.steady(top, "initial = 0|drift.x = 0.5 - x|death-rate = 1", "--cells=50")
        self.assertIn("no mass reaches the exit out", result.output)

    def test_one_bath_fills_a_deep_well(self):
        found = self.sound(self.BATH + "1", "initial = 0|diffusion = 0.1|drift.x = 2")
        self.assertEqual(found["cells"], [200])
        self.assert_close(found["mass"] * 20 / np.expm1(20), 1, 1e-3)

    def test_equal_baths_exchange_nothing(self):
        found = self.sound(
            self.BATH + "3|[exit.far]|where = x > 0.93|density = 3", "initial = 0|diffusion = 1"
        )
        self.assertEqual(found["cells"], [200])
        self.assert_close(found["mass"], 3 * 0.93, 1e-9)

    def test_a_thin_layer_at_a_bath_is_reported(self):
        keys = "initial = 0|diffusion = 1e-9|death-rate = 10"
        self.assertIn("misses", self.steady(self.BATH + "1", keys, "--cells=200").output)

    def test_a_warning_says_that_it_is_the_flux_that_misses(self):
        keys = "initial = 0|diffusion = 1|potential = 10 * exp(-2000 * (x - 0.5)^2)"
        result = self.steady(self.BATH + "1|[exit.out]|where = x >= 1", keys, "--cells=200")
        self.assertIn("in what leaves it, which misses", result.output)

    def test_units_do_not_matter(self):
        """With k m'' = k (900 m - 900 s), and m = 0 at both ends."""
        for pace, size, initial in ((1e12, 1, 0), (1e-12, 1, 0), (1, 1e-12, 1), (1, 1e12, 1)):
            found = self.sound(
                "boundary = absorb",
                f"initial = {initial}|diffusion = {pace}|death-rate = 900 * {pace}"
                f"|source = 900 * {pace} * {size}",
            )
            self.assert_close(found["mass"] / size, 1 - np.tanh(15) / 15, 1e-3)
            self.assertGreater(found["error_estimate"], 1e-4)

    def test_a_trace_that_another_gives_off(self):
        found = self.sound(
            "boundary.x.lower = absorb|[population.q]|initial = 0|source = 1e-9 * p"
            "|death-rate = 1e4|diffusion = 1",
            "initial = 1|source = 1|death-rate = 1",
            name="q",
        )
        self.assert_close(found["mass"] / 1e-13, 1 - 1 / 100, 1e-3)
        self.assert_close(found["exits"]["x.lower"] / 1e-11, 1, 3e-3)

    def test_a_bath_that_dwarfs_the_initial_mass(self):
        """At the density of the bath nothing drifts, and steering is too dear."""
        for keys in ("drift.x = 1 - p / 1e20", "running-cost = x|control-cost = 1e9|discount = 1"):
            found = self.sound(self.BATH + "1e20", "initial = 1|diffusion = 1|" + keys)
            self.assert_close(found["mass"] / 1e20, 1, 1e-6)

    def test_a_faint_source_without_a_sink_has_none(self):
        keys = "initial = 1|source = 1e-13|diffusion = 0.01|running-cost = x|discount = 1"
        self.assertIn("not converged", self.steady("", keys, code=3).output)

    def test_dying_out_is_announced(self):
        result = self.steady("", "initial = 1|diffusion = 1|source = p * (1 - p)|death-rate = 2")
        self.assertIn("p has died out", result.output)
        self.assert_close(result.summary["populations"]["p"]["mass"], 0, 1e-9)

    def test_a_source_that_is_switched_off_sustains_nobody(self):
        keys = "initial = 1|diffusion = 1|source = births + p * (1 - p)|death-rate = 2"
        self.assertIn("p has died out", self.steady("[parameters]|births = 0", keys).output)


if __name__ == "__main__":
    main()
