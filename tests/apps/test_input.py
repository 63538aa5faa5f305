"""Input as people type and save it, and the places that they run in."""

import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
from support import SANITIZED, ProgramTest, command, main

LINE = "lower = -3\nupper = 3\n[population.m]\n"
PLANE = "lower = 0 0\nupper = 2 1\ncells = 8 4\n[population.m]\nmass = as-given\n"
X, Y = np.linspace(0, 2, 9), np.linspace(0, 1, 5)
VALUES = 4 * X + 40 * Y[:, None] + 1
QUICK = ("--estimate-error=false", "--snapshots", 1)


class Input(ProgramTest):
    def case(self, text, *flags, **options):
        return self.solve("run", self.write("case.ini", text), *flags, **options)

    def start_from(self, name, ranks=1):
        return self.case(PLANE + f"initial-file = {name}", *QUICK, ranks=ranks).field(
            "m/density", 0
        )

    def test_arrays_of_numpy(self):
        for number, data in enumerate(
            (VALUES, np.asfortranarray(VALUES), VALUES.astype(">f4"), VALUES.astype("u2"))
        ):
            np.save(self.scratch / "data.npy", data)
            self.assert_close(self.start_from("data.npy", 1 + 3 * (number < 2)), VALUES, 1e-12)
        np.savetxt(self.scratch / "data.txt", VALUES, header="counts")
        self.assert_close(self.start_from("data.txt", 4), VALUES, 1e-12)

        case = self.write("case.ini", PLANE + "initial-file = data.npy")
        whole = (self.scratch / "data.npy").read_bytes()
        for message, data in (("real numbers", VALUES * 1j), ("has the shape [9]", X)):
            np.save(self.scratch / "data.npy", data)
            self.refused(message, "run", case)
        for message, content in (("is cut short", whole[:-1]), ("is not a .npy file", b"1,2")):
            self.write("data.npy", content)
            self.refused(message, "run", case)

    def test_axes_in_any_letter_case(self):
        """The data cover a quarter of the box, which only their positions can tell."""
        x, y = np.array([0.25, 0.5, 0.75]), np.array([0.25, 0.5])
        expected = np.zeros((5, 9))
        expected[1:3, 1:4] = 1
        for positions in ((x, y), (x[None], y[:, None]), np.meshgrid(x, y)):
            with h5py.File(self.scratch / "data.h5", "w") as file:
                file["Rho"], (file["X"], file["Y"]) = np.ones((2, 3)), positions
            self.assert_close(self.start_from("data.h5"), expected, 1e-12)

    def test_names_of_files_in_each_encoding(self):
        for name, value in (("Größe/données.csv", 2), ("Größe/l’été.csv", 3), ("Größe/d.csv", 4)):
            self.write(name, f"{value}\n" * 2)
        text = "lower = 0\nupper = 1\n[population.m]\nmass = as-given\ninitial-file = Größe/"
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"):
            result = self.case((text + "données.csv").encode(encoding), *QUICK)
            self.assert_close(result.field("m/density"), 2, 1e-12)
            self.assertEqual("is taken to be" in result.output, encoding == "cp1252")
        self.assert_close(self.case(text + "l’été.csv", *QUICK).field("m/density"), 3, 1e-12)
        self.write("Größe/donnèes.csv", "5\n5\n")
        for encoding in ("latin-1", "utf-16-le"):
            case = self.write("case.ini", (text + "données.csv").encode(encoding))
            self.refused(" as UTF-8", "run", case)

    def test_refining_does_not_read_a_table_again(self):
        """Linux adds what a child has read to the count of its parent."""

        def run(title):
            self.write("data.csv", title + "x,m\n-1,0\n0,1\n1,0\n")
            before = int(Path("/proc/self/io").read_text().split()[1])
            result = self.case(text, "--accuracy", 1e-5)
            self.assertIn("Solving again", result.output)
            return int(Path("/proc/self/io").read_text().split()[1]) - before

        text = LINE + "initial-file = data.csv\ndiffusion = 0.1\ndrift.x = -x"
        title = ("#" + "-" * 998 + "\n") * 1000
        self.assertLess((run(title) - run("")) / len(title), 4.5)

    def test_a_second_key_on_a_line(self):
        result = self.case(LINE + "initial = 1 ; the same = everywhere\ndrift.x = 0; diffusion=0.1")
        (warning,) = result.summary["warnings"]
        self.assertIn("case.ini:5: ';' starts a comment, so 'diffusion=0.1' is left out", warning)

    def test_a_sum_that_looks_like_a_mean(self):
        text = LINE + "initial = 1\nmass = 1500\ndrift.x = c\n[moment.c]\npopulation = m\nof = x\n"
        for more in ("", "normalise = true", "normalise = false"):
            output = self.execute(command("run", self.write("case.ini", text + more), "--check"))
            self.assertEqual(
                "case.ini:7: c is a sum over m, whose mass is 1500" in output, not more
            )

    def test_a_mean_of_no_mass_is_empty(self):
        text = LINE + "initial = 0\nsource = (t > 1) * (abs(x - 1) < 1)\ndrift.x = 0 * c\n"
        text += "[moment.c]\npopulation = m\nof = x\nnormalise = true"
        result = self.case(text, "--end-time", 0.5, *QUICK, output="run")
        self.assertIsNone(result.summary["moments"]["c"])
        self.case(text, "--end-time", 2, "--restart", *QUICK, output="run")
        rows, series = result.table("diagnostics.csv"), result.table("series.csv")
        self.assertEqual((rows[0]["mean_x"], rows[0]["variance"], series[0]["c"]), ("", "", ""))
        self.assert_close([float(rows[-1]["mean_x"]), float(series[-1]["c"])], 1, 0.02)


class Places(ProgramTest):
    def test_a_hangup_saves_and_stops_unless_it_is_ignored(self):
        for name, prefix in (("plain", []), ("ignored", ["nohup"])):
            words = command("species", "--end-time", 1e6, "--output", name)
            run = subprocess.Popen(
                [*prefix, *words],
                cwd=self.scratch,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            self.addCleanup(run.kill)
            while not (self.scratch / name / "snapshot-000000.h5").exists():
                self.assertIsNone(run.poll())
                time.sleep(0.05)
            run.send_signal(signal.SIGHUP)
            if prefix:
                self.assertRaises(subprocess.TimeoutExpired, run.wait, 1.5)
                run.terminate()
            self.assertEqual(run.wait(60), 4)
            self.assertTrue((self.scratch / name / "checkpoint.h5").exists())

    def test_long_paths_and_colons(self):
        for folder in ("lustre:run 12:30", "/".join(["a" * 100] * 3)):
            result = self.solve("species", "--cells", 20, "--end-time", 0.2, output=folder, ranks=2)
            self.assertEqual(result.field("m1/density").shape, (21, 21))

    def test_a_snapshot_is_no_larger_than_its_fields(self):
        result = self.solve("species", "--cells", 200, "--end-time", 0.01, "--snapshots", 1)
        self.assertLess(result.snapshots[0].stat().st_size, 1.03 * 4 * 8 * 201**2)
        self.assertEqual(list(result.folder.glob(".*")), [])

    def test_many_runs_start_side_by_side(self):
        words = command("run", self.write("case.ini", LINE + "initial = 1"), "--check")
        with ThreadPoolExecutor(8) as pool:
            outputs = list(pool.map(self.execute, [words] * (16 if SANITIZED else 500)))
        self.assertEqual({output.splitlines()[-1] for output in outputs}, {"The case is valid."})


if __name__ == "__main__":
    main()
