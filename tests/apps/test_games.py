"""Hard games with no flags, against values from other methods."""

import math
import os
import random
import subprocess

import numpy as np
from support import MAY_MISS, ProgramTest, command, main

CONGESTION = """lower = 0
upper = 1
[population.m]
initial = exp(-300 * (x - 0.2)^2)
diffusion = {}^2 / 2
control-cost = {}
running-cost = m / 10
terminal-cost = -exp(-40 * (x - 0.7)^2)
"""
MILD = CONGESTION.format(0.02, "(0.1 + m)^0.5")
AVERSE = """lower = -0.5
upper = 0.5
[population.m]
initial = exp(-50 * (x + 0.2)^2)
diffusion = 0.005
running-cost = 10 * m
terminal-cost = 4 * (x - 0.25)^2
"""
AVERSE_PLANE = """lower = -0.5 -0.5
upper = 0.5 0.5
[population.m]
initial = exp(-50 * ((x + 0.2)^2 + y^2))
diffusion = 0.005
running-cost = 10 * m
terminal-cost = 4 * ((x - 0.25)^2 + (y - 0.1)^2)
"""
SINGULAR = """lower = 0 0
upper = 1 1
boundary = periodic
end-time = 0.5
cells = 50
step = 0.01
[population.m]
initial = exp(-10 * ((x - 0.25)^2 + (y - 0.25)^2))
diffusion = 0.3
control-cost = sqrt(m)
terminal-cost = 1.2 * cos(2 * pi * x) + cos(2 * pi * y)
"""
TORUS = """lower = 0 0
upper = 1 1
boundary = periodic
stationary = true
[population.m]
initial = 1
diffusion = {}
control-cost = 0.5
running-cost = m^2 - sin(2 * pi * x) - sin(2 * pi * y) - cos(4 * pi * x)
"""
SCALED = """lower = 0 0
upper = L L
cells = 40
[parameters]
L = 1
[population.m]
initial = exp(-((x / L - 0.3)^2 + (y / L - 0.3)^2) / 0.02)
diffusion = 0.02 * L^2
control-cost = 1 / L^2
running-cost = 0.05 * m * L^2
terminal-cost = ((x / L - 0.7)^2 + (y / L - 0.7)^2) / 2
"""
CORRIDOR = """lower = 0
upper = 1
boundary = absorb
[population.m]
initial = x * (1 - x)
diffusion = 0.1
running-cost = {}
"""
TARGET = """lower = 0
upper = 1
[population.m]
initial = exp(-(x - 0.3)^2 / 0.01)
diffusion = 0.01
terminal-cost = m - exp(-(x - 0.7)^2 / 0.01) / sqrt(0.01 * pi)
"""


def monotone_game(seed):
    """Viscosity from 1e-4 to 1, aversion from 0.01 to 100, congestion up to a square, any units."""
    draw = random.Random(seed).uniform
    length, time, mass, cost = (10 ** draw(-6, 6) for _ in range(4))
    viscosity, aversion = 10 ** draw(-4, 0), 10 ** draw(-2, 2)
    exponent, floor = draw(0, 2), 10 ** draw(-1, 0)
    return f"""lower = 0
upper = {length}
end-time = {time}
[definitions]
s = x / {length}
crowd = m * {length / mass}
[population.m]
mass = {mass}
initial = exp(-((s - {draw(0.15, 0.85)}) / {draw(0.05, 0.3)})^2)
diffusion = {viscosity * length**2 / time}
control-cost = {cost * time / length**2} * ({floor} + crowd)^{exponent}
running-cost = {aversion * cost / time} * crowd
terminal-cost = {cost * draw(0.5, 5)} * (s - {draw(0, 1)})^2
"""


class GameTest(ProgramTest):
    def play(self, text, *flags, **options):
        return self.solve("run", self.write("game.ini", text), *flags, **options)


