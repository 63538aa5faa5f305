import re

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
            for kind in ("Star Forest Graph", "Distributed Mesh", "Vector"):
                self.assertRegex(output, kind + r" +(\d+) +\1\b")

    def test_log_view_counts_the_messages_of_the_halos(self):
        flags = ["--cells", 40, "--background", 0.04, "--end-time", 0.2, "--step", 0.002]
        result = self.solve("species", *flags, "--estimate-error", "false", "-log_view", ranks=2)
        events = {
            line.split()[0]: line.split()
            for line in result.output.splitlines()
            if line.startswith("Fpk")
        }
        self.assertLessEqual({"FpkTransport", "FpkCoupling", "FpkOutput"}, set(events))
        counted = 2 * result.summary["per_rank"]["halo_messages"]
        self.assertGreaterEqual(counted, 2 * 100)
        self.assert_close(float(events["FpkHalo"][7]) / counted, 1, 0.1)

    def test_dm_view_shows_the_blocks_that_da_processors_ask_for(self):
        flags = ["--cells", 149, "--background", 0.04, "--end-time", 0.01, "--snapshots", 1]
        flags += ["--estimate-error", "false"]
        serial = self.solve("species", *flags)
        for options, ranks, along_x, along_y in (
            ([], 2, 1, 2),
            (["-da_processors_x", 2], 2, 2, 1),
            (["-da_processors_y", 2], 6, 3, 2),
        ):
            with self.subTest(options=options):
                result = self.solve("species", *flags, *options, "-dm_view", ranks=ranks)
                views = re.findall(r"M 150 N 150 m (\d+) n (\d+) w 1 s (\d+)", result.output)
                self.assertEqual({view[:2] for view in views}, {(str(along_x), str(along_y))})
                self.assertGreater(max(int(view[2]) for view in views), 1)
                self.assertIn(f"X range of indices: 0 {150 // along_x},", result.output)
                self.assert_same(serial, result, 1e-12)

    def test_every_scheme_has_a_dmda_on_the_ranks_asked_for(self):
        # A longer game has many equilibria, and rounding picks one.
        flags = ["--dimension", 2, "--cells", 12, "--step", 0.05, "--end-time", 0.2]
        flags += ["--viscosity", 0.1, "--estimate-error", "false"]
        for scheme in ("markov", "remap", "finite-volume"):
            with self.subTest(scheme=scheme):
                own = [*flags, "--scheme", scheme]
                result = self.solve("segregation", *own, "-da_processors_x", 3, "-dm_view", ranks=3)
                self.assertIn("M 13 N 13 m 3 n 1", result.output)
                self.assert_same(self.solve("segregation", *own), result, 1e-6)

    def test_ranks_that_cannot_be_arranged_are_refused(self):
        for message, options in (
            ("3 rank(s) with -da_processors_x 2;", ["-da_processors_x", 2]),
            ("with -da_processors_z 3;", ["-da_processors_z", 3]),
            ("-da_processors_y must be a positive whole number, not '0'", ["-da_processors_y", 0]),
            ("not '1.5'", ["-da_processors_x", 1.5]),
            ("not ''", ["-da_processors_x"]),
        ):
            self.refused(message, "species", "--output", "out", *options, ranks=3)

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
