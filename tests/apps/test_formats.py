"""Files that format version 1 wrote still open. They must never be written anew.

For each KIND.ini, the folder KIND is a run that a signal stopped, and KIND-finished is a whole run.
The folders march and game have the fewest entries that the format allows.
"""

import shutil
from pathlib import Path

import numpy as np
from support import BIN, ProgramTest, Result, main

STORED = Path(__file__).with_name("format-1")
KINDS = ("explicit", "implicit", "refining", "sweeps", "newton", "steady", "staggered", "prices")


class FormatOne(ProgramTest):
    def restarted(self, folder, *flags, ranks=2):
        shutil.copytree(STORED / folder, self.scratch / folder)
        case = STORED / f"{folder.removesuffix('-finished')}.ini"
        if case.stem == "staggered":
            flags = (*flags, "--scheme", "finite-volume")
        result = self.solve("run", case, *flags, "--restart", ranks=ranks, output=folder)
        self.assertIn("Going on from the checkpoint", result.output)
        return result

    def check_restart(self, kind, folder, ranks):
        whole, rest = Result(STORED / f"{kind}-finished"), self.restarted(folder, ranks=ranks)
        if kind == "staggered":
            return self.check_successor(whole, rest)
        self.assert_same(whole, rest, 1e-6)
        for column in whole.table("series.csv")[0]:
            if column.endswith(".mass"):
                np.testing.assert_allclose(rest.column(column), whole.column(column), rtol=1e-6)
        for name, found in rest.summary["populations"].items():
            expected = whole.summary["populations"][name]["error_estimate"]
            self.assert_close(found["error_estimate"] / expected, 1, 0.01)

    def check_successor(self, stored, rest):
        """finite-volume takes over, and ends as it does by itself."""
        afresh = self.solve("run", STORED / "staggered.ini", "--scheme", "finite-volume")
        self.assert_same(afresh, rest, 1e-6)
        for name, found in rest.summary["populations"].items():
            self.assert_close(found["cost"] / stored.summary["populations"][name]["cost"], 1, 1e-3)

    def test_each_kind_of_stopped_run_goes_on_to_the_stored_answer(self):
        for kind in KINDS:
            with self.subTest(kind):
                self.check_restart(kind, kind, ranks=2)

    def test_each_kind_of_finished_run_keeps_its_answer(self):
        for kind in KINDS:
            with self.subTest(kind):
                self.check_restart(kind, f"{kind}-finished", 1)

    def test_each_kind_of_result_is_drawn(self):
        for kind in KINDS:
            flags = ("--only", "density", "--no-animation", "--output", kind)
            self.execute([BIN / "fpk-plot", STORED / f"{kind}-finished", *flags])
            self.assertTrue((self.scratch / kind / "density.png").exists())

    def test_other_data_are_refused(self):
        shutil.copytree(STORED / "implicit", self.scratch / "out")
        self.write("implicit.csv", "x,density\n0.1,3\n0.3,1\n0.5,2\n0.7,0.5\n")
        case = shutil.copy(STORED / "implicit.ini", self.scratch)
        self.refused("initial", "run", case, "--restart", "--output", "out")

    def test_a_march_that_ended_at_half_time_goes_on(self):
        whole = self.solve("run", STORED / "march.ini", "--snapshots", 2)
        rest = self.restarted("march", "--snapshots", 2)
        self.assert_same(whole, rest, 1e-12)
        self.execute([BIN / "fpk-plot", rest.folder, "--no-animation"])

    def test_a_game_that_had_three_sweeps_goes_on(self):
        whole = self.solve("run", STORED / "game.ini", "--solver", "anderson")
        self.assert_same(whole, self.restarted("game"), 1e-8)


if __name__ == "__main__":
    main()
