import unittest

import numpy as np
from support import CASES, SANITIZED, ProgramTest, main

# By stiffness and time: mean x, mean y, variance and maximum of m1, then of m2. They come from
# second-order finite volumes on the equation without a mollifier, and are good to 1e-3.
REFERENCE = {
    1: {
        1: [(-0.1016, 0.0966, 0.2798, 0.683), (-0.3880, 0.3722, 0.3761, 0.758)],
        5: [(-0.0689, 0.0641, 0.2797, 0.683), (0.0047, -0.0054, 0.6514, 0.293)],
    },
    0.002513: {
        1: [(-0.3186, 0.3093, 0.0381, 5.02), (-0.8256, 0.8170, 0.0346, 9.41)],
        5: [(-0.6884, 0.6910, 0.0380, 5.02), (-0.6560, 0.6602, 0.0968, 2.22)],
    },
}


class Species(ProgramTest):
    def check_moments(self, result, stiffness, time, tolerance):
        for name, expected in zip(("m1", "m2"), REFERENCE[stiffness][time], strict=True):
            found = [result.at(name, column, time) for column in ("mean_x", "mean_y", "variance")]
            self.assert_close(found, expected[:3], tolerance)
            self.assert_close(result.series(name, "mass"), 1, 1e-12)
            self.assertGreaterEqual(result.series(name, "minimum").min(), 0)

    def check_maxima(self, result, stiffness, time, field, tolerance):
        for name, expected in zip(("m1", "m2"), REFERENCE[stiffness][time], strict=True):
            self.assert_close(
                result.field(f"{name}/{field}", time).max() / expected[3], 1, tolerance
            )

    def test_markov_meets_the_reference(self):
        for stiffness in REFERENCE:
            result = self.solve("species", "--stiffness", stiffness, ranks=2)
            self.assertIn("steps shorten themselves", result.output)
            for time in (1, 5):
                self.check_moments(result, stiffness, time, 0.006)
                self.check_maxima(result, stiffness, time, "smoothed_density", 0.05)

    def test_remap_meets_the_reference(self):
        for stiffness in REFERENCE:
            end = 1 if SANITIZED else 5
            result = self.solve(
                "species", "--scheme", "remap", "--stiffness", stiffness, "--end-time", end, ranks=2
            )
            for time in {1, end}:
                self.check_moments(result, stiffness, time, 0.008)
            if end == 5:
                self.check_maxima(result, stiffness, 5, "density", 0.1)

    @unittest.skipIf(SANITIZED, "it is long")
    def test_finite_volumes_meet_the_stiff_reference_in_few_steps(self):
        result = self.solve("species", "--scheme", "finite-volume", "--stiffness", 1, ranks=2)
        self.assertLess(result.summary["steps"], 300)
        for time in (1, 5):
            self.check_moments(result, 1, time, 0.006)

    def test_remap_solves_the_equation_without_a_mollifier(self):
        result = self.solve(
            "species", "--scheme", "remap", "--smoothing", 0, "--end-time", 1, ranks=2
        )
        self.check_moments(result, 0.002513, 1, 0.002)
        self.check_maxima(result, 0.002513, 1, "density", 0.02)

    def test_the_printed_step_is_called_unstable(self):
        result = self.solve(
            "species", "--paper", "--stiffness", 1, "--end-time", 0.02, "--snapshots", 1
        )
        self.assertRegex(
            result.output, "warning: the fixed step .* is unstable.* --fixed-step false"
        )
        # The warning is deserved: the peak should only fall, as it does when the advice is taken.
        peaks = result.series("m1", "maximum")
        self.assertGreater(np.max(peaks), 3 * peaks[0])
        mended = self.solve(
            "species", "--paper", "--stiffness", 1, "--end-time", 0.02, "--fixed-step", "false"
        )
        self.assertLess(mended.series("m1", "maximum")[-1], peaks[0] / 2)
        self.assertNotIn("unstable", self.solve("species", "--paper").output)

    def test_the_case_file_is_the_same_model(self):
        self.assert_same(self.solve("species"), self.solve("run", CASES / "species.ini"), 1e-10)


if __name__ == "__main__":
    main()