class Known(GameTest):
    """Unless a test says otherwise, values are of implicit upwind differences, extrapolated."""

    def check(self, text, cost=None, peak=None, accuracy=1e-3):
        result = self.play(text, code=MAY_MISS)
        self.assertEqual(result.summary["scheme"], "finite-volume")
        self.assertLess(result.summary["relative_residual"], 1e-8)
        found = result.summary["populations"]["m"]
        if cost is not None:
            self.assert_close(found["cost"], cost, max(0.01 * abs(cost), 0.001))
        if peak is not None:
            self.assert_close(result.field("m/density").max(), peak, 0.02 * peak)
        self.assertGreaterEqual(result.series("m", "minimum").min(), 0)
        self.assert_close(result.series("m", "mass") + result.series("m", "absorbed"), 1, 1e-12)
        self.assertEqual(bool(result.summary["warnings"]), found["error_estimate"] > accuracy)
        return result

    def test_mild_congestion(self):
        """The mass is off by up to a hundredth of Newton's last step, so that must be short."""
        self.check(f"relative-tolerance = 1e-10\n{MILD}", -0.4613, 13.2)

    def test_strong_congestion(self):
        self.check(CONGESTION.format(0.1, "(0.01 + 2 * m)^1.2"), -0.0330, 4.69)

    def test_a_control_cost_that_vanishes(self):
        self.check(SINGULAR, -0.81, 5.1, accuracy=1e-2)

    def test_aversion(self):
        result = self.check(AVERSE, 11.20)
        # At the end, the control is minus the slope of the terminal cost, up to the walls.
        x = result.field("m/x")
        control = result.field("m/control").reshape(x.size, -1)[:, 0]
        self.assert_close(control, 8 * (0.25 - x), 0.02)

    def test_a_target_density(self):
        self.check(TARGET, peak=5.5)

    def test_a_corridor(self):
        result = self.check(CORRIDOR.format("1 + m"), 0.5405)
        self.assert_close(result.summary["populations"]["m"]["mass"], 0.0195, 2e-4)

    def test_the_time_to_leave_a_corridor(self):
        """By the transform of Cole and Hopf."""
        result = self.play(CORRIDOR.format(1), "--stationary")
        x, k = result.field("m/x"), 1 / (math.sqrt(2) * 0.1)
        exact = 0.2 * np.log(math.cosh(k / 2) / np.cosh(k * (x - 0.5)))
        self.assert_close(result.field("m/value").ravel(), exact, 2e-4)

    def test_ergodic_costs(self):
        """By a spectral method for the square root of the density."""
        for diffusion, exact in ((0.1, 1.1072935), (1, 0.9784025)):
            errors = [
                self.play(TORUS.format(diffusion), *flags).summary["populations"]["m"][
                    "ergodic_cost"
                ]
                - exact
                for flags in (["--cells", 50], ["--cells", 100])
            ]
            self.assertLess(abs(errors[1]), 1e-4)
            self.assert_close(math.log2(errors[0] / errors[1]), 2, 0.1)

    def test_units_do_not_matter(self):
        plain, large = (self.play(SCALED, "--set", f"L={length}") for length in (1, 1e5))
        self.assert_close(large.summary["populations"]["m"]["cost"], 0.252, 1e-3)
        self.assert_close(1e10 * large.field("m/density"), plain.field("m/density"), 1e-6)


