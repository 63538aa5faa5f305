"""Installs fpk in each of the documented ways, and uses it with the build tree gone."""

import math
import os
import re
import shutil
import unittest

from support import ROOT, ProgramTest, Result, shared_options


def printed(language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / "docs" / "library.md").read_text(), re.DOTALL
    )


class Install(ProgramTest):
    def build(self, source, folder, *options):
        self.execute(
            [
                "cmake",
                "-G",
                "Ninja",
                "-S",
                source,
                "-B",
                folder,
                "-DCMAKE_BUILD_TYPE=Release",
                *options,
            ]
        )
        self.execute(["cmake", "--build", folder, "--parallel", str(os.cpu_count())])

    def check_programs(self, prefix):
        case = prefix / "share" / "fpk" / "cases" / "delay.ini"
        for name, *flags in (
            ("species", "--cells", "30"),
            ("segregation", "--step", "0.02"),
            ("run", case, "--snapshots", "2"),
        ):
            folder = self.scratch / f"{prefix.name} {name}"
            self.execute(
                ["mpirun", "-n", "2", prefix / "bin" / f"fpk-{name}", *flags, "--output", folder]
            )
            self.execute([prefix / "bin" / "fpk-plot", folder, "--no-animation"])
            self.assertEqual(Result(folder).summary["status"], "finished")
            self.assertTrue((folder / "plots" / "density.png").exists())

    def check_model(self, name, lists, *options):
        self.write(f"{name}/flock.cpp", printed("cpp")[0])
        self.write(f"{name}/CMakeLists.txt", lists)
        self.build(name, f"{name}/build", *options)
        self.execute(
            ["mpirun", "-n", "2", f"{name}/build/flock", "--pull", "2", "--output", f"{name}/out"]
        )
        variance = Result(self.scratch / name / "out").at("birds", "variance", 2)
        self.assert_close(variance, 2 * (0.025 + (0.1 - 0.025) * math.exp(-8)), 1e-3)

    def test_every_way(self):
        self.execute(["git", "clone", "--quiet", ROOT.as_uri(), "clone"])
        self.build("clone", "clone/build", "-DFPK_BUILD_TESTS=OFF", *shared_options())
        self.execute(["cmake", "--install", "clone/build", "--prefix", "home"])
        self.execute(["cpack", "--config", "clone/build/CPackConfig.cmake", "-B", "packages"])
        (package,) = (self.scratch / "packages").glob("fpk_*.deb")
        self.assertRegex(self.execute(["dpkg-deb", "--field", package, "Depends"]), "libpetsc")
        self.execute(["dpkg-deb", "--extract", package, "unpacked"])
        shutil.rmtree(self.scratch / "clone")

        found, fetched = printed("cmake")
        for prefix in (self.scratch / "home", self.scratch / "unpacked" / "usr"):
            self.check_programs(prefix)
            self.check_model(f"with {prefix.name}", found, f"-DCMAKE_PREFIX_PATH={prefix}")
        fetched = fetched.replace("URL-OF-FPK", ROOT.as_uri()).replace(
            "GIT_TAG main", "GIT_TAG " + self.execute(["git", "-C", ROOT, "rev-parse", "HEAD"])
        )
        self.check_model(
            "fetched",
            found.replace("find_package(fpk 2 REQUIRED)", fetched),
            "-DCMAKE_BUILD_TYPE=Debug",
        )


if __name__ == "__main__":
    unittest.main()
