"""Installs the Python package into new environments, and uses it with the source gone."""

import os
import shutil
import sys
import unittest

from support import CASES, ROOT, ProgramTest, shared_options

USE = """
import fpk, importlib.metadata, numpy as np, sys
assert fpk.__file__.startswith(sys.prefix)
assert importlib.metadata.version("fpk") == fpk.__version__
case = fpk.solve(sys.argv[1], output="case", overwrite=True)
game = fpk.solve(sys.argv[2])
model = fpk.solve({"lower": -3, "upper": 3, "stationary": True, "population.herd":
                   {"initial": np.ones(200), "diffusion": 0.25, "drift.x": lambda x: -x}})
assert abs(model.diagnostics["herd.variance"].iloc[-1] - 0.25) < 1e-3
assert game.summary["relative_residual"] < 1e-8
assert case.summary["versions"]["fpk"] == fpk.__version__
assert all(case[name].density[-1].max() > 0 for name in case)
for name, result in (("case", case), ("game", game), ("model", model)):
    result.plot().savefig(name + ".pdf")
"""


class Wheel(ProgramTest):
    def environment(self, name):
        self.execute([sys.executable, "-m", "venv", name])
        return self.scratch / name / "bin"

    def check(self, programs):
        self.execute(
            [programs / "python", "-c", USE, CASES / "delay.ini", CASES / "ergodic.ini"],
            env=self.clean,
        )
        self.execute([programs / "fpk-plot", "case", "--only", "space-time"], env=self.clean)
        for name in ("case.pdf", "game.pdf", "model.pdf", "case/plots/space-time.png"):
            self.assertGreater((self.scratch / name).stat().st_size, 5000)
            (self.scratch / name).unlink()

    def test_a_wheel_and_a_git_url(self):
        self.clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        options = " ".join(shared_options())
        building = self.clean | {"SKBUILD_BUILD_DIR": "build", "CMAKE_ARGS": options}

        first, second = self.environment("first"), self.environment("second")
        self.execute(["git", "clone", "--quiet", ROOT.as_uri(), "clone"])
        self.execute([first / "pip", "wheel", "--no-deps", "./clone"], env=building)
        shutil.rmtree(self.scratch / "clone")
        self.execute([first / "pip", "install", *self.scratch.glob("fpk-*.whl")], env=self.clean)
        self.check(first)
        self.execute([second / "pip", "install", f"git+{ROOT.as_uri()}"], env=building)
        self.check(second)


if __name__ == "__main__":
    unittest.main()
