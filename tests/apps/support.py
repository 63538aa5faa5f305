"""Drives the built programs."""

import csv
import inspect
import json
import os
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

import h5py
import numpy as np

ROOT = Path(__file__).resolve().parents[2]
CASES = ROOT / "apps" / "cases"
BIN = Path(os.environ.get("FPK_BIN", ROOT / "build" / "bin"))
SANITIZED = "FPK_SANITIZED" in os.environ
# In place of an exit code: 3 if the run says that it has missed its accuracy, and else 0.
MAY_MISS = object()


def command(program, *flags, ranks=1):
    launcher = [os.environ.get("FPK_MPIRUN", "mpirun"), "-n", ranks] if ranks > 1 else []
    return [str(word) for word in (*launcher, BIN / f"fpk-{program}", *flags)]


def with_fault(words, fault, folder):
    """Has each rank of a command preload inject.cpp, which says what a fault may be."""
    at = next(i for i, word in enumerate(words) if Path(word).parent == BIN)
    library = BIN.parent / "lib" / "libinject.so"
    settings = [f"LD_PRELOAD={library}", f"FPK_FAULT={fault}", f"FPK_FAULT_FOLDER={folder}"]
    return [*words[:at], "env", *settings, *words[at:]]


def shared_options():
    """With these options of the main build, ccache serves a build in any other clone."""
    cache = (BIN.parent / "CMakeCache.txt").read_text().splitlines()
    names = ("FPK_WARNINGS_AS_ERRORS:", "CMAKE_CXX_COMPILER:")
    return [f"-D{line}" for line in cache if line.startswith(names)]


class PartLoader(unittest.TestLoader):
    """FPK_PART=ranks picks the tests whose source speaks of several processes, and FPK_PART=serial
    the others, which CTest runs side by side. A wrong guess only costs time."""

    def getTestCaseNames(self, testCaseClass):
        def part_of(name):
            source = inspect.getsource(getattr(testCaseClass, name))
            methods = (
                getattr(testCaseClass, each, None) for each in re.findall(r"self\.(\w+)", source)
            )
            helpers = "".join(
                inspect.getsource(each) for each in methods if inspect.isfunction(each)
            )
            wide = re.search("ranks|(?i:mpirun)|ThreadPool", source) or re.search(
                "ranks=[2-9]", helpers
            )
            return "ranks" if wide else "serial"

        wanted = os.environ.get("FPK_PART")
        names = super().getTestCaseNames(testCaseClass)
        return [name for name in names if wanted in (None, part_of(name))]


def main():
    result = unittest.main(testLoader=PartLoader(), exit=False).result
    raise SystemExit(not result.wasSuccessful())


class Result:
    def __init__(self, folder, output=""):
        self.folder = Path(folder)
        self.output = output

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_text())

    @property
    def snapshots(self):
        return sorted(self.folder.glob("snapshot-*.h5"))

    def field(self, name, time=None):
        """At the end, unless a time is given."""
        for path in reversed(self.snapshots):
            with h5py.File(path, "r") as file:
                if time is None or abs(file.attrs["time"] - time) < 1e-9:
                    return file[name][:]
        raise KeyError(time)

    def table(self, name):
        return list(csv.DictReader((self.folder / name).read_text().splitlines()))

    def series(self, population, column):
        return np.array(
            [
                float(row[column])
                for row in self.table("diagnostics.csv")
                if row["population"] == population
            ]
        )

    def column(self, name):
        return np.array([float(row[name]) for row in self.table("series.csv")])

    def at(self, population, column, time):
        return np.interp(time, self.series(population, "time"), self.series(population, column))


class ProgramTest(unittest.TestCase):
    def setUp(self):
        scratch = tempfile.TemporaryDirectory(prefix="fpk test ")
        self.addCleanup(scratch.cleanup)
        self.scratch = Path(scratch.name)
        self.runs = 0

    def execute(self, words, code=0, **options):
        run = subprocess.run(
            words,
            cwd=self.scratch,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=1200,
            **options,
        )
        if code is MAY_MISS:
            code = 3 if "misses the accuracy" in run.stdout else 0
        self.assertEqual(run.returncode, code, f"{words}\n{run.stdout}")
        return run.stdout

    def status_of(self, words):
        """0 if it finished, and 4 if it stopped."""
        run = subprocess.run(words, cwd=self.scratch, capture_output=True, timeout=1200)
        self.assertIn(run.returncode, (0, 4), run.stderr)
        return run.returncode

    def solve(self, program, *flags, ranks=1, code=0, output=None):
        self.runs += 1
        folder = self.scratch / (output or f"run {self.runs}")
        return Result(
            folder, self.execute(command(program, *flags, "--output", folder, ranks=ranks), code)
        )

    def refused(self, message, program, *flags, ranks=1, code=2):
        output = self.execute(command(program, *flags, ranks=ranks), code)
        self.assertEqual(output.count(f"fpk-{program}: error:"), 1, output)
        self.assertIn(message, output)

    def write(self, name, content):
        path = self.scratch / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def assert_close(self, found, expected, tolerance):
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)

    def assert_same(self, one, other, tolerance):
        """All densities at all snapshots, relative to the maximum."""
        self.assertEqual(len(one.snapshots), len(other.snapshots))
        for paths in zip(one.snapshots, other.snapshots, strict=True):
            with h5py.File(paths[0], "r") as first, h5py.File(paths[1], "r") as second:
                self.assertEqual(first.attrs["time"], second.attrs["time"])
                for name, group in first.items():
                    expected = group["density"][:]
                    self.assert_close(
                        second[name]["density"][:], expected, tolerance * expected.max()
                    )
