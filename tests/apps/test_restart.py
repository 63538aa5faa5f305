import os
import random
import re
import shutil
import signal
import struct
import subprocess
import time
from pathlib import Path

import h5py
from support import ROOT, ProgramTest, Result, command, main

# Its state includes histories, absorbed mass, a step that shortens itself and a widening halo.
MARCH = """
lower = 0 0
upper = 1 1
cells = 40
step = 0.002
[moment.memory]
population = m
of = x - 0.5
over = past
[convolution.trail]
population = m
kernel = r < 0.06
at = t - 0.3
[population.m]
initial = exp(-30 * ((x - 0.3)^2 + (y - 0.6)^2))
boundary.x.lower = absorb
boundary.y = periodic
drift.x = 0.5 - x - memory
drift.y = 30 * sin(t) + trail
potential = 0.1 * m
diffusion = 0.002
smoothing = 0.02
"""


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.0005)


class Restart(ProgramTest):
    def setUp(self):
        super().setUp()
        self.case = self.write("march.ini", MARCH)
        self.out = Result(self.scratch / "out")

    def start(self, *flags, ranks):
        process = subprocess.Popen(
            command(*flags, "--output", self.out.folder, ranks=ranks),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self.addCleanup(self.kill, process)
        return process

    @staticmethod
    def kill(process):
        subprocess.run(["pkill", "-KILL", "--session", str(process.pid)])
        process.wait()
        wait_for(
            lambda: subprocess.run(
                ["pgrep", "--session", str(process.pid), "-r", "R,S,D"], capture_output=True
            ).returncode
        )

    def interrupt(self, flags, ready, ranks=2, sent=signal.SIGUSR1):
        shutil.rmtree(self.out.folder, ignore_errors=True)
        process = self.start(*flags, ranks=ranks)
        wait_for(ready)
        process.send_signal(sent)
        self.assertEqual(process.wait(), 4)
        self.assertEqual(self.out.summary["status"], "stopped")

    def check_continuations(self, flags, ready, tolerance):
        whole = self.solve(*flags, ranks=2)
        self.interrupt(flags, ready)
        for ranks in (2, 3, 1):
            shutil.copytree(self.out.folder, self.scratch / f"on {ranks}")
            rest = self.solve(*flags, "--restart", ranks=ranks, output=f"on {ranks}")
            self.assertIn("Going on from the checkpoint", rest.output)
            self.assert_same(whole, rest, 0 if ranks == 2 else tolerance)
            times = [
                [row["time"] for row in result.table("diagnostics.csv")] for result in (whole, rest)
            ]
            self.assertEqual(*times)
            if ranks == 2:
                for name in (path.name for path in whole.folder.glob("*.csv")):
                    self.assertEqual(whole.table(name), rest.table(name))
            shutil.rmtree(rest.folder)

    def test_a_march_goes_on_as_if_it_had_not_stopped(self):
        for scheme in ("markov", "remap"):
            self.check_continuations(
                ["run", self.case, "--end-time", 3, "--scheme", scheme],
                lambda: len(self.out.snapshots) > 2,
                1e-12,
            )

    def test_a_march_goes_on_with_the_blocks_that_followed_its_mass(self):
        self.check_continuations(
            ["species", "--cells", 128, "--end-time", 4, "--step", 0.001],
            lambda: len(self.out.snapshots) > 10,
            1e-12,
        )
        with h5py.File(self.out.folder / "checkpoint.h5", "r") as file:
            cuts = file["entries"][:].tobytes().partition(b"balance.y")[2]
        # In CBOR, a short list has one byte before it, and so has each of its floats.
        self.assertGreater(struct.unpack_from(">xxfxf", cuts)[1], 80)

    def test_an_iteration_goes_on_as_if_it_had_not_stopped(self):
        sweeps = self.out.folder / "convergence.csv"
        self.check_continuations(
            ["segregation", "--viscosity", 0.001],
            lambda: sweeps.exists() and sweeps.read_text().count("\n") > 14,
            1e-8,
        )

    def test_more_sweeps_finish_an_iteration(self):
        flags = ["segregation", "--step", 0.02]
        self.solve(*flags, "--max-sweeps", 10, code=3, output="out")
        whole, rest = self.solve(*flags), self.solve(*flags, "--restart", output="out")
        self.assert_same(whole, rest, 0)
        self.assertEqual(whole.table("convergence.csv"), rest.table("convergence.csv"))

    def test_a_job_is_requeued_only_if_it_gained_a_sweep(self):
        self.write("bin/scontrol", '#!/bin/sh\necho "scontrol $*"\n').chmod(0o755)
        slurm = os.environ | {
            "SLURM_JOB_ID": "7",
            "PATH": f"{self.scratch}/bin:{os.environ['PATH']}",
        }
        site = self.write("site.sh", "modules=()\nlauncher=()\n")
        sweeps = self.out.folder / "convergence.csv"
        for flags, ready, requeued in (
            (["--step", 2e-6, "--cells", 2], (self.out.folder / "settings.ini").exists, False),
            (["--step", 0.1], lambda: sweeps.exists() and sweeps.read_text().count("\n") > 3, True),
        ):
            flags += ["--solver", "fictitious-play", "--max-sweeps", 10**8, "--output", "out"]
            job = subprocess.Popen(
                [ROOT / "jobs" / "slurm" / "batch", site, *command("segregation", *flags)],
                cwd=self.scratch,
                env=slurm,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
            wait_for(ready)
            job.send_signal(signal.SIGUSR1)
            output = job.communicate()[0]
            self.assertEqual(job.returncode, 4, output)
            self.assertEqual("scontrol requeue 7" in output, requeued, output)
            self.assertEqual("Not requeueing" in output, not requeued, output)
            shutil.rmtree(self.out.folder)

    def test_signals_and_the_clock_stop_a_run(self):
        flags = ["run", self.case, "--end-time", 1e5]
        for sent in (signal.SIGTERM, signal.SIGINT):
            self.interrupt(flags, lambda: self.out.snapshots, 1, sent)
        self.solve(*flags, "--restart", "--wall-time", "2s", ranks=2, code=4, output="out")

    def test_a_finished_march_can_be_extended(self):
        flags = ["run", self.case, "--scheme", "markov", "--snapshot-times", 0.5, 1]
        self.solve(*flags, "--end-time", 1, output="out")
        self.assert_same(
            self.solve(*flags, "--end-time", 2),
            self.solve(*flags, "--end-time", 2, "--restart", output="out"),
            1e-12,
        )
        self.refused(
            "past end-time", "run", self.case, "--scheme", "markov", "--restart", "--output", "out"
        )

    def test_another_problem_is_refused_by_name(self):
        self.solve("species", "--cells", 12, "--end-time", 0.1, output="out")
        flags = ["--restart", "--output", "out"]
        self.refused(
            "stiffness was 0.002513 and is now 1",
            "species",
            "--cells",
            12,
            "--stiffness",
            1,
            *flags,
            ranks=2,
        )
        self.refused("population m1: grid was", "species", *flags)
        self.assertEqual(self.out.summary["status"], "finished")

    def test_other_data_under_the_same_name_are_refused(self):
        case = "lower = 0\nupper = 1\n[population.m]\ndiffusion = 1\ninitial-file = m.csv\n"
        flags = ["run", self.write("data.ini", case), "--restart"]
        self.write("m.csv", "0,1\n1,3\n")
        self.solve(*flags, "--end-time", 0.1, output="out")
        self.solve(*flags, "--end-time", 0.2, output="out", ranks=3)
        self.write("m.csv", "0,3\n1,1\n")
        self.refused("other initial data of population m", *flags, "--output", "out")

    def test_a_finished_march_keeps_its_settings(self):
        flags = ["species", "--cells", 12, "--end-time", 0.1, "--restart"]
        settings = (self.solve(*flags, output="out").folder / "settings.ini").read_text()
        self.assertIn("already", self.solve(*flags, "--step", 1e-3, output="out").output)
        self.assertEqual((self.out.folder / "settings.ini").read_text(), settings)

    def test_killing_at_any_moment_loses_nothing(self):
        # It must outlast all the kills, on a fast machine too.
        flags = ["run", self.case, "--end-time", 36, "--snapshots", 360, "--scheme", "markov"]
        moments = random.Random(1)
        index = self.out.folder / "solution.xdmf"
        caught_writing = 0
        for attempt in range(20):
            settings = self.out.folder / "settings.ini"
            settings.unlink(missing_ok=True)
            process = self.start(*flags, "--restart", "--checkpoint-every", 0.02, ranks=2)
            wait_for(lambda: settings.exists() or process.poll() is not None)  # noqa: B023
            time.sleep(moments.uniform(0, 0.15))
            if attempt % 2 == 1:
                pattern = "checkpoint*.tmp" if attempt % 4 == 1 else "snapshot*.tmp"
                wait_for(lambda: any(self.out.folder.glob(pattern)) or process.poll() is not None)  # noqa: B023
            self.assertIsNone(process.poll())
            self.kill(process)
            caught_writing += any(self.out.folder.glob("*.h5.tmp"))
            for name, dataset in re.findall(
                r">(\S+\.h5):(\S+)<", index.read_text() if index.exists() else ""
            ):
                with h5py.File(self.out.folder / name, "r") as file:
                    self.assertGreater(file[dataset][:].sum(), 0)
        self.assertGreater(caught_writing, 0)
        whole, rest = (
            self.solve(*flags, ranks=2),
            self.solve(*flags, "--restart", ranks=2, output="out"),
        )
        self.assert_same(whole, rest, 0)
        self.assertEqual(whole.table("diagnostics.csv"), rest.table("diagnostics.csv"))

    def test_a_truncated_checkpoint_leaves_the_one_before(self):
        flags = ["run", self.case, "--end-time", 1e5, "--restart", "--wall-time", 1]
        for _ in range(2):
            self.solve(*flags, code=4, output="out")
        checkpoint = self.out.folder / "checkpoint.h5"
        os.truncate(checkpoint, checkpoint.stat().st_size // 2)
        self.refused(
            "rename out/checkpoint-previous.h5 to checkpoint.h5", *flags, "--output", "out", ranks=2
        )
        (self.out.folder / "checkpoint-previous.h5").replace(checkpoint)
        self.assertIn("Going on", self.solve(*flags, code=4, output="out").output)

    def test_a_full_disk_leaves_the_last_checkpoint(self):
        flags = ["run", self.case, "--scheme", "markov", "--snapshot-times", 1, "--restart"]
        self.solve(*flags, "--end-time", 1, output="out")
        before = (self.out.folder / "checkpoint.h5").read_bytes()
        # In a private mount, the folder has room for a snapshot but not for a second checkpoint.
        script = 'mount -t tmpfs -o size="$0"k none small && cp out/* small && "$@"'
        script += "; code=$?; cp small/* out; exit $code"
        Path(self.scratch / "small").mkdir()
        private = ["unshare", "--map-root-user", "--mount"]
        if subprocess.run(
            [*private, "mount", "-t", "tmpfs", "none", self.scratch / "small"], capture_output=True
        ).returncode:
            self.skipTest("this user cannot mount a small file system")
        room = sum(path.stat().st_size for path in self.out.folder.iterdir()) // 1024 + 500
        output = self.execute(
            [
                *private,
                "sh",
                "-c",
                script,
                str(room),
                *command(*flags, "--end-time", 2, "--output", "small", ranks=2),
            ],
            1,
        )
        self.assertEqual(
            output.count("fpk-run: error: cannot write small/checkpoint.h5: No space left"),
            1,
            output,
        )
        self.assertEqual((self.out.folder / "checkpoint.h5").read_bytes(), before)
        self.assert_same(
            self.solve(*flags, "--end-time", 2),
            self.solve(*flags, "--end-time", 2, output="out"),
            1e-12,
        )


if __name__ == "__main__":
    main()
