"""All that a player can have in finite-volume, against exact solutions and other schemes."""

import math

import numpy as np
from support import ProgramTest, main

LINE = "lower = -3\nupper = 3\n"
PLANE = "lower = -3 -3\nupper = 3 3\ncells = 60\n"
# With a running cost (x - mean)^2 / 2, the value is tanh(1 - t) (x - mean)^2 / 2 and a constant.
HERD = "[population.m]\ninitial = exp(-(x - 0.3)^2 / 0.2)\ndiffusion = 0.1\n"
HERD_COST = math.tanh(1) * 0.1 / 2 + 0.1 * math.log(math.cosh(1))
HERD_VARIANCE = 0.1 / math.cosh(1) ** 2 + 0.2 * math.tanh(1)
MEAN = "[moment.mean]\npopulation = m\nof = x\n"
HALL = """lower = 0 0
upper = 2 1
cells = 40 20
domain = (x - 1)^2 + (y - 0.5)^2 > 0.04 && (x > 0.6 || y < 0.52)
[exit.door]
where = x >= 2 && abs(y - 0.5) < 0.2
cost = y
[exit.stairs]
where = (x - 1.5)^2 + y^2 < 0.04
[population.m]
initial = x < 0.5
diffusion = 0.05
running-cost = 1 + 0.2 * m
control-cost = 1 + 0.1 * m
smoothing = 0.05
max-speed = 1.5
death-rate = 0.1
"""


class PlayerTest(ProgramTest):
    def play(self, text, *flags, **options):
        return self.solve("run", self.write("game.ini", text), *flags, **options)

    def cost(self, result, name="m"):
        return result.summary["populations"][name]["cost"]

    def assert_quadratic(self, result):
        """Only an exact derivative takes so few steps."""
        self.assertLessEqual(result.summary["finest_newton_steps"], 7)


class Couplings(PlayerTest):
    def assert_herds(self, result, extra=0):
        self.assert_close(self.cost(result), HERD_COST + extra, 2e-4)
        self.assert_close(result.at("m", "variance", 1), HERD_VARIANCE, 4e-4)
        self.assert_close(result.summary["populations"]["m"]["exploitability"], 0, 2e-4)
        self.assert_quadratic(result)

    def test_a_moment_now_and_at_other_times(self):
        for when in ("", "at = 1", "at = t - 0.3", "over = all"):
            self.assert_herds(
                self.play(f"{LINE}{HERD}running-cost = (x - mean)^2 / 2\n{MEAN}{when}")
            )

    def test_a_convolution(self):
        """It adds half the variance to the cost of the moment."""
        result = self.play(
            f"{LINE}{HERD}running-cost = near\n[convolution.near]\npopulation = m\nkernel = r^2 / 2"
        )
        self.assert_herds(
            result, np.trapz(result.series("m", "variance"), result.series("m", "time")) / 2
        )

    def test_as_remap_has_it(self):
        """A follower on another grid, a drift that reads the crowd, smoothing and a discount."""
        text = f"""{LINE}{HERD}running-cost = 0.3 * m + other + (x - 1)^2
drift.x = -0.2 * m
discount = 0.5
smoothing = 0.2
value-smoothing = 0.15
[population.other]
lower = -3.5
upper = 3.5
initial = exp(-(x + 1)^2 / 0.3)
diffusion = 0.1 + 0.05 * other
potential = m + (x - mean)^2 / 2
{MEAN}"""
        newton, sweeps = (
            self.play(text, "--cells", 300, *flags) for flags in ([], ["--scheme", "remap"])
        )
        self.assert_close(self.cost(newton), self.cost(sweeps), 2e-3)
        self.assert_same(newton, sweeps, 5e-3)
        self.assert_quadratic(newton)

    def test_sweeps_find_what_newton_does(self):
        text = f"{LINE}cells = 60\nstep = 0.05\nscheme = finite-volume\n{HERD}running-cost = m + x"
        newton = self.play(text, "--solver", "newton")
        for solver in ("anderson", "picard"):
            self.assert_same(newton, self.play(text, "--solver", solver), 1e-7)

    def test_looking_ahead_without_a_player(self):
        """The mean obeys mean' = 1 - mean(1)."""
        result = self.play(f"{LINE}{HERD}drift.x = 1 - mean\n{MEAN}at = 1", "--solver", "newton")
        self.assertGreater(result.summary["newton_steps"], 0)
        self.assert_close(result.at("m", "mean_x", 1), 0.65, 2e-4)

    def test_correlated_noise(self):
        """Each entry of the covariance follows the law of the variance."""
        result = self.play(f"""{PLANE}[population.m]
initial = exp(-(x^2 + y^2) / 0.2)
volatility.x.1 = 0.4
volatility.y.1 = 0.3
volatility.y.2 = 0.4
running-cost = (x^2 + y^2) / 2
[moment.cross]
population = m
of = x * y""")
        self.assert_close(result.summary["moments"]["cross"], 0.12 * math.tanh(1), 1e-3)
        self.assert_close(
            self.cost(result), 0.1 * math.tanh(1) + 0.41 / 2 * math.log(math.cosh(1)), 3e-3
        )

    def test_a_speed_limit_across_the_axes(self):
        result = self.play(f"""{PLANE}[population.m]
initial = exp(-(x^2 + y^2) / 0.2)
diffusion = 0.1
terminal-cost = -3 * x - 4 * y
max-speed = 0.5""")
        self.assert_close(
            [result.at("m", axis, 1) for axis in ("mean_x", "mean_y")], [0.3, 0.4], 2e-3
        )
        self.assert_close(self.cost(result), 0.125 - 2.5, 2e-3)
        self.assert_close(result.summary["populations"]["m"]["exploitability"], 0, 2e-3)
        self.assert_quadratic(result)

    def test_a_start_from_a_point(self):
        result = self.play(
            f"{LINE}[population.m]\ninitial-point = 0\ndiffusion = 0.5\nrunning-cost = x^2 / 2"
        )
        self.assertEqual(result.summary["warnings"], [])
        self.assert_close(
            result.at("m", "variance", 0.1),
            math.cosh(0.9) ** 2 * (math.tanh(1) - math.tanh(0.9)),
            2e-4,
        )

    def test_a_short_pulse_of_cost(self):
        """It pushes at the speed 1 until t = 0.5."""
        result = self.play(f"{LINE}{HERD}running-cost = -1000 * x * (t > 0.4995 && t < 0.5005)")
        self.assert_close(result.at("m", "mean_x", 1), 0.8, 5e-4)
        self.assert_close(self.cost(result), -0.3 - 0.25, 5e-4)

    def test_three_dimensions(self):
        result = self.play(
            """lower = -2 -2 -2
upper = 2 2 2
cells = 20
[population.m]
initial = exp(-(x^2 + y^2 + z^2) / 0.2)
diffusion = 0.1
running-cost = (x^2 + y^2 + z^2) / 2""",
            ranks=2,
        )
        self.assert_close(self.cost(result), 3 * HERD_COST, 0.01)


