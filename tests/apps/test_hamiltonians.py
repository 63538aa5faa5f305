"""One game has one discretisation, however it is typed."""

import numpy as np
from support import MAY_MISS, ProgramTest, main

LINE = "lower = 0\nupper = 1\n{}\n[population.m]\ninitial = exp(-30 * (x - 0.3)^2)\n"
PLANE = (
    "lower = 0 0\nupper = 1 1\ncells = 24\nstep = 0.1\nboundary.x.upper = absorb\n"
    "[population.m]\ninitial = exp(-20 * ((x - 0.3)^2 + (y - 0.6)^2))\ndiffusion = 0.05\n"
)
FREE = "control.u.lower = -inf\n"


class Hamiltonians(ProgramTest):
    def case(self, text, *flags, **options):
        code = 0 if "cells" in text else MAY_MISS
        return self.solve("run", self.write("case.ini", text), *flags, code=code, **options)

    def assert_one_game(self, common, built_in, named, tolerance=1e-9, **options):
        one, other = self.case(common + built_in), self.case(common + named, **options)
        self.assert_same(one, other, tolerance)
        value = one.field("m/value", 0)
        self.assert_close(other.field("m/value", 0), value, tolerance * abs(value).max())
        return one, other

    def test_a_quadratic_cost_is_the_built_in_one(self):
        for top, own in [
            ("", "diffusion = 0.05\nterminal-cost = x\n"),
            ("stationary = true", "diffusion = 0.01 + 0.1 * (x > 0.5)\ndiscount = 0.5\n"),
            ("grid = exp(s)\ncells = 60\nboundary = constrain", "terminal-cost = x\n"),
        ]:
            with self.subTest(top):
                one, other = self.assert_one_game(
                    LINE.format(top) + own,
                    "drift.x = 0.2 - x\ncontrol-cost = 1 + m\nrunning-cost = (x - 0.7)^2 + m / 5",
                    FREE + "drift.x = 0.2 - x - 2 * u\n"
                    "running-cost = (x - 0.7)^2 + 2 * (1 + m) * u^2 + m / 5",
                )
                control = one.field("m/control", 0)[:, 0]
                self.assert_close(-2 * other.field("m/control_u", 0), control, 1e-8)

    def test_a_linear_part_moves_into_the_drift(self):
        one, other = self.assert_one_game(
            LINE.format("cells = 100\nstep = 0.05") + "diffusion = 0.05\n",
            "drift.x = x\nrunning-cost = m",
            FREE + "drift.x = u\nrunning-cost = (u - x)^2 / 2 + m",
        )
        expected = one.field("m/control", 0)[:, 0] + one.field("m/x")
        self.assert_close(other.field("m/control_u", 0), expected, 1e-8)

    def test_in_a_plane_with_bounds_that_are_never_reached(self):
        bounds = "".join(f"control.{u}.lower = -50\ncontrol.{u}.upper = 50\n" for u in "vu")
        self.assert_one_game(
            PLANE,
            "running-cost = 1 + y * m",
            bounds + "drift.x = u\ndrift.y = v\nrunning-cost = 1 + y * m + (u^2 + v^2) / 2",
        )

    def test_a_search_agrees_at_second_order_also_where_a_bound_holds(self):
        """With abs, the formula no longer shows that it is quadratic."""
        own = "diffusion = 0.05\ncontrol.u.lower = -0.1\ncontrol.u.upper = 0.3\ndrift.x = u\n"
        gaps = []
        for cells in (50, 200):
            text = LINE.format(f"cells = {cells}\nstep = 0.02\nestimate-error = false") + own
            closed, searched = (
                self.case(text + f"running-cost = 4 * (x - 0.7)^2 + {u}^2 / 2")
                for u in ("u", "abs(u)")
            )
            self.assertEqual(np.ptp(closed.field("m/control_u", 0)), 0.4)
            gaps.append(abs(closed.field("m/density") - searched.field("m/density")).mean())
        self.assertLess(gaps[1], min(gaps[0] / 10, 1e-4))

    def test_a_game_in_which_nothing_is_gained_is_the_steady_solve(self):
        for top, own in [
            ("", "drift.x = 0.5 - x\ndiffusion = 0.02 + x * (1 - x) / 4"),
            ("", "drift.x = 0.3 - x\nvolatility.x.1 = 0.5 * sqrt(x)"),
            ("grid = s^2", "potential = cos(9 * x)\ndiffusivity = 0.3 + (x > 0.43)"),
            (
                "boundary.x.upper = absorb",
                "drift.x = 1\ndiffusion = 0.1 + x\n[exit.in]\nwhere = x <= 0.103\ndensity = 2",
            ),
        ]:
            text = LINE.format(f"stationary = true\ncells = 80\n{top}")
            for play in ("running-cost = 0", "running-cost = x\nmax-speed = 0"):
                with self.subTest(own=own, play=play):
                    game = self.case(f"{text}discount = 1\n{play}\n{own}")
                    self.assert_same(self.case(text + own), game, 1e-9)


if __name__ == "__main__":
    main()
