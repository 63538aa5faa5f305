"""A solve among the signals, threads and forks of its process."""

import os
import signal
import sys
import textwrap

from support import ProgramTest, Result, command, main

# `endless` calls `then` once, from within its march.
START = """
import os, signal, sys, threading, fpk
def model(drift="-x"):
    return {"lower": -4, "upper": 4, "population.m": {"initial": 1, "drift.x": drift}}
def endless(then, end_time=1e5, **options):
    pending = [then]
    def drift(x, t, m):
        if pending and m.max() > 0.2 and os.path.exists("out/snapshot-000000.h5"):
            pending.pop()()
        return -x
    options = {"output": "out", "overwrite": True, "step": 1e-2, "estimate_error": False} | options
    return fpk.solve(model(drift), end_time=end_time, **options)
def in_a_daemon():
    marching = threading.Event()
    threading.Thread(target=endless, args=[marching.set], daemon=True).start()
    assert marching.wait(60)
def send(number):
    return lambda: os.kill(os.getpid(), number)
signal.alarm(120)
"""
BLAS = """
static int count = 8;
int openblas_get_num_threads(void) { return count; }
void openblas_set_num_threads(int wanted) { count = wanted; }
"""


class Process(ProgramTest):
    def script(self, text, code=0, launcher=(), **variables):
        path = self.write("script.py", START + textwrap.dedent(text))
        plain = {key: value for key, value in os.environ.items() if "NUM_THREADS" not in key}
        return self.execute([*launcher, sys.executable, path], code, env=plain | variables)

    def assert_saved(self):
        self.assertEqual(Result(self.scratch / "out").summary["status"], "stopped")
        (self.scratch / "out" / "checkpoint.h5").unlink()

    def test_signals_save_and_end_the_script(self):
        for text in (
            "endless(send(signal.SIGUSR1))",
            "endless(send(signal.SIGTERM))",
            "signal.signal(signal.SIGHUP, signal.SIG_DFL); endless(send(signal.SIGHUP))",
            "threading.Thread(target=endless, args=[send(signal.SIGUSR1)]).start()",
        ):
            self.script(text, 4)
            self.assert_saved()

    def test_a_signal_to_one_of_the_ranks(self):
        output = self.script(
            """
            from mpi4py import MPI
            def send_to_the_second():
                if MPI.COMM_WORLD.rank == 1:
                    os.kill(os.getpid(), signal.SIGUSR1)
            try:
                endless(send_to_the_second, cells=100)
            except SystemExit as end:
                print(f"ends with {end.code}")
            """,
            launcher=command("run", ranks=2)[:-1],
        )
        self.assertEqual(output.count("ends with 4"), 2, output)
        self.assert_saved()

    def test_signals_are_the_script_s_own_if_it_says_so_and_after_a_solve(self):
        self.script(
            """
            seen = []
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
            signal.signal(signal.SIGUSR1, lambda *_: seen.append(1))
            for number in (signal.SIGHUP, signal.SIGUSR1):
                assert endless(send(number), 2).summary["status"] == "finished"
            assert seen
            send(signal.SIGTERM)()
            """,
            -signal.SIGTERM,
        )

    def test_leaving_during_a_solve_saves_it(self):
        self.assertEqual(self.script("in_a_daemon()"), "")
        self.assert_saved()

    def test_a_pool_that_is_forked_during_a_solve(self):
        output = self.script("""
            import multiprocessing, time
            def solve():
                fpk.solve(model())
            in_a_daemon()
            forking = multiprocessing.get_context("fork")
            with forking.Pool(1) as pool:
                assert pool.apply(abs, [-1]) == 1
                try:
                    pool.apply_async(solve).get(30)
                except fpk.Error as error:
                    print(error)
            child = forking.Process(target=time.sleep, args=[30])
            child.start()
            child.terminate()
            child.join()
            assert child.exitcode == -signal.SIGTERM
            """)
        self.assertIn("forked during a solve", output)

    def test_a_solve_in_the_shell_of_a_step(self):
        text = "fpk.solve(model(), estimate_error=False); os.system('echo step $SLURM_STEP_ID')"
        output = self.script(text, SLURM_NODELIST="node1", SLURM_STEP_ID="5", SLURM_JOBID="70")
        self.assertIn("step 5", output)

    def test_blas_has_one_thread_within_a_solve(self):
        self.execute(["cc", "-shared", "-fPIC", "-o", "blas.so", self.write("blas.c", BLAS)])
        text = """
            import ctypes
            count = ctypes.CDLL("./blas.so", ctypes.RTLD_GLOBAL).openblas_get_num_threads
            endless(lambda: print("within", count()), 2)
            print("after", count())
            """
        self.assertIn("within 1\nafter 8", self.script(text))
        for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            self.assertIn("within 8\nafter 8", self.script(text, **{variable: "8"}))


if __name__ == "__main__":
    main()
