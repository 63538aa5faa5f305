"""Runs the job scripts under a real one-node SLURM.

It has no authentication, and listens on loopback only.
"""

import getpass
import os
import socket
import subprocess
import time
import unittest
from unittest import mock

from support import ROOT, ProgramTest, Result, command

SCRIPTS = ROOT / "jobs" / "slurm"
RELAXING = """lower = -2
upper = 2
step = 0.01
end-time = {end}
[population.m]
initial = 1
drift.x = -x
diffusion = 0.1
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Slurm(ProgramTest):
    def setUp(self):
        super().setUp()
        host, user = socket.gethostname().split(".")[0], getpass.getuser()
        configuration = self.write(
            "slurm.conf",
            f"""ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={free_port()}
SlurmdPort={free_port()}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=20
SchedulerParameters=sched_interval=2,batch_sched_delay=1
SlurmUser={user}
SlurmdUser={user}
StateSaveLocation="{self.scratch}/state"
SlurmdSpoolDir="{self.scratch}/spool"
SlurmctldPidFile="{self.scratch}/slurmctld.pid"
SlurmdPidFile="{self.scratch}/slurmd.pid"
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 State=UNKNOWN
PartitionName=main Nodes=ALL State=UP
""",
        )
        site = self.write(
            "site.sh",
            (SCRIPTS / "site.sh").read_text()
            + "partition=main\nmargin=100\nsbatch_options=(--ntasks=2)\n",
        )
        self.enterContext(
            mock.patch.dict(os.environ, SLURM_CONF=str(configuration), FPK_SITE=str(site))
        )
        for daemon, folder in (("slurmctld", "state"), ("slurmd", "spool")):
            (self.scratch / folder).mkdir()
            process = subprocess.Popen(
                [f"/usr/sbin/{daemon}", "-D"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            self.addCleanup(process.wait)
            self.addCleanup(process.terminate)
        self.addCleanup(subprocess.run, ["scancel", "--partition=main"])
        self.wait_for(
            lambda: "idle" in subprocess.run(["sinfo"], capture_output=True, text=True).stdout
        )

    def wait_for(self, condition):
        deadline = time.monotonic() + 300
        while not condition():
            self.assertLess(
                time.monotonic(),
                deadline,
                [path.read_text() for path in self.scratch.glob("slurm-*.out")],
            )
            time.sleep(0.5)

    def state(self):
        return self.execute(["squeue", "--noheader", "--format=%T"]).strip()

    def test_the_experiments_and_a_study_run(self):
        self.execute([SCRIPTS / "species", "--wait", "--", "--cells", "20", "--output", "a b"])
        self.execute([SCRIPTS / "segregation", "--wait", "--", "--step", "0.02"])
        for folder in ("a b", "results/segregation"):
            summary = Result(self.scratch / folder).summary
            self.assertEqual((summary["status"], summary["ranks"]), ("finished", 2))
        self.execute(
            [
                ROOT / "jobs" / "scaling",
                "strong",
                "game-2d",
                "--cells",
                "16",
                "--steps",
                "5",
                "--repeats",
                "1",
                "--slurm",
                "--wait",
            ]
        )
        rows = Result(self.scratch / "results" / "scaling-strong-game-2d").table("scaling.csv")
        self.assertEqual([row["ranks"] for row in rows], ["1", "2"])

    def test_a_step_of_one_task_runs_alone_and_one_of_several_does_not(self):
        words = command("run", self.write("case.ini", RELAXING.format(end=1)), "--no-output")
        self.assertIn("on 1 rank", self.execute(["srun", "-p", "main", "-n", "1", *words]))
        self.assertIn("PMI", self.execute(["srun", "-p", "main", "-n", "2", *words], 1))

    def test_a_job_saves_before_its_time_limit_and_requeues(self):
        case = self.write("long.ini", RELAXING.format(end=1e8))
        job = self.execute(
            [SCRIPTS / "case", case, "--parsable", "--time=2", "--", "--overwrite"]
        ).strip()
        log = self.scratch / f"slurm-{job}.out"
        self.wait_for(
            lambda: log.exists() and "requeueing" in log.read_text() and self.state() == "PENDING"
        )
        result = Result(self.scratch / "results" / "long")
        self.assertEqual(result.summary["status"], "stopped")
        # The second attempt waits for cred_expire, and meanwhile gets an end that it can reach.
        end = result.summary["time"] + 10
        case.write_text(RELAXING.format(end=end))
        self.wait_for(lambda: self.state() == "")
        self.assertIn("Going on from the checkpoint", log.read_text())
        self.assertEqual((result.summary["status"], result.summary["time"]), ("finished", end))
        self.assert_close(result.at("m", "variance", end), 0.1, 1e-4)


if __name__ == "__main__":
    unittest.main()
