import json
import os
import pty
import subprocess
import unittest

from support import BIN, CASES, ROOT, SANITIZED, ProgramTest, Result, command, main

SHORT = ["--cells", 16, "--end-time", 0.1, "--snapshots", 2]
LINE = "lower = 0\nupper = 1\ncells = 20\n[population.m]\n"


class Errors(ProgramTest):
    def test_wrong_flags_and_values(self):
        for flags, message in (
            (["--stifness", 1], "did you mean --stiffness?"),
            (["-spacing", 0.1], "write --spacing"),
            (["-end_time", 9], "write --end-time"),
            (["--step", "fast"], "--step must be a number"),
            (["--step", -1], "--step must be positive"),
            (["--step"], "--step needs a value"),
            (["--stiffness", "nan"], "--stiffness must be a finite number"),
            (["--scheme", "remop"], "did you mean remap?"),
            (["--dimension", 4], "--dimension must be 2 or 3"),
            (["--cells", 8, "--spacing", 0.1], "keep one"),
            (["--boundary.x.upper", "periodic"], "only one side"),
            (["--snapshot-times", 1, 7], "snapshot-times must be from 0 to end-time"),
            (["--restart", "--overwrite"], "use one of them"),
            (["extra"], "'extra' is not expected"),
        ):
            with self.subTest(flags):
                self.refused(message, "species", *flags, ranks=2)
        self.assertEqual(list(self.scratch.iterdir()), [])

    def test_what_does_not_fit(self):
        self.refused("use 3 ranks or more cells", "segregation", "--cells", 2, ranks=4)
        self.refused("PetscInt", "species", "--cells", 100000)
        self.refused(
            "too large for memory", "segregation", "--dimension", 2, "--cells", 1000, "--step", 1e-7
        )
        self.refused(
            "too large for memory",
            "run",
            self.write(
                "big.ini",
                "lower = 0 0\nupper = 1 1\ncells = 46000\n"
                + "".join(f"[population.m{i}]\ninitial = 1\n" for i in range(100)),
            ),
        )

    def test_a_nan_on_one_rank(self):
        case = self.write(
            "nan.ini", LINE + "initial = 1\ndrift.x = x > 0.92 ? sqrt(0.45 - t) : 0\n"
        )
        self.refused(
            "nan.ini:6: population m: drift.x is not a number (NaN) at x = 0.95, t = 0.5",
            "run",
            case,
            "--step",
            0.1,
            "--scheme",
            "markov",
            ranks=3,
            code=1,
        )
        self.assertEqual(Result(self.scratch / "results" / "nan").summary["status"], "failed")

    def test_bad_data_are_found_before_any_work(self):
        for lines, message in (
            ("initial = x - 0.5", "bad.ini:5: population m: initial is -0."),
            ("initial = sqrt(0.9 - x)", "bad.ini:5: population m: initial is not a number"),
            ("initial = x > 2", "bad.ini:5: population m: initial is zero everywhere"),
            (
                "initial = 1\ndiffusion = x - 0.5",
                "bad.ini:6: population m: diffusion must not be negative",
            ),
            (
                "initial = 1\nrunning-cost = 1\ncontrol-cost = m - 2",
                "bad.ini:7: population m: control-cost must be positive",
            ),
        ):
            self.refused(message, "run", self.write("bad.ini", LINE + lines), "--check", ranks=2)
        self.refused("limit of 1 MiB", "run", self.write("long.ini", "#\n" * 600_000))
        self.refused("did you mean delta?", "run", CASES / "species.ini", "--set", "delt=1")

    def test_an_unwritable_folder(self):
        self.write("file", "")
        self.refused(
            "cannot create the folder", "species", *SHORT, "--output", "file/results", ranks=2
        )
        self.refused("cannot write", "species", *SHORT, "--output", "/proc/self", ranks=2)


