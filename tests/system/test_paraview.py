import json
import os
import unittest
from pathlib import Path

import numpy as np
from support import ProgramTest

LOWER, UPPER, CELLS = (1, -3, 0.5), (2.5, -2, 0.75), (6, 5, 4)


class ParaView(ProgramTest):
    def test_results_open_with_the_right_bounds_times_and_values(self):
        for dimension, grid in [*((d, "uniform") for d in (1, 2, 3)), (1, "log"), (2, "s^2")]:
            lower, upper, cells = (
                " ".join(map(str, values[:dimension])) for values in (LOWER, UPPER, CELLS)
            )
            shape = " + ".join(("x", "3 * y^2", "7 * z")[:dimension])
            result = self.solve(
                "run",
                self.write(
                    "case.ini",
                    f"""
                lower = {lower}
                upper = {upper}
                cells = {cells}
                grid = {grid}
                snapshot-times = 0.3
                [population.player]
                initial = {shape}
                terminal-cost = 0.01 * ({shape})
                [population.other]
                lower = 0
                upper = 2
                cells = 4
                grid = uniform
                initial = x
                smoothing = 0.5
                """,
                ),
                ranks=2,
            )
            for reader, found in self.read(result).items():
                with self.subTest(dimension=dimension, grid=grid, reader=reader):
                    self.check(result, dimension, found)

    def test_obstacles_are_left_out(self):
        case = """
            lower = -1 -1
            upper = 1 1
            cells = 12
            snapshots = 2
            domain = x^2 + y^2 > 0.3
            [population.m]
            initial = 2 + x
            diffusion = 0.1
            output.twice = 2 * m
            """
        result = self.solve("run", self.write("case.ini", case), ranks=2)
        inside = result.field("m/volume") > 0
        cells = inside[1:, 1:] & inside[1:, :-1] & inside[:-1, 1:] & inside[:-1, :-1]
        self.assertTrue(0 < cells.sum() < 130)
        for reader, found in self.read(result).items():
            with self.subTest(reader=reader):
                (grid,) = found["grids"]
                for name in ("density", "volume", "twice"):
                    self.assert_close(
                        np.ravel(grid[name]), result.field(f"m/{name}", 0.5).ravel(), 0
                    )
                self.assertEqual(grid["drawn_cells"], cells.sum())

    def test_four_axes_show_their_marginals(self):
        result = self.solve(
            "kinetic", "--cells", 4, 5, 6, 7, "--snapshots", 2, "--estimate-error", "false"
        )
        for reader, found in self.read(result).items():
            with self.subTest(reader=reader):
                self.assertEqual(len(found["grids"]), 6)
                grid = found["grids"][2]
                self.assert_close(grid["bounds"][:3], [-5, 5, -np.pi], 1e-12)
                self.assert_close(
                    np.ravel(grid["marginal_u_y"]), result.field("m/marginal_u_y", 1).ravel(), 0
                )

    def read(self, result):
        script = Path(__file__).with_name("read_in_paraview.py")
        # pvpython takes its library from the first python3 on the path.
        output = self.execute(
            ["pvpython", script, result.folder / "solution.xdmf"],
            env={**os.environ, "PATH": "/usr/bin:" + os.environ["PATH"]},
        )
        return json.loads(output.splitlines()[-1])

    def check(self, result, dimension, found):
        self.assert_close(found["times"], [0, 0.3, 1], 1e-7)
        player, other = found["grids"]
        bounds = np.zeros((3, 2))
        bounds[:dimension] = np.transpose([LOWER, UPPER])[:dimension]
        self.assert_close(player["bounds"], bounds.ravel(), 1e-12)
        positions = np.meshgrid(
            *(result.field(f"player/{axis}") for axis in "xyz"[:dimension][::-1]), indexing="ij"
        )
        self.assert_close(
            np.array(player["points"])[:, :dimension],
            np.transpose([p.ravel() for p in positions[::-1]]),
            1e-12,
        )
        for name in ("density", "value"):
            self.assert_close(
                np.ravel(player[name]), result.field(f"player/{name}", 0.3).ravel(), 0
            )
        self.assert_close(
            np.array(player["control"])[:, :dimension].ravel(),
            result.field("player/control", 0.3).ravel(),
            0,
        )
        self.assert_close(
            np.ravel(other["smoothed_density"]), result.field("other/smoothed_density", 0.3), 0
        )


if __name__ == "__main__":
    unittest.main()
