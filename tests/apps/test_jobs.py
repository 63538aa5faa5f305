"""The scripts of jobs/slurm, with mocks of sbatch and scontrol, and runs within a step of SLURM."""

import os
import venv
from unittest import mock

from support import CASES, ROOT, ProgramTest, Result, command, main

SCRIPTS = ROOT / "jobs" / "slurm"
SBATCH = """#!/bin/sh
while [ "${1#-}" != "$1" ]; do
  case $1 in --chdir=*) cd "${1#*=}" ;; esac
  shift
done
exec "$@"
"""


class Jobs(ProgramTest):
    def setUp(self):
        super().setUp()
        self.program("mocks/sbatch", SBATCH)
        self.program("mocks/scontrol", '#!/bin/sh\necho "scontrol $*"\n')
        site = self.write("site.sh", (SCRIPTS / "site.sh").read_text() + "launcher=()\n")
        path = f"{self.scratch / 'mocks'}:{os.environ['PATH']}"
        self.enterContext(
            mock.patch.dict(os.environ, PATH=path, FPK_SITE=str(site), SLURM_JOB_ID="70")
        )

    def program(self, name, text):
        self.write(name, text).chmod(0o755)

    def test_a_linked_case_reads_the_data_beside_the_link(self):
        case = "lower = 0\nupper = 1\n[population.m]\nmass = as-given\ninitial-file = data.csv"
        target = self.write("template/model.ini", case)
        self.write("template/data.csv", "1\n1\n")
        self.write("own/data.csv", "3\n3\n")
        (self.scratch / "own" / "linked.ini").symlink_to(target)
        self.execute([SCRIPTS / "case", "own/linked.ini", "--chdir=template"])
        result = Result(self.scratch / "template" / "results" / "linked")
        self.assert_close(result.field("m/density"), 3, 1e-12)

    def test_a_task_of_an_array_requeues_only_itself(self):
        self.program("warned", '#!/bin/sh\ntrap "" USR1\nkill -USR1 $PPID\nexit 4\n')
        array = {"SLURM_ARRAY_JOB_ID": "70", "SLURM_ARRAY_TASK_ID": "0"}
        for variables, job in (({}, "70"), (array, "70_0")):
            words = [SCRIPTS / "submit", "--", "./warned"]
            output = self.execute(words, 4, env=os.environ | variables)
            self.assertEqual(output.splitlines()[-1], f"scontrol requeue {job}")

    def test_python_stays_in_its_virtual_environment(self):
        venv.create(self.scratch / "env", symlinks=True)
        words = ["--chdir=/", "--", "env/bin/python", "-c", "import sys; print(sys.prefix)"]
        prefix = self.execute([SCRIPTS / "submit", *words]).strip()
        self.assertTrue(os.path.samefile(prefix, self.scratch / "env"), prefix)

    def test_a_plain_run_in_the_shell_of_a_step(self):
        step = {"SLURM_NODELIST": "node1", "SLURM_STEP_ID": "0", "SLURM_JOBID": "70"}
        for more in ({}, {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"}):
            words = command("run", CASES / "delay.ini", "--check")
            self.assertIn("is valid", self.execute(words, env=os.environ | step | more))


if __name__ == "__main__":
    main()