class Open(PlayerTest):
    def test_death_is_a_discount_that_takes_mass(self):
        text = f"{LINE}cells = 200\nstep = 0.005\n{HERD}running-cost = x^2\nterminal-cost = x\n"
        patient, mortal = (self.play(f"{text}{key} = 0.7") for key in ("discount", "death-rate"))
        retiring = self.play(f"{text}switch.idle = 0.7\n[population.idle]\ninitial = 0")
        for result in (mortal, retiring):
            self.assert_close(result.field("m/value", 0), patient.field("m/value", 0), 1e-7)
            self.assert_close(
                result.field("m/density"), math.exp(-0.7) * patient.field("m/density"), 1e-4
            )
        self.assert_close(mortal.column("m.mass") + mortal.column("m.mass.died"), 1, 1e-12)
        self.assert_close(retiring.column("m.mass") + retiring.column("idle.mass"), 1, 1e-12)
        for name, initial in [("m", 1), ("idle", 0)]:
            switched = retiring.column(f"{name}.mass.switched")
            self.assert_close(retiring.column(f"{name}.mass") - switched, initial, 1e-12)

    def test_what_an_unsolved_path_lacks_is_not_scaled_away(self):
        text = f"{LINE}cells = 30\n{HERD}running-cost = x^2 + 3 * m\ndeath-rate = 1 + x^2"
        result = self.play(text, "--max-sweeps", 1, code=3)
        self.assertGreater(
            abs(result.column("m.mass") + result.column("m.mass.died") - 1).max(), 1e-9
        )

    def test_an_undershoot_is_evened_out_and_booked(self):
        """Steps of second order take all of a population below zero at such rates."""
        text = f"{LINE}cells = 50\nstep = 0.05\n{HERD}running-cost = x^2\n"
        for keys in ["death-rate = 50", "switch.idle = 50", "death-rate = 40\nswitch.idle = 10"]:
            idle = "[population.idle]\ninitial = 0\ndeath-rate = 30\n" if "idle" in keys else ""
            result = self.play(f"{text}{keys}\n{idle}", "--estimate-error", "false")
            self.assertEqual(result.column("m.mass").min(), 0)
            rows = result.table("series.csv")
            for name in result.summary["populations"]:
                mass, died, switched = (
                    np.array([float(row.get(f"{name}.mass{way}", 0)) for row in rows])
                    for way in ("", ".died", ".switched")
                )
                self.assert_close(mass + died - switched, mass[0], 1e-12)

    def test_players_foresee_their_switch(self):
        """Only the rich are paid x at the end, so a poor player's slope is 1 - exp(t - 1)."""
        result = self.play(f"""{LINE}{HERD}running-cost = 0
switch.rich = 1
[population.rich]
initial = 0
diffusion = 0.1
terminal-cost = -x""")
        x = result.field("m/x")
        control = result.field("m/control", 0).reshape(x.size, -1)[:, 0]
        self.assert_close(control[abs(x) < 0.5], 1 - math.exp(-1), 1e-3)

    def test_costs_of_exits(self):
        """exp(-v / (2 nu)) is linear between a side and an exit."""
        result = self.play("""lower = 0
upper = 1.3
boundary = absorb
stationary = true
[exit.gate]
where = x >= 1
cost = 0.1 * x
[population.m]
initial = 1
diffusion = 0.2
exit-cost = 0.5""")
        x = result.field("m/x")
        exact = -0.4 * np.log(np.interp(x, [0, 1], np.exp([-0.5 / 0.4, -0.1 / 0.4])))
        self.assert_close(result.field("m/value").ravel()[x < 1], exact[x < 1], 2e-4)

    def test_an_exit_that_moves(self):
        """Who pays nothing moves as a population does."""
        text = f"{LINE}[exit.bound]\nwhere = x > 1.5 - t\n{HERD}"
        plain, player = self.play(text), self.play(text + "running-cost = 0")
        left = [each.summary["populations"]["m"]["exits"]["bound"] for each in (plain, player)]
        self.assert_close(left[1], left[0], 2e-3)
        self.assert_close(player.column("m.mass") + player.column("m.bound"), 1, 1e-12)

    def test_a_steady_stream(self):
        """The slope of the value is -1 throughout, so the flux is that of the drift 1."""
        result = self.play("""lower = 0
upper = 1
stationary = true
[exit.in]
where = x <= 0
density = 2
cost = 1
[exit.out]
where = x >= 1
[population.m]
initial = 0
diffusion = 0.5
running-cost = 0.5""")
        exits = result.summary["populations"]["m"]["exits"]
        self.assert_close([exits["out"], -exits["in"]], 2 / (1 - math.exp(-2)), 1e-3)

    def test_an_obstacle_is_a_wall(self):
        game = f"{HERD}running-cost = m - x"
        walled = self.play(f"lower = -3\nupper = 0.71\n{game}")
        blocked = self.play(f"{LINE}domain = x < 0.71\n{game}")
        self.assert_close(self.cost(blocked), self.cost(walled), 1e-3)

    def test_a_few_grow_to_a_crowd(self):
        """Nobody moves, so the mass is logistic."""
        text = "lower = 0\nupper = 1\n[population.m]\ninitial = 1\nmass = 0.01\ndiffusion = 0.1\n"
        text += "running-cost = m\ndiscount = 1\nsource = m * (2 - m)"
        late = self.play(text, "--end-time", 15)
        self.assert_close(late.at("m", "mass", 3), 2 / (1 + 199 * math.exp(-6)), 2e-3)
        self.assert_close(self.play(text, "--stationary").at("m", "mass", 0), 2, 1e-8)

    def test_a_hall_on_any_ranks(self):
        one = self.play(HALL)
        gone = sum(one.column(name) for name in ("m.door", "m.stairs", "m.mass.died"))
        self.assert_close(one.column("m.mass") + gone, 1, 1e-12)
        self.assertEqual(one.field("m/density")[one.field("m/volume") == 0].max(), 0)
        self.assertLess(
            abs(one.summary["populations"]["m"]["exploitability"]), 0.01 * self.cost(one)
        )
        self.assert_same(one, self.play(HALL, ranks=7), 1e-7)


