"""Drifts, noises and control costs that jump between two nodes."""

import numpy as np
from support import ProgramTest, main

PLACES = (0.1234, 0.1301, 0.1371)
FINE = np.linspace(-1, 1, 10**6 + 1)


def steady_averages(cells, drift, diffusion, ito):
    """The density without a flux, averaged over the cell of each node."""
    x = (FINE[1:] + FINE[:-1]) / 2
    density = np.exp(np.cumsum(drift(x) / diffusion(x)) * (x[1] - x[0]))
    below = np.cumsum(np.append(0, density / diffusion(x) if ito else density))
    faces = np.clip(-1 + (np.arange(cells + 2) - 0.5) * 2 / cells, -1, 1)
    return np.diff(np.interp(faces, FINE, below / below[-1])) / np.diff(faces)


class Interfaces(ProgramTest):
    def run_case(self, text, *flags, **options):
        return self.solve("run", self.write("case.ini", text.replace("|", "\n")), *flags, **options)

    def assert_second_order(self, keys, drifts, diffusions, ito=True):
        """Wherever the jump lies, the error is within the square of the spacing over a layer."""
        layer = min(d / abs(b) for b, d in zip(drifts, diffusions, strict=True))
        for place in PLACES:
            for cells in (100, 800):
                text = f"lower = -1|upper = 1|stationary = true|[parameters]|a = {place}|"
                text += f"[population.p]|initial = 1|{keys}"
                result = self.run_case(text, "--cells", cells, "--estimate-error", "false")
                exact = steady_averages(
                    cells,
                    lambda x, a=place: np.where(x < a, *drifts),
                    lambda x, a=place: np.where(x < a, *diffusions),
                    ito,
                )
                error = np.abs(result.field("p/density") - exact).sum() * 2 / cells
                self.assertLess(error, 0.3 * (2 / cells / layer) ** 2, (place, cells))

    def test_dry_friction(self):
        self.assert_second_order("drift.x = -sign(x - a)|diffusion = 0.2", (1, -1), (0.2, 0.2))

    def test_the_accuracy_is_met_where_both_grids_err_alike(self):
        text = "lower = -1|upper = 1|stationary = true|grid = uniform|[population.p]|initial = 1|"
        for place in (0.14, 0.1475, 0.149, 0.15):
            result = self.run_case(text + f"drift.x = -12 * sign(x - {place})|diffusion = 1")
            density = result.field("p/density")
            cells = len(density) - 1
            exact = steady_averages(
                cells, lambda x, a=place: -12 * np.sign(x - a), np.ones_like, True
            )
            self.assertEqual(result.summary["warnings"], [])
            self.assertLess(np.abs(density - exact).sum() * 2 / cells, 1e-3)

    def test_a_diffusion(self):
        keys = "drift.x = 0.3|diffusion = x < a ? 0.1 : 1"
        self.assert_second_order(keys, (0.3, 0.3), (0.1, 1))

    def test_a_drift_and_two_noises_together(self):
        keys = "drift.x = x < a ? 0.5 : -1|volatility.x.1 = x < a ? -0.2 : -1|diffusion = 0.08"
        self.assert_second_order(keys, (0.5, -1), (0.1, 0.58))

    def test_a_diffusion_beside_a_diffusivity(self):
        keys = "drift.x = 0.3|diffusivity = 0.05|diffusion = x < a ? 0.05 : 0.95"
        self.assert_second_order(keys, (0.3, 0.3), (0.1, 1))

    def test_a_threshold_that_is_a_moment(self):
        keys = "drift.x = x < b ? 0.5 : -1|diffusion = x < b ? 0.1 : 1|"
        keys += "[moment.b]|population = p|of = a|normalise = true"
        self.assert_second_order(keys, (0.5, -1), (0.1, 1))

    def test_noises_that_change_places_stay_independent(self):
        text = (
            "lower = -2 -2|upper = 2 2|end-time = 0.2|[moment.xy]|population = p|of = x * y|"
            "[population.p]|initial = exp(-50 * (x^2 + y^2))|volatility.x.1 = x < y|"
            "volatility.x.2 = x >= y|volatility.y.1 = x >= y|volatility.y.2 = x < y"
        )
        self.assert_close(self.run_case(text).summary["moments"]["xy"], 0, 1e-8)

    def test_a_drift_and_a_diffusivity_together(self):
        keys = "drift.x = x < a ? 0.5 : -1|diffusivity = x < a ? 0.1 : 1"
        self.assert_second_order(keys, (0.5, -1), (0.1, 1), ito=False)

    def test_a_drift_and_a_slight_jump_in_a_diffusivity(self):
        keys = "drift.x = x < a ? 0.5 : -1|diffusivity = x < a ? 1 : 0.92"
        self.assert_second_order(keys, (0.5, -1), (1, 0.92), ito=False)

    def test_a_slight_jump_in_a_diffusivity_leaves_the_other_averages(self):
        keys = "drift.x = x < a ? 0.5 : -1|diffusion = x < a ? 0.1 : 1|"
        keys += "diffusivity = x < a ? 1e-8 : 0.98e-8"
        self.assert_second_order(keys, (0.5, -1), (0.1, 1))

    def test_a_jump_on_a_slope_and_a_cusp_in_a_diffusivity(self):
        # The flux between the densities 1 and 0 is the inverse of the resistance.
        text = (
            "lower = 0|upper = 1|stationary = true|cells = 200|estimate-error = false|"
            "[exit.in]|where = x <= 0|density = 1|[exit.out]|where = x >= 1|"
            "[population.p]|initial = 1|diffusivity = "
        )
        knee = np.exp(-0.3012)
        for formula, resistance, tolerance in (
            ("exp(x) * (x < 0.3012 ? 1 : 0.98)", 1 - knee + (knee - np.exp(-1)) / 0.98, 1e-5),
            ("sqrt(abs(x - 0.3)) + 1e-9", 2 * (0.3**0.5 + 0.7**0.5), 3e-3),
        ):
            flux = self.run_case(text + formula).summary["populations"]["p"]["exits"]["out"]
            self.assert_close(flux * resistance, 1, tolerance)

    def test_a_drift_and_a_noise_that_jump_apart_within_one_cell(self):
        # The strong drift meets the weak noise on a sliver, which tilts the density by 8%.
        for key in ("diffusion", "diffusivity"):
            text = (
                "lower = -1|upper = 1|stationary = true|[population.p]|initial = 1|"
                f"drift.x = x < 0.1238 ? -2 : 0|{key} = x < 0.1234 ? 1 : 0.01"
            )
            result = self.run_case(text)
            density = result.field("p/density")
            cells = len(density) - 1
            exact = steady_averages(
                cells,
                lambda x: np.where(x < 0.1238, -2, 0),
                lambda x: np.where(x < 0.1234, 1, 0.01),
                key == "diffusion",
            )
            self.assertEqual(result.summary["warnings"], [])
            self.assertLess(np.abs(density - exact).sum() * 2 / cells, 1e-3)

    def test_a_diffusivity_beside_a_diffusion(self):
        keys = "drift.x = 0.3|diffusion = 0.099|diffusivity = x < a ? 0.001 : 0.901"
        self.assert_second_order(keys, (0.3, 0.3), (0.1, 1), ito=False)

    def test_a_diffusivity_that_changes_in_time(self):
        # A factor whose mean is 1 only changes the clock.
        text = "lower = 0|upper = 1|boundary.x.upper = absorb|[population.p]|initial = 1 - x|"
        text += "diffusivity = (x < 0.5201 ? 1 : 0.5)"
        plain, pulsing = (
            self.run_case(text + factor).summary["populations"]["p"]["mass"]
            for factor in ("", " * (1 + 0.5 * cos(2 * pi * t))")
        )
        self.assert_close(pulsing / plain, 1, 5e-5)

    def test_a_market_that_places_a_jump_in_a_diffusivity(self):
        text = (
            "lower = -1|upper = 1|stationary = true|[price.a]|guess = 0|clears = m - 0.2|"
            "[moment.m]|population = p|of = x|"
            "[population.p]|initial = 1|drift.x = 0.3|diffusivity = x < a ? 0.2 : 1"
        )
        place = self.run_case(text).summary["prices"]["a"]
        density = np.exp(0.3 * (FINE - place) / np.where(place > FINE, 0.2, 1))
        self.assert_close(np.average(FINE, weights=density), 0.2, 2e-5)

    def test_layers_side_by_side(self):
        # They have the same profile from the density 1 to 0, so each carries its own flux.
        text = (
            "lower = 0 0|upper = 1 1|stationary = true|[exit.in]|where = x <= 0|density = 1|"
            "[exit.out]|where = x >= 1|[definitions]|K = y < 0.3012 ? 1 : 0.01|"
            "[population.p]|initial = 1|diffusivity = K|drift.x = 2 * K|diffusion = 1e-9 * (1 + y)"
        )
        exact = (0.3012 + 0.6988 * 0.01) * 2 / (1 - np.exp(-2))
        for ranks in (1, 4):
            summary = self.run_case(text, ranks=ranks).summary
            self.assertEqual(summary["warnings"], [])
            self.assert_close(summary["populations"]["p"]["exits"]["out"] / exact, 1, 1e-5)

    def test_layers_in_a_ring_whose_ranks_meet_at_the_jumps(self):
        text = (
            "lower = 0|upper = 1|boundary = periodic|cells = 100|estimate-error = false|"
            "end-time = 0.1|[population.p]|initial = 1 + sin(2 * pi * x)|"
            "diffusivity = (abs(x - 0.747) < 0.25 ? 0.95 : 1) * (1 + t)"
        )
        self.assert_same(*(self.run_case(text, ranks=ranks) for ranks in (1, 2)), 1e-10)

    def test_a_thin_slow_layer_in_si_units(self):
        # The mean time to diffuse from a wall to an exit is the integral of (L - x) / D.
        text = (
            "lower = 0|upper = 1e-3|boundary.x.upper = absorb|end-time = 2e4|"
            "[moment.stay]|population = p|of = 1|over = past|[population.p]|initial-point = 0|"
            "diffusion = abs(x - 4.13e-4) < 1.1e-5 ? 2e-11 : 1e-9"
        )
        exact = 1e-6 / 2 / 1e-9 + 2.2e-5 * (1e-3 - 4.13e-4) * (1 / 2e-11 - 1 / 1e-9)
        result = self.run_case(text)
        self.assertEqual(result.summary["warnings"], [])
        self.assert_close(result.summary["moments"]["stay"] / exact, 1, 1e-3)

    def test_a_slanted_interface_on_several_ranks(self):
        # From the interface, the chances of its two sides are inverse to their volatilities.
        text = (
            "lower = -1 -1|upper = 1 1|end-time = 0.1|[definitions]|slow = x + 0.4 * y < 0|"
            "[moment.part]|population = p|of = slow|"
            "[population.p]|initial-point = 0 0|diffusion = slow ? 0.09 : 0.36"
        )
        results = [self.run_case(text, ranks=ranks) for ranks in (1, 3)]
        self.assertEqual(results[0].summary["warnings"], [])
        self.assert_close(results[0].summary["moments"]["part"], 2 / 3, 2e-3)
        self.assert_same(*results, 1e-6)

    def test_the_estimate_covers_the_flux_past_a_disc(self):
        # Rayleigh's conductivity of a square array of cylinders.
        text = (
            "lower = -1 -1|upper = 1 1|stationary = true|[exit.in]|where = x <= -1|density = 1|"
            "[exit.out]|where = x >= 1|[population.p]|initial = 1|"
            "diffusivity = x^2 + y^2 < {} ? {} : 1"
        )
        # In the second, both grids err alike.
        for square, inner, cells, ranks in (
            (0.36, 1e-3, 100, 1),
            (0.2, 1e-3, 80, 3),
            (0.25, 0.1, 30, 1),
        ):
            filled = np.pi * square / 4
            contrast = (inner - 1) / (inner + 1) * filled
            exact = 1 + 2 * contrast / (1 - contrast - 0.305827 * (contrast * filled) ** 2)
            result = self.run_case(text.format(square, inner), "--cells", cells, ranks=ranks)
            found = result.summary["populations"]["p"]
            error = abs(found["exits"]["out"] / exact - 1)
            self.assertLess(error, found["error_estimate"])
            self.assertLess(found["error_estimate"], 3 * error)

    def test_a_control_cost(self):
        # On the finer grid the jump lies on a face, where nothing is averaged.
        text = (
            "lower = -1|upper = 1|step = 0.02|estimate-error = false|[population.p]|"
            "initial = exp(-20 * (x + 0.2)^2)|diffusion = 0.05|terminal-cost = -x|"
            "control-cost = x < 0.123 ? 1 : 5"
        )
        coarse, fine = (self.run_case(text, "--cells", cells).summary for cells in (200, 1000))
        self.assert_close(
            coarse["populations"]["p"]["cost"], fine["populations"]["p"]["cost"], 1e-4
        )

    def test_players_who_cross_a_jump_in_a_diffusivity(self):
        # On the finer grid the jump lies on a node, so each face is within one layer.
        text = (
            "lower = -1|upper = 1|step = 0.02|estimate-error = false|[population.p]|"
            "initial = exp(-20 * (x + 0.3)^2)|terminal-cost = -x|"
            "diffusivity = x < 0.124 ? 0.3 : 0.05"
        )
        coarse, fine = (self.run_case(text, "--cells", cells) for cells in (200, 1000))
        self.assert_close(coarse.series("p", "mean_x")[-1], fine.series("p", "mean_x")[-1], 5e-4)

    def test_a_game_whose_noise_reads_the_density_on_several_ranks(self):
        text = (
            "lower = -1|upper = 1|accuracy = 0.005|[population.p]|initial = 1|running-cost = x|"
            "diffusion = 0.05 * (1 + p)|drift.x = -0.5 * sign(x - 0.149)"
        )
        results = [self.run_case(text, ranks=ranks) for ranks in (1, 2)]
        self.assertEqual(results[0].summary["warnings"], [])
        self.assert_same(*results, 1e-6)

    def test_a_miss_does_not_hand_a_noise_that_jumps_to_remap(self):
        text = (
            "lower = 0|upper = 1|boundary = periodic|cells = 100|[population.p]|drift.x = 1|"
            "initial = exp(-200 * (x - 0.3)^2)|diffusion = abs(x - 0.6) < 0.1 ? 6e-4 : 1e-3"
        )
        result = self.run_case(text)
        self.assertIn("misses the accuracy", result.summary["warnings"][0])
        self.assertEqual(result.summary["scheme"], "finite-volume")


if __name__ == "__main__":
    main()