class Robust(GameTest):
    def test_random_monotone_games(self):
        """FPK_TRIALS=100 runs all that the manual counts."""
        trials = int(os.environ.get("FPK_TRIALS", 6))
        failures = []
        for seed in range(trials):
            case = self.write("game.ini", monotone_game(seed))
            run = subprocess.run(
                command("run", case, "--no-output"), capture_output=True, text=True
            )
            if run.returncode != 0:
                self.assertEqual(run.returncode, 3, run.stderr)
                self.assertRegex(run.stderr, "not converged|misses the accuracy")
            if "not converged" in run.stderr:
                failures.append(seed)
        self.assertLessEqual(len(failures), trials // 50, failures)

    def test_work_does_not_grow_with_the_grid(self):
        for text, grids in ((AVERSE, (100, 800)), (MILD, (100, 800)), (AVERSE_PLANE, (32, 64))):
            coarse, fine = (
                self.play(
                    text, "--cells", cells, "--accuracy", 0.05, "--estimate-error", "false"
                ).summary
                for cells in grids
            )
            steps = [each["finest_newton_steps"] for each in (coarse, fine)]
            self.assertLessEqual(steps[1], 2 * steps[0])
            self.assertLessEqual(
                fine["finest_krylov_iterations"] / steps[1],
                2 * coarse["finest_krylov_iterations"] / steps[0],
            )

    def test_a_thin_wall_does_not_spoil_the_guess_on_any_ranks(self):
        text = (
            "lower = 0\nupper = 2\nend-time = 5\nstep = 0.1\nestimate-error = false\n"
            "[population.p]\ninitial = 1\ndiffusion = 0.05\nrunning-cost = x + 0.1 * p\n"
        )
        wall = ("--domain", "abs(x - 1.02) > 0.005")
        free = self.play(text)
        walled = [self.play(text, *wall, ranks=ranks) for ranks in (1, 2)]
        for each in walled:
            self.assertLess(each.summary["newton_steps"], 1.5 * free.summary["newton_steps"])
        self.assert_same(*walled, 1e-7)

    def test_ranks_agree(self):
        for text, cells in ((AVERSE, 60), (SCALED, 25), (TORUS.format(0.1), 31)):
            one = self.play(text, "--cells", cells)
            for ranks in (2, 3, 7):
                self.assert_same(one, self.play(text, "--cells", cells, ranks=ranks), 1e-7)

    def test_a_restart_on_other_ranks(self):
        for solver in ("auto", "anderson"):
            flags = ["--scheme", "finite-volume", "--solver", solver, "--cells", 24]
            whole = self.play(SCALED, *flags)
            self.play(SCALED, *flags, "--wall-time", "1e-9s", code=4, output=solver)
            self.assert_same(
                whole,
                self.play(SCALED, *flags, "--restart", ranks=2, output=solver),
                1e-7 if solver == "auto" else 1e-4,
            )

    def test_a_restart_keeps_the_solver_and_its_step(self):
        text = AVERSE.replace("10 * m", "0.1 * m")
        flags = ["--cells", 50, "--solver", "picard", "--tolerance", 1e-8]
        self.play(text, *flags, "--max-sweeps", 3, code=3, output="cut")
        done = self.play(text, *flags[:2], *flags[4:], "--restart", output="cut")
        self.assertEqual(done.summary["scheme"], "remap")
        self.assert_same(self.play(text, *flags), done, 1e-12)

    def test_learning_goes_on_after_a_restart(self):
        flags = ["segregation", "--scheme", "finite-volume", "--solver", "auto"]
        self.solve(*flags, "--max-sweeps", 2, code=3, output="cut")
        done = self.solve(*flags, "--restart", output="cut")
        self.assertGreater(done.summary["sweeps"], 5)
        self.assert_close(done.summary["populations"]["m1"]["cost"], 0.2865, 2e-3)

    def test_running_out_of_steps(self):
        cut = self.play(AVERSE, "--cells", 50, "--max-sweeps", 5, code=3, output="cut")
        self.assertIn("not converged", cut.summary["warnings"][0])
        self.assertEqual(cut.field("m/density").size, 51)
        done = self.play(AVERSE, "--cells", 50, "--restart", output="cut")
        self.assert_close(done.summary["populations"]["m"]["cost"], 11.2, 0.05)

    def test_segregation_ends_where_learning_does(self):
        newton = self.solve("segregation", "--scheme", "finite-volume", "--solver", "auto")
        learning = self.solve("segregation", "--scheme", "remap", "--solver", "picard")
        for name in ("m1", "m2"):
            self.assert_close(newton.summary["populations"][name]["cost"], 0.2865, 5e-4)
            self.assert_close(newton.at(name, "mean_x", 2), learning.at(name, "mean_x", 2), 5e-3)

    def test_segregation_without_noise(self):
        result = self.solve(
            "segregation", "--scheme", "finite-volume", "--solver", "auto", "--viscosity", 0
        )
        self.assertLess(result.summary["residual"], 1e-8)
        self.assert_close(
            result.field("m1/density").ravel(), result.field("m2/density").ravel()[::-1], 1e-5
        )


if __name__ == "__main__":
    main()