class Steady(PlayerTest):
    def test_a_discount(self):
        """The value is a x^2 / 2 + a nu / r, with a^2 + r a = 1."""
        result = self.play(f"{LINE}stationary = true\n{HERD}running-cost = x^2 / 2\ndiscount = 1.5")
        self.assert_close(result.series("m", "mass"), 1, 1e-12)
        self.assert_close(result.at("m", "variance", 0), 0.1 / 0.5, 2e-4)
        self.assert_close(self.cost(result), 0.25 * 0.2 + 0.05 / 1.5, 2e-4)

    def test_a_logarithmic_aversion(self):
        """The density is normal, with (nu / s)^2 + 0.2 / s = 1 for its variance s."""
        result = self.play(f"{LINE}stationary = true\n{HERD}running-cost = x^2 / 2 + 0.2 * log(m)")
        variance = 0.1 + math.sqrt(0.02)
        exact = 0.01 / variance - 0.1 * math.log(2 * math.pi * variance)
        self.assert_close(result.at("m", "variance", 0), variance, 5e-4)
        self.assert_close(result.summary["populations"]["m"]["ergodic_cost"], exact, 2e-4)

    def test_a_long_horizon_stays_near_the_steady_state(self):
        text = f"{LINE}cells = 200\n{HERD}running-cost = x^2 / 2 + m"
        steady, long = self.play(text, "--stationary"), self.play(text, "--end-time", 1e4)
        self.assert_close(long.field("m/density", 5e3), steady.field("m/density"), 1e-5)
        self.assert_close(
            self.cost(long) / 1e4, steady.summary["populations"]["m"]["ergodic_cost"], 1e-4
        )

    def test_prey_that_can_live_does_not_die_out(self):
        """No prey is a steady state too, but not the one that a long horizon stays near."""
        text = """lower = 0
upper = 1
[population.hunters]
initial = 1
diffusion = 0.05
running-cost = prey + hunters + x
[population.prey]
initial = 1
diffusion = 0.02
potential = 0.1 * hunters
source = prey * (1 - prey - 0.9 * hunters)"""
        flags = ("--cells", 40, "--estimate-error", "false")
        steady = self.play(text, *flags, "--stationary")
        long = self.play(text, *flags, "--end-time", 60, "--step", 1, "--solver", "newton")
        self.assert_close(long.field("prey/density", 30), steady.field("prey/density"), 1e-3)

    def test_players_who_switch_share_their_ergodic_cost(self):
        """They spend 3/4 of their time where it costs 1 more."""
        other = HERD.replace(".m]", ".n]")
        result = self.play(f"""{LINE}stationary = true
{HERD}running-cost = x^2 / 2 + 1
switch.n = 1
{other}running-cost = x^2 / 2
switch.m = 3""")
        for name, mass in (("m", 1.5), ("n", 0.5)):
            found = result.summary["populations"][name]
            self.assert_close([found["ergodic_cost"], found["mass"]], [0.85, mass], 2e-4)


