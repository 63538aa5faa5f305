"""Faults at seeded moments of each kind of run, on 1 to 3 ranks.

FPK_TRIALS=500 runs that many, and FPK_FIRST_TRIAL says where to start.
Each has its number as its seed.
"""

import errno
import os
import random
import shutil
import signal
import subprocess
import unittest
from collections import Counter
from pathlib import Path

from support import SANITIZED, ProgramTest, Result, command, main, with_fault

STORED = Path(__file__).with_name("format-1")
RUNS = {
    "remap": ("explicit.ini", "--cells", 96, "--end-time", 0.2),
    "markov": (
        "explicit.ini",
        "--cells",
        96,
        "--scheme",
        "markov",
        "--end-time",
        0.2,
        "--accuracy",
        0.2,
    ),
    "finite-volume": ("implicit.ini",),
    "krylov": ("explicit.ini", "--cells", 24, "--scheme", "finite-volume", "--step", 0.25),
    "refining": ("refining.ini",),
    "sweeps": ("sweeps.ini",),
    "newton": ("newton.ini",),
    "steady": ("steady.ini",),
    "corrected": ("staggered.ini", "--scheme", "finite-volume"),
    "prices": ("prices.ini",),
}
FAULTS = ("kill", "signal", "write", "allocation", "flip")
FIRST = int(os.environ.get("FPK_FIRST_TRIAL", 0))
TRIALS = int(os.environ.get("FPK_TRIALS", 50))


@unittest.skipIf(SANITIZED, "the sanitizers have their own allocator")
class InjectedFaults(ProgramTest):
    def setUp(self):
        super().setUp()
        self.out = Result(self.scratch / "out")
        self.wholes = {}
        self.clocks = {}

    def attempt(self, run, ranks, fault="none=0"):
        case, *flags = RUNS[run]
        flags += ["--restart", "--checkpoint-every", 0.02, "--output", self.out.folder]
        words = with_fault(
            command("run", STORED / case, *flags, ranks=ranks), fault, self.out.folder
        )
        with subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,
        ) as job:
            try:
                self.out.output = job.communicate(timeout=300)[0]
            finally:
                subprocess.run(["pkill", "-KILL", "--session", str(job.pid)])
        return job.returncode

    def measure(self, run, ranks):
        """The unbroken answer, and how far the clocks of each rank get in it."""
        if (run, ranks) in self.clocks:
            return
        shutil.rmtree(self.out.folder, ignore_errors=True)
        self.assertEqual(self.attempt(run, ranks, "count=0 memory -1 0"), 0, self.out.output)
        counts = [Path(f"{self.out.folder}.{rank}").read_text().split() for rank in range(ranks)]
        self.clocks[run, ranks] = [{"memory": int(own[0]), "files": int(own[1])} for own in counts]
        if run not in self.wholes:
            self.wholes[run] = Result(self.out.folder.rename(self.scratch / run))

    def check_answer(self, run):
        whole = self.wholes[run]
        self.assertEqual(self.out.summary["status"], "finished")
        # The steps of a coupled problem in 2D are solved to a small part of the accuracy.
        tolerance = 1e-4 if run == "krylov" else 1e-6
        self.assert_same(whole, self.out, tolerance)
        for table in ("series.csv", "diagnostics.csv"):
            self.assertEqual(len(self.out.table(table)), len(whole.table(table)))
        for name, expected in whole.summary["populations"].items():
            found = self.out.summary["populations"][name]
            self.assert_close(found["mass"], expected["mass"], tolerance)
            self.assert_close(found["error_estimate"] / expected["error_estimate"], 1, 0.05)
        self.assertFalse((self.out.folder / "next-pass").exists())

    def break_run(self, run, ranks, kind, chance):
        clock = {"write": "files", "allocation": "memory"}.get(kind) or chance.choice(
            ["memory", "files"]
        )
        clocks = [own[clock] for own in self.clocks[run, ranks]]
        rank = chance.choice([rank for rank, count in enumerate(clocks) if count > 0])
        stop = f"signal={chance.choice([signal.SIGUSR1, signal.SIGTERM, signal.SIGINT]):d}"
        action = {
            "kill": f"signal={signal.SIGKILL:d}",
            "write": chance.choice(["fail", "fail-on"])
            + f"={chance.choice([errno.EIO, errno.ENOSPC])}",
            "allocation": f"fail={errno.ENOMEM}",
        }.get(kind, stop)
        fault = f"{action} {clock} {rank} {chance.randrange(clocks[rank])}"
        shutil.rmtree(self.out.folder, ignore_errors=True)
        code = self.attempt(run, ranks, fault)
        report = f"{fault}\n{self.out.output}"
        summary = self.out.summary if (self.out.folder / "summary.json").exists() else {}
        if code == 0:
            self.check_answer(run)
        elif kind in ("signal", "flip") and summary:
            self.assertEqual((code, summary["status"]), (4, "stopped"), report)
        elif kind != "kill" and summary:
            self.assertEqual((code, self.out.output.count("fpk-run: error:")), (1, 1), report)
            # A disk that takes no more cannot take that either.
            if not (action.startswith("fail-on") and rank == 0):
                self.assertEqual(summary["status"], "failed", report)
        return code

    def flip_byte(self, chance):
        """In a file that a restart builds on."""
        draft = self.out.folder / "next-pass"
        place = draft if (draft / "checkpoint.h5").exists() else self.out.folder
        files = sorted([*place.glob("checkpoint.h5"), *place.glob("snapshot-*.h5")])
        if files:
            file = chance.choice(files)
            content = bytearray(file.read_bytes())
            content[chance.randrange(len(content))] ^= chance.randrange(1, 256)
            file.write_bytes(content)

    def trial(self, number):
        chance = random.Random(number)
        run, kind = list(RUNS)[number // len(FAULTS) % len(RUNS)], FAULTS[number % len(FAULTS)]
        ranks = chance.randint(1, 3)
        self.measure(run, ranks)
        code = self.break_run(run, ranks, kind, chance)
        if kind == "flip":
            self.flip_byte(chance)
        again = self.attempt(run, chance.randint(1, 3))
        if kind == "flip" and again == 2:
            self.assertRegex(self.out.output, "cannot restart: .* damaged")
            return f"{kind}, refused"
        self.assertEqual(again, 0, self.out.output)
        self.check_answer(run)
        return f"{kind}, {'no effect' if code == 0 and kind != 'flip' else 'went on'}"

    def test_no_fault_hangs_a_job_or_spoils_its_answer_on_any_ranks(self):
        ends = Counter()
        for number in range(FIRST, FIRST + TRIALS):
            with self.subTest(trial=number):
                ends[self.trial(number)] += 1
        print(dict(sorted(ends.items())))
        self.assertGreater(
            sum(count for end, count in ends.items() if "no effect" not in end), TRIALS / 2
        )


if __name__ == "__main__":
    main()
