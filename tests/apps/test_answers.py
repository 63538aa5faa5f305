"""A result says how far it can be trusted, and the folder always holds the best one so far."""

import errno
import resource
import shutil
import signal
import subprocess
import unittest

import h5py
import numpy as np
from support import BIN, CASES, SANITIZED, ProgramTest, Result, command, main, with_fault

# The potential makes its diffusion negative, so it has no solution.
ILL_POSED = """
lower = -1
upper = 1
end-time = 0.05
snapshots = 1
[population.p]
initial = exp(-10 * x^2)
potential = -0.1 * p
diffusion = 0.01
"""
# Ornstein-Uhlenbeck. Its first grid has 200 cells, and misses an accuracy of 1e-4 at order 2.
NARROW = """
lower = -2
upper = 2
snapshots = 2
[population.p]
initial = exp(-30 * (x - 0.5)^2)
drift.x = -x
diffusion = 0.02
"""
FINE = ("--accuracy", 1e-4, "--order", 2)


def error_of(result):
    """In L1, against the Gaussian that NARROW has at t = 1."""
    x, variance = result.field("p/x"), 0.02 + (1 / 60 - 0.02) * np.exp(-2)
    exact = np.exp(-((x - 0.5 / np.e) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    return np.abs(result.field("p/density") - exact).sum() * (x[1] - x[0])


def cells_of(result):
    return result.summary["populations"]["p"]["cells"][0]


class Statuses(ProgramTest):
    def test_a_miss_fails_unless_the_user_chose_the_resolution(self):
        case = self.write("case.ini", ILL_POSED)
        for flags, code in [
            ((), 3),
            (("--cells", 200), 0),
            (("--step", 1e-3), 0),
            (("--cells", 200, "--accuracy", 1e-3), 3),
        ]:
            with self.subTest(flags):
                result = self.solve("run", case, *flags, code=code)
                status = "not_converged" if code else "finished"
                self.assertEqual(result.summary["status"], status)
                self.assertIn("misses the accuracy", result.summary["warnings"][-1])
                self.assertEqual(len(result.snapshots), 2)

    def test_an_error_that_cannot_be_told_fails_too(self):
        flags = ("run", self.write("case.ini", NARROW), "--cells", 2)
        self.assertIn("error is unknown", self.solve(*flags).output)
        self.solve(*flags, "--accuracy", 0.1, code=3)
        self.solve(*flags, "--accuracy", 0.1, "--estimate-error", "false")

    def test_the_settings_of_a_miss_repeat_it(self):
        text = "lower = 0\nupper = 1\nscheme = markov\n[population.p]\ninitial = x\n"
        text += "diffusion = 0.05\nrunning-cost = 0.3 * p"
        result = self.solve("run", self.write("case.ini", text), code=3)
        self.solve("run", result.folder / "settings.ini", code=3)

    def test_pictures_repeat_the_warnings(self):
        result = self.solve("run", self.write("case.ini", NARROW), "--cells", 20, *FINE, code=3)
        said = self.execute([BIN / "fpk-plot", result.folder, "--only", "diagnostics"])
        self.assertIn("fpk-plot: warning: the run has the status not_converged", said)
        self.assertIn("fpk-plot: warning: the estimated error of p is", said)

    def test_the_programs_of_the_paper_estimate_their_error(self):
        for program in ("species", "segregation"):
            summary = self.solve(program, "--cells", 20, "--end-time", 0.5).summary
            self.assertEqual((summary["scheme"], summary["status"]), ("markov", "finished"))
            self.assertGreater(summary["populations"]["m1"]["error_estimate"], 0.01)
            self.assertIn("misses the accuracy", summary["warnings"][-1])

    def test_notices_reach_the_summary(self):
        text = "lower = 0\nupper = 1\ndomain = x < 0.3\n[population.p]\ninitial = 1\ndiffusion = 1"
        (notice,) = self.solve("run", self.write("case.ini", text)).summary["notices"]
        self.assertIn("70% of the initial data of p", notice)
        self.assertIn("--richest", self.solve("households", "--richest", 0.6).summary["notices"][0])

    def test_a_restart_keeps_the_warnings(self):
        text = (
            "lower = -1\nupper = 1\ncells = 100\nstep = 0.01\nfixed-step = true\nscheme = markov\n"
            "estimate-error = false\n[population.p]\ninitial = exp(-30 * x^2)\n"
            "potential = 0.2 * p\nsmoothing = 0.03\ndiffusion = 0.02\ndeath-rate = 1\n"
        )
        for end in (5, 6):
            flags = ("run", self.write("case.ini", text), "--end-time", end, "--restart")
            result = self.solve(*flags, output="out")
            self.assertIn("the result will be wrong", result.summary["warnings"][0])
            self.assertIn("the result will be wrong", result.output)

    @unittest.skipIf(SANITIZED, "it takes many steps")
    def test_a_long_series_keeps_a_short_event_and_says_what_it_drops(self):
        text = (
            "lower = 0\nupper = 1\ncells = 20\nend-time = 500\nstep = 0.001\n"
            "estimate-error = false\n[exit.door]\nwhere = x >= 1 && abs(t - 300.004) < 0.003\n"
            "[population.p]\ninitial = 1\ndiffusion = 0.1\n"
        )
        result = self.solve("run", self.write("case.ini", text))
        self.assertIn("at most 100000 rows", result.summary["notices"][0])
        times, rates = result.column("time"), result.column("p.door.rate")
        self.assertLessEqual(len(times), 100_000)
        self.assertEqual(np.count_nonzero(abs(times - 300.004) < 0.0025), 5)
        self.assert_close(np.trapz(rates, times) / result.column("p.door")[-1], 1, 0.25)


class BestAnswer(ProgramTest):
    def setUp(self):
        super().setUp()
        self.flags = ("run", self.write("case.ini", NARROW), *FINE, "--restart")
        self.out = Result(self.scratch / "out")

    def check_first_answer(self, status):
        self.assertEqual((self.out.summary["status"], cells_of(self.out)), (status, 200))
        self.assertEqual(len(self.out.snapshots), 3)
        self.assertEqual(self.out.column("time")[-1], 1)
        self.assertLess(error_of(self.out), 3e-3)

    def check_restart(self, ranks=1):
        self.solve(*self.flags, output="out", ranks=ranks)
        self.assert_same(self.solve(*self.flags), self.out, 1e-12)
        self.assertGreater(cells_of(self.out), 200)
        self.assertFalse((self.out.folder / "next-pass").exists())

    def meet_in_finer_pass(self, action, code):
        words = command(*self.flags, "--output", self.out.folder)
        fault = f"{action} files 0 4"
        return self.execute(with_fault(words, fault, self.out.folder / "next-pass"), code)

    @unittest.skipIf(SANITIZED, "the sanitizers have their own allocator")
    def test_a_finer_pass_that_is_stopped_or_fails_leaves_the_answer(self):
        for action, code, status in [
            (f"signal={signal.SIGTERM:d}", 4, "stopped"),
            (f"signal={signal.SIGKILL:d}", -signal.SIGKILL, "running"),
            (f"fail={errno.EDQUOT}", 1, "failed"),
        ]:
            with self.subTest(status):
                shutil.rmtree(self.out.folder, ignore_errors=True)
                self.meet_in_finer_pass(action, code)
                self.check_first_answer(status)
                self.check_restart(ranks=2)

    def test_a_limit_on_files_that_only_a_finer_pass_meets_fails_the_run(self):
        text = NARROW.replace("= -2", "= -2 -2").replace("= 2\nsnap", "= 2 2\nsnap")
        flags = ("run", self.write("case.ini", text), "--accuracy", 2e-3, "--restart")
        first = self.solve(*flags, "--estimate-error", "false")
        most = int(1.6 * (first.folder / "checkpoint.h5").stat().st_size)
        said = self.execute(
            command(*flags, "--output", "out"),
            1,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most)),
        )
        self.assertEqual(said.count("error: cannot write out/next-pass"), 1, said)
        self.assertEqual(
            (self.out.summary["status"], cells_of(self.out)), ("failed", cells_of(first))
        )
        self.assert_same(self.solve(*flags), self.solve(*flags, output="out"), 1e-12)

    def test_a_finer_pass_whose_numerics_fail_leaves_the_answer_with_a_warning(self):
        # Only the finer grid has a node where this is not a number.
        text = NARROW.replace("-x", "-x + 1e-30 * sqrt(abs(x - 0.01) - 0.0095)")
        self.flags = ("run", self.write("case.ini", text), *FINE, "--restart")
        self.solve(*self.flags, code=3, output="out")
        self.check_first_answer("not_converged")
        self.assertIn("a more accurate solve failed", self.out.summary["warnings"][0])

    def test_a_worse_pass_does_not_replace_a_better_one_even_after_a_restart(self):
        flags = ("run", self.write("case.ini", ILL_POSED), "--restart")
        whole = self.solve(*flags, code=3)
        estimates = [
            float(line.split()[4][:-1]) for line in whole.output.splitlines() if "again" in line
        ]
        self.assertIn("did no better", whole.summary["warnings"][-1])
        self.assertLess(whole.summary["populations"]["p"]["error_estimate"], 1.05 * min(estimates))
        job = subprocess.Popen(
            command(*flags, "--output", self.out.folder),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        for line in job.stdout:
            if line == [each for each in whole.output.splitlines(True) if "again" in each][-1]:
                job.send_signal(signal.SIGTERM)
        job.communicate()
        self.assertIn(job.returncode, (3, 4))
        self.assert_same(whole, self.solve(*flags, code=3, output="out"), 0)

    def test_a_restart_with_a_tighter_accuracy_refines(self):
        self.solve(*self.flags[:2], "--accuracy", 0.01, output="out")
        self.check_first_answer("finished")
        self.solve(*self.flags, output="out")
        self.assertLess(error_of(self.out), 2e-4)
        self.assertIn("accuracy = 0.0001", (self.out.folder / "settings.ini").read_text())

    def test_an_answer_that_was_half_moved_into_place_opens_and_goes_on(self):
        self.solve(*self.flags[:2], "--accuracy", 0.01, output="out")
        finer = self.solve(*self.flags)
        shutil.copytree(finer.folder, self.out.folder / "next-pass")
        (self.out.folder / "next-pass" / "snapshot-000001.h5").replace(self.out.snapshots[1])
        self.execute([BIN / "fpk-plot", self.out.folder, "--only", "space-time"])
        self.check_restart()


class Restarts(ProgramTest):
    def test_data_of_another_size_are_refused(self):
        text = "lower = 0\nupper = 1\n[population.p]\ninitial-file = p.csv\nmass = as-given\n"
        flags = ("run", self.write("case.ini", text + "diffusion = 1"), "--restart")
        self.write("p.csv", "0,1\n1,3\n")
        self.solve(*flags, "--end-time", 0.5, output="out")
        self.write("p.csv", "0,1000\n1,3000\n")
        self.refused("other initial data of population p", *flags, "--output", "out")

    def test_a_later_end_refines_for_a_feature_that_it_brings_in(self):
        text = "lower = -1\nupper = 1\n[population.p]\ninitial = 1\ndiffusion = 0.1\n"
        text += "death-rate = (t > 1) * 100 * exp(-((x - 0.105) / 0.001)^2)"
        flags = ("run", self.write("case.ini", text), "--restart")
        self.solve(*flags, output="out")
        whole, rest = (
            self.solve(*flags, "--end-time", 2, output=name) for name in ("whole", "out")
        )
        self.assertLess(whole.column("p.mass")[-1], 0.95)
        self.assert_same(whole, rest, 1e-12)

    def test_the_estimate_covers_all_times_or_says_that_it_does_not(self):
        flags = ("run", self.write("case.ini", NARROW), "--restart")
        off = ("--estimate-error", "false")
        for name, given in (("free", FINE), ("given", ("--cells", 400))):
            self.solve(*flags, *given, *off, output=name)
        self.assertLess(error_of(self.solve(*flags, *FINE, output="free")), 2e-4)
        self.assertIn("before t = 1 is unknown", self.solve(*flags, *given, output="given").output)
        self.refused("estimate-error was true", *flags, *FINE, *off, "--output", "free")

    def test_a_finished_run_stays_clean_and_is_not_wiped_for_lack_of_a_checkpoint(self):
        flags = ("run", self.write("case.ini", NARROW), "--restart")
        for _ in range(2):
            result = self.solve(*flags, output="out")
        self.assertEqual(result.summary["warnings"], [])
        (result.folder / "checkpoint.h5").unlink()
        summary = result.folder / "summary.json"
        summary.write_text(summary.read_text().replace('"finished"', '"failed"'))
        self.refused("holds results but no checkpoint.h5", *flags, "--output", "out")

    def test_a_damaged_file_is_refused_and_the_folder_stays(self):
        flags = ("run", self.write("case.ini", NARROW), "--cells", 400, "--restart")
        result = self.solve(*flags, "--end-time", 0.5, output="out")
        for name, dataset in (("checkpoint.h5", "p.density"), ("snapshot-000001.h5", "p/density")):
            path = result.folder / name
            with h5py.File(path, "r") as file:
                middle = file[dataset].id.get_offset() + 1600
            sound = path.read_bytes()
            path.write_bytes(sound[:middle] + bytes(256) + sound[middle + 256 :])
            self.refused(f"out/{name} is damaged", *flags, "--output", "out")
            self.assertEqual(result.summary["status"], "finished")
            plot = [BIN / "fpk-plot", result.folder, "--only", "space-time"]
            self.execute(plot, 2 if name.startswith("snapshot") else 0)
            path.write_bytes(sound)
        self.solve(*flags, output="out")

    def test_jobs_that_stop_after_each_step_come_to_an_end(self):
        flags = ("run", CASES / "ergodic.ini", "--cells", 24, "--restart")
        words = command(*flags, "--wall-time", 1e-6, "--output", "out")
        jobs = next(job for job in range(1, 60) if self.status_of(words) == 0)
        self.assertGreater(jobs, 3)
        self.assert_same(self.solve(*flags), Result(self.scratch / "out"), 1e-8)

    @unittest.skipIf(SANITIZED, "the sanitizers have their own allocator")
    def test_a_signal_ends_a_linear_solve_on_any_ranks(self):
        """It comes as the run starts. A whole first solve would take more iterations."""
        game = (CASES / "ergodic.ini", "--cells", 15)
        text = "lower = 0 0\nupper = 1 1\ncells = 200\nstep = 1\nscheme = finite-volume\n"
        march = (self.write("case.ini", text + "[population.p]\ninitial = x\ndiffusion = 1"),)
        for case in (game, march):
            out = Result(self.scratch / case[0].stem)
            words = command("run", *case, "--output", out.folder, ranks=2)
            fault = f"signal={signal.SIGUSR1:d} files 0 0"
            self.execute(with_fault(words, fault, out.folder / "settings.ini"), 4)
            self.assertLessEqual(out.summary["krylov_iterations"], 4)
            self.assertEqual((out.summary["newton_steps"], out.summary["time"]), (0, 0))


@unittest.skipIf(SANITIZED, "the sanitizers have their own allocator")
class Output(ProgramTest):
    def setUp(self):
        super().setUp()
        text = "lower = 0 0\nupper = 1 1\ncells = 500\nend-time = 1e-4\nsnapshots = 1\n"
        text += "scheme = markov\nstep = 1\nestimate-error = false\n"
        text += "[population.p]\ninitial = 1 + x * y\n"
        self.flags = ("run", self.write("case.ini", text), "--restart")
        self.out = Result(self.scratch / "out")

    def test_a_write_that_fails_on_some_ranks_ends_all_with_one_message(self):
        words = command(*self.flags, "--output", self.out.folder, ranks=2)
        said = self.execute(with_fault(words, "quota=1500000 files -1 0", self.out.folder), 1)
        self.assertEqual(said.count("fpk-run: error:"), 1, said)
        self.assertIn("snapshot-000000.h5: Disk quota exceeded", self.out.summary["error"])
        self.assertEqual(list(self.out.folder.glob("*.tmp")), [])
        self.assert_same(
            self.solve(*self.flags), self.solve(*self.flags, ranks=3, output="out"), 1e-14
        )

    def test_a_folder_that_some_ranks_do_not_see_is_refused(self):
        self.write("elsewhere/case.ini", "")
        first = command(*self.flags, "--output", "out", ranks=2)
        first[2] = "1"
        said = self.execute([*first, ":", "-wdir", "elsewhere", *first[1:]], 2)
        self.assertEqual(said.count("rank 1 does not see the folder out"), 1, said)

    def test_the_memory_for_output_follows_the_block_of_a_rank_on_16_ranks(self):
        few, many = (
            self.solve(*self.flags, "--cells", 1000 * side, ranks=side**2).summary["per_rank"]
            for side in (2, 4)
        )
        # The blocks are alike, while a field grows from 32 to 128 MB. MPI grows with the ranks.
        self.assertLess(many["peak_memory_bytes"] - few["peak_memory_bytes"], 1e7)
        self.assertLess(many["peak_memory_bytes"], 1.25 * many["estimated_memory_bytes"])

    @unittest.skipUnless(shutil.which("strace"), "it needs strace")
    def test_several_of_16_ranks_write_a_snapshot_and_leave_no_lock_or_semaphore(self):
        trace = (
            "strace",
            "-f",
            "-y",
            "--seccomp-bpf",
            "-e",
            "trace=openat,pwrite64,pwritev",
            "-o",
            "trace",
        )
        self.execute([*trace, *command(*self.flags, "--output", "out", ranks=16)])
        calls = (self.scratch / "trace").read_text().splitlines()
        writers = {
            call.split()[0] for call in calls if "pwrite" in call and "snapshot-000001" in call
        }
        self.assertGreater(len(writers), 4)
        made = [call.split('"')[1] for call in calls if "O_CREAT" in call]
        self.assertEqual([name for name in made if "sem." in name or ".h5.tmp" in name[:-1]], [])
        self.assert_same(self.solve(*self.flags), self.out, 1e-14)


if __name__ == "__main__":
    main()
