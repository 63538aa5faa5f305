import numpy as np
from support import CASES, SANITIZED, ProgramTest, main

# By viscosity: the most sweeps allowed, and the cost of the equilibrium that learning reaches, from
# a separate NumPy code of the scheme with 1,415 equal steps.
LEARNED = {0.05: (25, 0.3285), 0.001: (50, 0.0839), 0: (70, 0.0368)}


def overlap(result, time):
    return (
        0.02 * np.minimum(result.field("m1/density", time), result.field("m2/density", time)).sum()
    )


class Segregation(ProgramTest):
    def test_the_default_solver_reaches_the_learned_equilibrium(self):
        for viscosity, (sweeps, cost) in LEARNED.items():
            result = self.solve("segregation", "--viscosity", viscosity, "--max-sweeps", sweeps)
            self.assertLessEqual(result.summary["residual"], 1e-8)
            self.assert_close(result.summary["populations"]["m1"]["cost"], cost, 5e-4)
            self.assertEqual(len(result.table("convergence.csv")), result.summary["sweeps"])
            if viscosity == 0:  # They share no node, not even on the walls.
                self.assertLess(overlap(result, 4), 1e-12)
            for time in (0.1, 0.5, 2, 4):
                self.assert_close(
                    result.field("m2/density", time), result.field("m1/density", time)[::-1], 1e-8
                )

    def test_the_papers_settings_show_what_it_describes(self):
        runs = {nu: self.solve("segregation", "--paper", "--viscosity", nu) for nu in LEARNED}
        for result in runs.values():
            self.assertRegex(result.output, "the increment is .* but the true residual is")
            self.assertGreater(result.summary["residual"], 0.1)
            self.assertLess(overlap(result, 2), overlap(result, 0) / 4)
            turnpike = result.field("m1/density", 2)
            # As a measure, the crowd moves by less than a quarter of a cell from t = 2 to 3.
            moved = 0.02 * np.cumsum(result.field("m1/density", 3) - turnpike)
            self.assertLess(np.abs(moved).sum(), 0.25)
        # Each takes one side at 0.05, and keeps two stripes with less noise.
        self.assertLess(runs[0.05].at("m1", "mean_x", 2), -0.3)
        for nu in (0.001, 0):
            self.assert_close(0.02 * runs[nu].field("m1/density", 2)[25:].sum(), 0.5, 0.15)
        # Without noise they are disjoint.
        self.assertLess(overlap(runs[0], 4), 1e-6)

    def test_remap_is_accurate_on_the_papers_grid(self):
        # The reference is from central differences on 200 cells.
        result = self.solve("segregation", "--scheme", "remap", "--step", 0.02)
        self.assert_close(result.summary["populations"]["m1"]["cost"], 0.2865, 0.001)
        self.assert_close(
            [result.field("m1/density", t)[0] for t in (0.5, 2, 4)], [1.758, 3.272, 2.544], 0.01
        )
        self.solve("segregation", "--scheme", "remap", "--step", 0.02, "--viscosity", 0.001)

    def test_a_run_that_has_not_converged_says_so_and_is_written(self):
        result = self.solve(
            "segregation",
            "--scheme",
            "remap",
            "--step",
            0.02,
            "--viscosity",
            0,
            "--max-sweeps",
            12,
            code=3,
        )
        self.assertIn("not converged", result.output)
        self.assertEqual(result.summary["status"], "not_converged")
        self.assertGreaterEqual(result.field("m1/density").min(), 0)

    def test_the_case_file_is_the_same_game(self):
        self.assert_same(
            self.solve("segregation"), self.solve("run", CASES / "segregation.ini"), 1e-8
        )

    def test_a_large_game_converges(self):
        cells, step = (24, 0.02) if SANITIZED else (128, 0.01)
        result = self.solve(
            "segregation", "--dimension", 2, "--cells", cells, "--step", step, ranks=2
        )
        self.assertIn("Trajectories of", result.output)
        self.assert_close(result.field("m2/density"), result.field("m1/density")[:, ::-1], 1e-7)
        self.assertEqual(result.field("m1/control").shape, (cells + 1, cells + 1, 2))


if __name__ == "__main__":
    main()
