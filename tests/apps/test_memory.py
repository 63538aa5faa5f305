"""The estimate of memory, against the peak that the kernel measures."""

import unittest

from support import SANITIZED, ProgramTest, main

TANGLED = "\n".join(
    ["drift.x = -y*z*x*(1+t)", "drift.y = x*y*z", "drift.z = x+y+z", "diffusion = 0.01*(2+x*y*z)"]
    + [f"volatility.{axis}.{k} = 0.0{k}*(2+sin(x+{k}*y+z+t))" for axis in "xyz" for k in (1, 2, 3)]
)
SWARM = "potential = 1e-4*p\nsmoothing = 0.01\ndrift.x = -x"
WIDE = "potential = c\n[convolution.c]\npopulation = p\nkernel = exp(-r^2)"
NARROW = "potential = 1e-3*c\n[convolution.c]\npopulation = p\nkernel = r < 0.004\nat = t - 1e-4"
GAME = "diffusion = 0.01\nrunning-cost = 3*p\nterminal-cost = x"
OTHER = "drift.x = 1e-3*q\n[population.q]\ninitial = 1\ncells = 900\ndiffusion = 1e-3"
SHORT = "end-time = 2e-4\nstep = 1e-4"
SWEEPS = "step = 0.05\nmax-sweeps = 6\nsolver = picard\ntolerance = 1e-30"

# Dimension, cells, top-level keys, keys of the population.
CASES = [
    (3, 50, SHORT, TANGLED),
    (3, 130, SHORT, "diffusion = 0.01\ndrift.x = -x"),
    (2, 1500, SHORT, SWARM),
    (2, 1200, SHORT + "\nboundary = absorb", "volatility.x.1 = 0.1*y\nvolatility.y.1 = 0.1"),
    (2, 800, SHORT, WIDE),
    (2, 1200, SHORT, NARROW),
    (2, 1200, SHORT, OTHER),
    (1, 2_000_000, "end-time = 2e-8\nstep = 1e-8", "drift.x = -x\ndiffusion = 1e-4"),
    (2, 300, SWEEPS, GAME),
    (2, 200, SWEEPS, GAME + "\ncontrol-cost = 1+p\nmax-speed = 1"),
    (2, 150, "step = 0.05\nmax-sweeps = 45\ntolerance = 1e-30", GAME),
]
IMPLICIT = [
    (1, 1_000_000, SHORT, "drift.x = -x\ndiffusion = 1e-4"),
    (2, 500, "step = 0.5", "diffusion = 1\ndrift.x = -x * t"),
    (3, 60, "step = 0.5", "diffusion = 1\ndrift.x = -x"),
    (1, 4000, "step = 0.02", GAME),
    (2, 100, "step = 0.05", GAME),
    (2, 80, "step = 0.05", GAME + "\ncontrol-cost = 1+p\nmax-speed = 1\nsmoothing = 0.1"),
    (2, 300, "stationary = true", "diffusion = 0.1\nrunning-cost = p + x * y"),
    (3, 24, "step = 0.1", GAME),
]
BY_SCHEME = {"markov": CASES, "remap": CASES, "finite-volume": IMPLICIT}
SHARED = 2  # The place of the case that runs on two ranks.


@unittest.skipIf(SANITIZED, "the sanitizers take memory of their own")
class Memory(ProgramTest):
    def case(self, dimension, cells, top, keys):
        return self.write(
            "case.ini",
            f"lower = {'-1 ' * dimension}\nupper = {'1 ' * dimension}\ncells = {cells}\n"
            f"snapshots = 1\n{top}\n[population.p]\ninitial = 2 + x\n{keys}\n",
        )

    def check_peak(self, scheme, case, ranks=1):
        result = self.solve(
            "run",
            self.case(*case),
            *("--scheme", scheme, "--overwrite"),
            code=3 if "max-sweeps" in case[2] else 0,
            ranks=ranks,
            output="out",
        )
        found = result.summary["per_rank"]
        with self.subTest(scheme=scheme, case=case):
            self.assert_close(found["peak_memory_bytes"] / found["estimated_memory_bytes"], 1, 0.25)

    def test_the_peak_is_within_a_quarter_of_the_estimate(self):
        for scheme, cases in BY_SCHEME.items():
            for case in cases[:SHARED] + cases[SHARED + 1 :]:
                self.check_peak(scheme, case)

    def test_so_it_is_on_two_ranks(self):
        for scheme, cases in BY_SCHEME.items():
            self.check_peak(scheme, cases[SHARED], ranks=2)

    def test_the_search_for_a_source_that_starts_late_takes_little(self):
        def peak(factor):
            case = self.case(1, 200, "", f"diffusion = 0.1\nsource = {factor} * exp(-x^2)")
            return self.solve("run", case).summary["per_rank"]["peak_memory_bytes"]

        self.assertLess(peak("(t > 0.6)"), 3 * peak("t"))

    def test_what_cannot_fit_is_refused_before_it_is_taken(self):
        for case in [(3, 1000, SHORT, TANGLED), (2, 5000, "", GAME)]:
            for flags in (["--check"], ["--no-output"]):
                self.refused("too large for memory", "run", self.case(*case), *flags)


if __name__ == "__main__":
    main()