class Results(ProgramTest):
    def test_overwrite_is_needed_and_removes_only_its_own(self):
        first = self.solve("species", *SHORT[:4], output="out")
        own = [
            self.write(f"out/{name}", "mine")
            for name in ("notes.txt", "snapshot-best.h5", "plots/mine.png")
        ]
        self.refused("holds results already", "species", *SHORT, "--output", "out")
        self.refused("must be positive", "species", "--step", 0, "--output", "out", "--overwrite")
        self.assertEqual(len(first.snapshots), 22)
        self.solve("species", *SHORT, "--overwrite", output="out")
        self.assertEqual(len(first.snapshots), 4)
        self.assertEqual([path.read_text() for path in own], ["mine"] * 3)

    def test_settings_run_the_same_job_again(self):
        first = self.solve(
            "species", *SHORT, "--paper", "--stiffness", 0.01, "--boundary.y", "periodic"
        )
        self.assert_same(
            first, self.solve("species", "--settings", first.folder / "settings.ini"), 0
        )
        first = self.solve("run", CASES / "mixed-dimensions.ini", "--cells", 12, "--end-time", 0.5)
        self.assert_same(first, self.solve("run", first.folder / "settings.ini"), 0)

    def test_a_first_run_leaves_the_pictures_of_others(self):
        picture = self.write("plots/density.png", "mine")
        self.solve("species", *SHORT, output=".")
        self.assertEqual(picture.read_text(), "mine")

    def test_settings_keep_a_flag_that_beat_a_population_key(self):
        case = self.write("walls.ini", LINE + "initial = 1\ndiffusion = 1\nboundary = reflect\n")
        first = self.solve("run", case, "--boundary.x.upper", "absorb")
        self.assertGreater(first.series("m", "absorbed")[-1], 0.5)
        self.assert_same(first, self.solve("run", first.folder / "settings.ini"), 0)

    def test_settings_say_that_they_beat_a_switch(self):
        settings = self.solve("species", *SHORT).folder / "settings.ini"
        again = self.solve("species", "--settings", settings, "--paper")
        self.assertIn("win over any defaults that --paper changes", again.output)

    def test_typographic_characters_stay_in_paths(self):
        name = "2020\u201321/Tom\u2019s.csv"
        self.write(name, "0,1\n1,3\n")
        first = self.solve("run", self.write("data.ini", LINE + f"initial-file = {name}\n"))
        self.assert_same(first, self.solve("run", first.folder / "settings.ini"), 0)

    def test_awkward_text_stays_text(self):
        result = self.solve("species", *SHORT, output='a"b <&> $(c), \\é')
        self.assertEqual(result.summary["command_line"][-1], str(result.folder))

    def test_no_output_writes_nothing(self):
        self.assertIn("Finished", self.execute(command("species", *SHORT, "--no-output")))
        self.assertEqual(list(self.scratch.iterdir()), [])

    def test_progress_is_rewritten_on_a_terminal_and_plain_in_a_log(self):
        words = command("species", "--end-time", 1e4, "--no-output", "--wall-time", 7, ranks=2)
        log = subprocess.run(words, capture_output=True, stdin=subprocess.DEVNULL).stdout
        self.assertRegex(log, rb"\nt = .* left\n")
        self.assertNotIn(b"\033", log)
        reader, writer = pty.openpty()
        subprocess.run(
            [*words[:-1], "3"], stdout=writer, stderr=subprocess.DEVNULL, stdin=subprocess.DEVNULL
        )
        self.assertRegex(os.read(reader, 65536), rb"\rt = .* left\033\[K")


class Tools(ProgramTest):
    def test_plots(self):
        plain = {"density.png", "density.gif", "diagnostics.png", "series.png"}
        for flags, names in (
            (
                ["species", *SHORT, "--dimension", 3],
                plain,
            ),
            (
                ["segregation", "--step", 0.1],
                plain | {"value.png", "control.png", "space-time.png", "convergence.png"},
            ),
        ):
            result = self.solve(*flags)
            self.execute([BIN / "fpk-plot", result.folder])
            self.assertEqual(
                {
                    path.name
                    for path in (result.folder / "plots").iterdir()
                    if path.stat().st_size > 5000
                },
                names,
            )
        self.assertIn("holds no results", self.execute([BIN / "fpk-plot", "nowhere"], 2))

    def test_verify_prints_orders(self):
        rows = self.execute(
            command("verify", "--problem", "heat-reflect", "--scheme", "remap", "--csv", ranks=3)
        ).split()
        last = dict(zip(rows[0].split(","), rows[-1].split(","), strict=True))
        self.assert_close([float(last["l1_order"]), float(last["w1_order"])], 2, 0.1)

    def test_every_benchmark_reports_a_ratio(self):
        for name in ("push", "backward", "step", "growth", "formulas"):
            self.assertIn(
                " times ",
                self.execute(command("bench", "--only", name, "--scale", 0.05)).split(f"{name}:")[
                    1
                ],
            )

    def test_weak_scaling_levels_off(self):
        self.execute(
            [
                ROOT / "jobs" / "scaling",
                "weak",
                "species-2d",
                "--ranks",
                "9",
                "16",
                "--cells",
                "96",
                "--steps",
                "20",
                "--repeats",
                "1",
                "--output",
                "study",
            ]
        )
        few, many = Result(self.scratch / "study").table("scaling.csv")
        self.assertLess(float(many["halo_bytes_per_step"]), 1.5 * float(few["halo_bytes_per_step"]))
        self.assertLessEqual(float(many["halo_messages_per_step"]), 10)
        memory = [float(row["mean_peak_memory_bytes"]) for row in (few, many)]
        self.assertLess(memory[1], 1.1 * memory[0])
        self.assertTrue((self.scratch / "study" / "scaling.png").exists())

    @unittest.skipIf(SANITIZED, "it runs no fpk code")
    def test_missing_libraries_are_all_named(self):
        hidden = [f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in ("Boost", "nlohmann_json")]
        output = self.execute(["cmake", "-S", ROOT, "-B", "build", *hidden], 1)
        self.assertEqual(
            [name in output for name in ("libboost-program", "nlohmann-json3-dev", "libfmt-dev")],
            [True, True, False],
        )

    def test_the_summary_has_the_documented_keys(self):
        summary = json.dumps(self.solve("segregation", "--step", 0.1).summary)
        keys = "format_version status steps sweeps residual solve_seconds versions revision ranks"
        for key in [*keys.split(), "mass", "cost", "exploitability"]:
            self.assertIn(f'"{key}": ', summary)


if __name__ == "__main__":
    main()
