"""The estimate of memory, against the peak that the kernel measures."""

import re
import resource
import unittest

import support
from support import SANITIZED, ProgramTest, command, main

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
CROSSING = """lower = -1 -1
upper = 1 1
cells = 2400
snapshots = 1
step = 0.004
end-time = 1.6
estimate-error = false
[population.p]
initial = max(0, 0.04 - (x + 0.7)^2 - (y + 0.7)^2)
drift.x = 0.8
drift.y = 0.9 - 0.01 * x
"""
BANKS = support.CASES / "banks.ini"


def announced(result, before):
    """The size that follows those words in the last announcement."""
    size, unit = re.findall(before + r" ([\d.e+]+) (.)iB", result.output)[-1]
    return float(size) * 1024 ** (1 + "KMGT".index(unit))


def peak_of(result):
    return result.summary["per_rank"]["peak_memory_bytes"]


@unittest.skipIf(SANITIZED, "the sanitizers take memory of their own")
class Memory(ProgramTest):
    def case(self, dimension, cells, top, keys):
        return self.write(
            "case.ini",
            f"lower = {'-1 ' * dimension}\nupper = {'1 ' * dimension}\ncells = {cells}\n"
            f"snapshots = 1\n{top}\n[population.p]\ninitial = 2 + x\n{keys}\n",
        )

    def check_peak(self, scheme, case, *flags, ranks=1):
        result = self.solve(
            "run",
            self.case(*case),
            *("--scheme", scheme, "--overwrite", *flags),
            code=3 if "max-sweeps" in case[2] else 0,
            ranks=ranks,
            output="out",
        )
        expected = result.summary["per_rank"]["estimated_memory_bytes"]
        if "follow the mass" in result.output:  # It is everywhere, so the blocks stay equal.
            expected = announced(result, "needs about")
        with self.subTest(scheme=scheme, case=case):
            self.assert_close(peak_of(result) / expected, 1, 0.25)

    def test_the_peak_is_within_a_quarter_of_the_estimate(self):
        for scheme, cases in BY_SCHEME.items():
            for case in cases[:SHARED] + cases[SHARED + 1 :]:
                self.check_peak(scheme, case)

    def test_so_it_is_on_two_ranks(self):
        for scheme, cases in BY_SCHEME.items():
            self.check_peak(scheme, cases[SHARED], ranks=2)

    def test_so_it_is_on_ranks_whose_blocks_follow_the_mass(self):
        for scheme, ranks in [("markov", 2), ("markov", 4), ("remap", 2), ("remap", 3)]:
            case = self.write("case.ini", CROSSING)
            result = self.solve("run", case, "--scheme", scheme, ranks=ranks)
            expected = result.summary["per_rank"]["estimated_memory_bytes"]
            with self.subTest(scheme=scheme, ranks=ranks):
                self.assert_close(peak_of(result) / expected, 1, 0.25)

    def test_so_it_is_when_snapshots_add_levels_to_a_given_step(self):
        top = "step = 0.5\nmax-sweeps = 6\nsolver = picard\ntolerance = 1e-30"
        self.check_peak("remap", (2, 100, top, GAME), "--snapshots", 300)
        self.check_peak("finite-volume", (1, 1000, "step = 0.5", GAME), "--snapshots", 300)

    def test_a_game_keeps_to_the_levels_that_it_announces(self):
        pulses = "diffusion = 0.1\nrunning-cost = p + x * (sin(900 * t) > 0)"
        for case, snapshots in [
            (self.case(1, 200, "", pulses), 1),
            (BANKS, 10),
            (BANKS, 450),
            (BANKS, 1500),
        ]:
            result = self.solve("run", case, "--snapshots", snapshots, "--estimate-error", "false")
            most = int(re.findall(r"up to (\d+) time levels", result.output)[-1])
            with self.subTest(case=case.name, snapshots=snapshots):
                self.assertGreater(most, result.summary["steps"])
                self.assert_close(peak_of(result) / announced(result, "needs about"), 1, 0.25)

    def test_snapshots_that_cannot_fit_are_refused(self):
        def limit():
            resource.setrlimit(resource.RLIMIT_AS, (420_000 * 1024,) * 2)

        words = command("run", BANKS, "--snapshots", 2500, "--no-output")
        self.assertIn("use fewer snapshots", self.execute(words, 2, preexec_fn=limit))

    def test_what_petsc_cannot_number_is_refused_by_name(self):
        coupled = "drift.x = q\n[population.q]\ninitial = 1"
        switching = "switch.q = 1\n[population.q]\ninitial = 1"
        for case in [
            (2, 3600, "step = 0.01", GAME),
            (2, 6000, "", GAME),
            (3, 1100, "stationary = true", "running-cost = p"),
            (3, 1100, "", coupled),
            (3, 1100, "", switching),
        ]:
            flags = ("--scheme", "finite-volume", "--no-output")
            with self.subTest(case=case):
                self.refused("--with-64-bit-indices", "run", self.case(*case), *flags)

    def test_the_search_for_a_source_that_starts_late_takes_little(self):
        def peak(factor):
            case = self.case(1, 200, "", f"diffusion = 0.1\nsource = {factor} * exp(-x^2)")
            return peak_of(self.solve("run", case))

        self.assertLess(peak("(t > 0.6)"), 3 * peak("t"))

    def test_what_cannot_fit_is_refused_before_it_is_taken(self):
        for case in [(3, 1000, SHORT, TANGLED), (2, 5000, "", GAME)]:
            for flags in (["--check"], ["--no-output"]):
                self.refused("too large for memory", "run", self.case(*case), *flags)


if __name__ == "__main__":
    main()
