from support import ProgramTest, main

# All couplings at once. A step carries "fast" most of the way round its ring.
COUPLED = """
lower = {lower}
upper = {upper}
cells = {cells}
end-time = 0.3
step = 0.1
snapshots = 3
[moment.centre]
population = fast
of = x
[convolution.near]
population = slow
kernel = r < 0.2
[convolution.far]
population = fast
kernel = exp(-r)
at = t - 0.15
[population.fast]
initial = x < 0.3
boundary.x = periodic
drift.x = 8 + near
volatility.x.1 = 0.5 + 0.2 * sin(3 * x)
smoothing = 0.1
[population.slow]
cells = {other_cells}
boundary.x.upper = absorb
initial = exp(-9 * x^2)
drift.x = centre - x
potential = 0.01 * fast + 0.1 * far
diffusion = 0.3
"""


class Ranks(ProgramTest):
    def test_marches_agree(self):
        for dimension, cells in ((1, 40), (2, 20), (3, 10)):
            case = self.write(
                "case.ini",
                COUPLED.format(
                    lower="0 " * dimension,
                    upper="1 " * dimension,
                    cells=cells,
                    other_cells=cells - 3,
                ),
            )
            for scheme in ("markov", "remap"):
                serial = self.solve("run", case, "--scheme", scheme)
                total = serial.series("slow", "mass") + serial.series("slow", "absorbed")
                self.assert_close(total, 1, 1e-12)
                for ranks in (2, 3, 4, 7):
                    with self.subTest(dimension=dimension, scheme=scheme, ranks=ranks):
                        self.assert_same(
                            serial, self.solve("run", case, "--scheme", scheme, ranks=ranks), 1e-12
                        )

    def test_games_agree(self):
        for dimension, cells, scheme, counts in (
            (1, 12, "markov", (2, 3, 4, 13)),
            (2, 12, "remap", (2, 3, 4)),
            (3, 8, "markov", (4,)),
        ):
            flags = [
                "--dimension",
                dimension,
                "--cells",
                cells,
                "--step",
                0.05,
                "--end-time",
                1,
                "--scheme",
                scheme,
            ]
            serial = self.solve("segregation", *flags)
            for ranks in counts:
                with self.subTest(dimension=dimension, ranks=ranks):
                    self.assert_close(
                        self.solve("segregation", *flags, ranks=ranks).field("m1/density"),
                        serial.field("m1/density"),
                        1e-7,
                    )

    def test_no_petsc_object_leaks(self):
        case = self.write(
            "case.ini", COUPLED.format(lower="0 0", upper="1 1", cells=20, other_cells=17)
        )
        for flags in (["run", case, "--scheme", "markov"], ["segregation", "--step", 0.1]):
            output = self.solve(*flags, "-malloc_dump", "-log_view", ranks=3).output
            self.assertIn("FpkHalo", output)
            self.assertNotRegex(output, r"\[\s*\d+\]\s*\d+ bytes")
            self.assertRegex(output, r"Star Forest Graph +(\d+) +\1\b")

    def test_a_step_of_the_species_joins_one_reduction(self):
        def reductions(steps):
            # With four rows each, no move of the cuts pays. One would add a reduction.
            flags = ["--cells", 7, "--background", 0.04, "--step", 1e-4, "--snapshots", 1]
            flags += ["--estimate-error", "false", "--end-time", steps * 1e-4]
            result = self.solve("species", *flags, ranks=2)
            return result.summary["per_rank"]["reductions"]

        self.assertLessEqual(reductions(2000) - reductions(1000), 1000)


if __name__ == "__main__":
    main()