class Trouble(PlayerTest):
    def test_refusals(self):
        for message, text, flags in (
            ("absorbing side", "running-cost = 1", ["--boundary", "absorb", "--scheme", "remap"]),
            (
                "a death-rate or a switch",
                "running-cost = 1\ndeath-rate = 1",
                ["--scheme", "markov"],
            ),
            ("Newton's method", "running-cost = 1", ["--solver", "newton", "--scheme", "remap"]),
            ("there is none", "exit-cost = 1", []),
            ("players only", "[exit.out]\nwhere = x > 2\ncost = 1", []),
            ("cannot read a density", "exit-cost = m", ["--boundary", "absorb"]),
            ("rate of an exit", "running-cost = out\n[exit.out]\nwhere = x > 2", []),
            ("paid at the end", "terminal-cost = x", ["--stationary"]),
            ("only loses mass", "running-cost = m\ndeath-rate = 1", ["--stationary"]),
            ("keep one", "running-cost = m", ["--tolerance", 1, "--relative-tolerance", 0.1]),
        ):
            self.refused(message, "run", self.write("bad.ini", LINE + HERD + text), *flags)

    def test_a_formula_that_fails_later_is_the_users(self):
        case = self.write("bad.ini", f"{LINE}{HERD}running-cost = m + sqrt(0.5 - t)")
        self.refused("running-cost is not a number", "run", case, "--no-output", code=1, ranks=2)

    def test_an_iterate_out_of_range_is_not(self):
        """A whole first step would crowd everyone past the density 2."""
        result = self.play(f"{LINE}{HERD}running-cost = 5 * x^2 - 0.1 * log(2 - m)", "--cells", 200)
        self.assertLess(result.series("m", "maximum").max(), 2)
        self.assertGreater(result.series("m", "maximum").max(), 1.7)

    def test_rooms_that_cannot_be_balanced_are_reported(self):
        text = (
            f"{LINE}cells = 200\nstationary = true\ndomain = abs(x) > 0.1\n{HERD}running-cost = 0"
        )
        self.assertIn("misses the accuracy", self.play(text).summary["warnings"][0])

    def test_a_cost_without_a_bound_says_so(self):
        text = f"{LINE}stationary = true\nboundary = absorb\n{HERD}running-cost = -1"
        self.assertIn("not converged", self.play(text, code=3).summary["warnings"][0])


if __name__ == "__main__":
    main()
