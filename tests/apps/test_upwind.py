"""Games in which drift dominates, and which finite-volume must correct to second order."""

import numpy as np
from support import CASES, ProgramTest, main

QUICK = ("--estimate-error", "false")
HOUSEHOLDS = CASES / "households.ini"
INTEREST = 0.046597  # Upwind differences in SciPy, extrapolated from 256,000 cells.

# The costs and sources are made to suit the values va and vb, and the densities ma and mb.
RING = """
lower = 0
upper = 2 * pi
boundary = periodic
stationary = true
[definitions]
va = 0.1 * sin(x)
vb = 0.2 * cos(x)
ma = 1 + 0.3 * cos(x)
mb = 1 + 0.2 * sin(x)
wa = 2 - 0.1 * cos(x)
wb = -1 + 0.2 * sin(x)
away = 1 + 0.5 * sin(x)
back = 1 + vb - va
fa = 2.5 * va + away * (va - vb) - 0.2 * cos(x) + (0.1 * cos(x))^2 / 2
fb = 2.5 * vb + back * (vb - va) - (back - 1)^2 / 2 - 0.2 * sin(x) + (0.2 * sin(x))^2 / 2
[moment.effort]
population = b
of = q * cos(x)
normalise = false
[population.a]
initial = 1
control.u.lower = -inf
drift.x = 2 + u
running-cost = u^2 / 2 + fa
discount = 0.5
death-rate = 2
switch.b = away
source = -0.3 * sin(x) * wa + 0.1 * sin(x) * ma + (away + 2) * ma - back * mb
[population.b]
initial = 1
control.u.lower = -inf
control.q.lower = 0
drift.x = -1 + u
running-cost = u^2 / 2 + (q - 1)^2 / 2 + fb
discount = 0.5
death-rate = 2
switch.a = q
source = 0.2 * cos(x) * (wb + mb) + (back + 2) * mb - away * ma
"""
ROWER = (
    "lower = 0\nupper = 1\nboundary = constrain\nstationary = true\n[population.m]\ninitial = 1\n"
    "control.u.lower = -1\ncontrol.u.upper = 1\ndrift.x = u\nrunning-cost = x\ndiscount = 1\n"
)


class Upwind(ProgramTest):
    def case(self, text, *flags, **options):
        file = self.write("case.ini", text)
        return self.solve("run", file, *QUICK, *flags, **options)

    def errors_on_the_ring(self, result):
        x = result.field("a/x")
        exact = {
            "a/value": 0.1 * np.sin(x),
            "b/value": 0.2 * np.cos(x),
            "a/density": 1 + 0.3 * np.cos(x),
            "b/density": 1 + 0.2 * np.sin(x),
            "a/control_u": -0.1 * np.cos(x),
            "b/control_u": 0.2 * np.sin(x),
            "b/control_q": 1 + 0.2 * np.cos(x) - 0.1 * np.sin(x),
        }
        errors = [np.abs(result.field(name) - right).max() for name, right in exact.items()]
        return np.array([*errors, abs(result.summary["moments"]["effort"] - 0.2 * np.pi)])

    def test_it_is_of_second_order_in_all_that_it_gives(self):
        results = [self.case(RING, "--cells", cells) for cells in (256, 1024)]
        coarse, fine = map(self.errors_on_the_ring, results)
        np.testing.assert_array_less(fine, coarse / 13)
        np.testing.assert_array_less(fine, 1e-4)
        for name in "ab":
            gaps = [abs(each.summary["populations"][name]["exploitability"]) for each in results]
            self.assertLess(gaps[1], gaps[0] / 13)
        mass = sum(each["mass"] for each in results[1].summary["populations"].values())
        self.assert_close(mass / (4 * np.pi), 1, 1e-12)

    def test_any_ranks_give_the_same(self):
        alone = self.case(RING, "--cells", 64)
        shared = self.case(RING, "--cells", 64, ranks=3)
        self.assert_same(alone, shared, 1e-9)
        self.assert_close(shared.field("b/control_q"), alone.field("b/control_q"), 1e-8)

    def test_a_cost_that_reads_no_control_and_a_control_at_its_bound(self):
        """All row to the wall at full speed, and stay there."""
        result = self.case(ROWER, "--cells", 60)
        x = result.field("m/x")
        self.assert_close(result.field("m/value"), x - 1 + np.exp(-x), 2e-5)
        self.assert_close(result.field("m/control_u")[1:], -1, 0)
        self.assert_close(result.field("m/density")[1:], 0, 1e-12)

    def test_the_households_on_few_cells(self):
        for cells in (200, 400):
            result = self.solve("run", HOUSEHOLDS, "--grid", "auto", "--cells", cells)
            self.assert_close(result.summary["prices"]["rate"], INTEREST, 4e-6)
            x, wealth = result.field("low/x"), result.summary["moments"]["low_wealth"]
            self.assert_close(np.trapz(x * result.field("low/density"), x), wealth, 1e-12)
            self.assertEqual(len(x), cells + 1)

    def test_the_households_with_no_flags(self):
        result = self.solve("run", HOUSEHOLDS)
        self.assertEqual(result.summary["warnings"], [])
        self.assert_close(result.summary["prices"]["rate"], INTEREST, 4e-6)

    def test_cells_that_grow_fast_make_no_false_ridge(self):
        result = self.case(HOUSEHOLDS.read_text(), "--cells", 200, "--grid", "s^2")
        self.assert_close(result.summary["prices"]["rate"], INTEREST, 4e-6)

    def test_a_long_line_takes_as_many_steps_on_two_ranks(self):
        one, two = (self.case(HOUSEHOLDS.read_text(), "--cells", 4800, ranks=n) for n in (1, 2))
        self.assertLessEqual(two.summary["newton_steps"], one.summary["newton_steps"] + 2)
        self.assert_same(one, two, 1e-7)

    def test_a_restart_on_other_ranks_keeps_the_corrections(self):
        text, flags = HOUSEHOLDS.read_text(), ("--cells", 60)
        whole = self.case(text, *flags)
        steps = whole.summary["newton_steps"]
        self.case(text, *flags, "--max-sweeps", steps - 2, code=3, output="parts")
        parts = self.case(text, *flags, "--restart", ranks=2, output="parts")
        self.assert_same(whole, parts, 1e-7)


if __name__ == "__main__":
    main()
