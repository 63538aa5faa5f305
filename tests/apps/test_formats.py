"""Files that format version 1 wrote still open. They must never be written anew."""

import shutil
from pathlib import Path

from support import BIN, ProgramTest, main

STORED = Path(__file__).with_name("format-1")


class FormatOne(ProgramTest):
    def restarted(self, name, *flags):
        shutil.copytree(STORED / name, self.scratch / name)
        result = self.solve(
            "run", STORED / f"{name}.ini", *flags, "--restart", ranks=2, output=name
        )
        self.assertIn("Going on from the checkpoint", result.output)
        return result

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
