"""The gallery, the case files printed in the docs, and files as people save them."""

import math
import re

import h5py
import numpy as np
from support import CASES, ROOT, ProgramTest, main


def printed_cases(page):
    return re.findall(r"```ini\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


class Gallery(ProgramTest):
    """Those that take over ten seconds with no flags get a coarser grid here, and jobs/gallery runs
    them as they are. Two get a finer one, for checks that are far sharper than the accuracy."""

    def case(self, name, flags=""):
        result = self.solve("run", CASES / f"{name}.ini", *flags.split())
        self.assertNotIn("warning", result.output)
        return result

    def test_every_case_has_a_test(self):
        for path in CASES.glob("*.ini"):
            if path.stem not in (
                "species",
                "segregation",
            ):  # These are compared with their programs.
                self.assertTrue(hasattr(self, "test_" + path.stem.replace("-", "_")), path)

    def test_none_but_those_of_the_paper_says_how_to_solve_it(self):
        setting = re.compile(r"^(accuracy|cells|spacing|grid|step|scheme)\b", re.MULTILINE)
        found = {path.stem for path in CASES.glob("*.ini") if setting.search(path.read_text())}
        self.assertEqual(found, {"species", "segregation"})

    def test_kinetic(self):
        result = self.case("kinetic")
        x, y = np.meshgrid(result.field("particles/x"), result.field("particles/y"))
        gibbs = np.exp(-((x**2 - 1) ** 2 / 4 + y**2 / 2) / 0.3)
        found = result.field("particles/density")
        self.assertLess(np.abs(found / found.sum() - gibbs / gibbs.sum()).sum(), 0.02)

    def test_opinions(self):
        result = self.case("opinions")
        density = result.field("people/density")
        self.assert_close(result.series("people", "mean_x"), 0, 1e-9)
        self.assertEqual(np.count_nonzero(np.diff(density > 1)), 4)

    def test_aggregation(self):
        result = self.case("aggregation", "--cells 80 --step 0.02 --accuracy 0.04")
        self.assert_close(result.field("swarm/density")[30:50, 30:50], 1 / math.pi, 0.01)
        self.assert_close(result.at("swarm", "variance", 4), 0.5, 0.02)

    def test_decision(self):
        """The values are from finite volumes in x over the bound."""
        summary = self.case("decision").summary
        self.assert_close(summary["moments"]["decision_time"], 0.680, 1e-3)
        self.assert_close(summary["populations"]["trials"]["exits"]["yes"], 0.832, 1e-3)

    def test_households(self):
        self.assert_close(self.case("households").summary["prices"]["rate"], 0.0466, 1e-4)

    def test_bonds(self):
        """In a steady state that clears, the households consume just their income."""
        result = self.case("bonds", "--cells 4000 --accuracy 0.01")
        spent = sum(
            result.field(f"{name}/control_c") * result.field(f"{name}/density")
            for name in ("low", "high")
        )
        self.assert_close(np.trapz(spent, result.field("low/x")), 0.15, 1e-5)
        self.assertTrue(0 < result.summary["prices"]["rate"] < 0.05)

    def test_merton(self):
        """With g = 1 / share, Merton's equation is g' = 0.0378125 g - 1, and g = 10 at the end."""
        result = self.case("merton")
        near = abs(result.field("investors/x") - 0.5) < 1
        self.assert_close(result.field("investors/control_stock", 0)[near], 0.625, 2e-3)
        rate = 0.0378125
        share = 1 / (1 / rate + (10 - 1 / rate) * math.exp(-10 * rate))
        self.assert_close(result.field("investors/control_share", 0)[near], share, 1e-4)

    def test_trading(self):
        """The mean inventory has the modes exp(r t), and 0.2 E' + E = 0 at the end."""
        result = self.case("trading", "--cells 300 --accuracy 0.01")
        roots = np.roots([0.4, 0.4, -0.2])
        weights = np.linalg.solve([[1, 1], (0.2 * roots + 1) * np.exp(5 * roots)], [1.5, 0])
        modes = weights * np.exp(result.column("time")[:, None] * roots)
        self.assert_close(result.column("inventory"), modes.sum(1), 2e-3)
        self.assert_close(result.column("flow"), modes @ roots, 1e-2)

    def test_banks(self):
        """The loan is (0.5 + eta) gap, where eta' = eta^2 + 2 eta - 1.75 and eta = 1 at the end."""
        result = self.case("banks")
        root = math.sqrt(2.75)
        eta = root / math.tanh(root + math.atanh(root / 2)) - 1
        gap = 0.3 - result.field("banks/x")
        loan = result.field("banks/control_loan", 0)
        self.assert_close(loan[abs(gap) < 1.5], (0.5 + eta) * gap[abs(gap) < 1.5], 1e-3)

    def test_resource(self):
        """The price rises to the choke, and the reserves of 1.2 are all sold."""
        result = self.case("resource", "--cells 300 --accuracy 0.01")
        price, supply = result.column("oil"), result.column("supply")
        self.assert_close(price + supply, 1, 1e-4)
        self.assertGreater(np.diff(price).min(), -1e-5)
        self.assert_close(np.trapz(supply, result.column("time")), 1.2, 2e-3)

    def test_flocking(self):
        result = self.case("flocking", "--cells 24 48 --accuracy 0.1")
        self.assert_close(result.series("birds", "mean_y"), 0, 1e-6)
        self.assertLess(result.column("spread")[-1], 0.15 * result.column("spread")[0])
        self.assertEqual(result.field("birds/control_a", 0).max(), 1.5)

    def test_traffic(self):
        """At the end, nothing is left to plan for."""
        result = self.case("traffic")
        x = result.field("cars/x")
        limit = 0.9 - 0.25 * (np.tanh(40 * (x - 0.6)) - np.tanh(40 * (x - 0.8)))
        free = 1 - result.field("cars/density")
        self.assert_close(result.field("cars/control_speed"), np.minimum(free, limit), 0.02)
        self.assertTrue(np.all(result.field("cars/control_speed", 1) <= limit + 1e-12))

    def test_contacts(self):
        """The healthy weigh a contact against the risk. Without that, 93% would fall ill."""
        result = self.case("contacts")
        loss = result.field("ill/value", 4) - result.field("healthy/value", 4)
        infected = np.interp(4, result.column("time"), result.column("infected"))
        kept = np.clip(1 - 2 * infected * loss, 0.1, 1)
        self.assert_close(result.field("healthy/control_kept", 4), kept, 1e-4)
        self.assertGreater(result.column("healthy.mass")[-1], 0.2)

    def test_hughes(self):
        """One turns where both ways take equally long, at the present speeds."""
        result = self.case("hughes")
        x, value = result.field("crowd/x"), result.field("crowd/value", 0)
        self.assert_close(x[value.argmax()], -0.3 + 0.3 * (1 - 0.9 * 0.7), 0.01)

    def test_flow_past_disc(self):
        """The flow has no sinks, so dye gets no denser than it enters."""
        result = self.case("flow-past-disc")
        self.assert_close(result.field("dye/volume").sum(), 28 - math.pi, 1e-4)
        self.assertLess(result.series("dye", "maximum").max(), 1.001)
        self.assertGreater(result.column("dye.x.upper")[-1], 0.1)

    def test_invasion(self):
        """Behind the ridge the front is a little slower than in the limit."""
        result = self.case("invasion")
        x, middle = result.field("invader/x"), len(result.field("invader/y")) // 2
        places = [
            x[result.field("invader/density", time)[middle] > 0.5].max() for time in (14.4, 19.2)
        ]
        self.assertTrue(0.8 < (places[1] - places[0]) / 4.8 / math.sqrt(2) < 1, places)

    def test_epidemic(self):
        """Nearly as many escape as the final-size relation of a mixed population says."""
        result = self.case("epidemic")
        escaped = result.column("susceptible.mass")
        share = 0
        for _ in range(50):
            share = math.exp(-0.5 / 0.202 * (1 - share))
        self.assert_close(escaped[-1] / escaped[0], share, 0.03)
        self.assert_close(
            result.column("infected.mass.died"), 0.01 * result.column("recovered.mass"), 1e-3
        )

    def test_neurons(self):
        """The steady rate is one over the mean time from the reset to the threshold (Siegert)."""
        result = self.case("neurons")
        self.assert_close(result.column("neurons.mass"), 1, 1e-8)
        steady = self.solve("run", CASES / "neurons.ini", "--stationary").summary
        rate = steady["populations"]["neurons"]["exits"]["firing"]
        voltages = np.linspace(0.95, 2, 2101)[1::2]
        reached = np.clip((voltages - 0.95) / 0.1, 0, 1)
        growth = [math.exp(u * u) * math.erfc(-u) for u in voltages - 1 - 0.8 * rate]
        self.assert_close(rate * math.sqrt(math.pi) * 1e-3 * (reached @ growth), 1, 2e-3)

    def test_first_passage(self):
        result = self.case("first-passage")
        for time in (0.5, 1, 2):
            below = [
                math.erfc((1 + sign * 0.3 * time) / (0.6 * math.sqrt(2 * time))) / 2
                for sign in (-1, 1)
            ]
            self.assert_close(
                result.at("firms", "absorbed", time),
                below[0] + math.exp(0.6 / 0.36) * below[1],
                1e-3,
            )

    def test_delay(self):
        # The method of steps, for mean' = -mean(t - 1.2).
        exact = sum((-(6 - 1.2 * (k - 1))) ** k / math.factorial(k) for k in range(6))
        self.assert_close(self.case("delay").at("traders", "mean_x", 6), exact, 2e-3)

    def test_mixed_dimensions(self):
        result = self.case("mixed-dimensions")
        rates, modes = np.linalg.eig([[-1.5, 0.5], [1, -1]])
        exact = 1 + modes @ (np.exp(3 * rates) * np.linalg.solve(modes, [-2, -1]))
        self.assert_close(
            [result.at(name, "mean_x", 3) for name in ("boats", "stalls")], exact, 1e-3
        )

    def test_congestion(self):
        result = self.case("congestion", "--cells 40 --step 0.02 --accuracy 0.02 --scheme remap")
        halfway = result.field("crowd/density", 0.5)
        self.assert_close(halfway, halfway.T, 0.02 * halfway.max())
        self.assertLess(halfway[20, 20], halfway.max() / 2)
        self.assertGreater(result.at("crowd", "mean_x", 1), 0.7)

    def test_ergodic(self):
        """By a spectral method for the square root of the density."""
        found = self.case("ergodic", "--cells 100").summary["populations"]["crowd"]
        self.assert_close(found["ergodic_cost"], 1.1072935, 1e-4)

    def test_two_doors(self):
        """The near door takes the most, but the queue there sends some to the far one."""
        found = self.case("two-doors", "--cells 60 30 --accuracy 0.03").summary["populations"][
            "crowd"
        ]
        self.assertGreater(found["exits"]["near"], found["exits"]["far"])
        self.assertGreater(found["exits"]["far"], 0.1)
        self.assert_close(found["mass"] + sum(found["exits"].values()), 1, 1e-12)

    def test_three_populations(self):
        result = self.case("three-populations")
        rock = result.field("rock/density")
        self.assert_close(result.field("paper/density"), np.roll(rock, len(rock) // 3), 1e-6)
        self.assertGreater(np.abs(rock - result.field("rock/density", 3.6)).max(), 0.5)

    def test_vortex_3d(self):
        result = self.case("vortex-3d", "--spacing 0.05 --step 0.05 --accuracy 0.15")
        self.assert_close(result.at("smoke", "mean_z", 2), 1.1, 1e-3)


class Printed(ProgramTest):
    def test_no_printed_case_is_left_out(self):
        pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
        counts = {page.name: len(printed_cases(page)) for page in pages if printed_cases(page)}
        self.assertEqual(
            counts,
            {
                "README.md": 1,
                "case-files.md": 1,
                "controls.md": 1,
                "grids.md": 2,
                "more-axes.md": 1,
                "open.md": 1,
                "tutorial.md": 2,
            },
        )

    def test_the_readme(self):
        result = self.solve("run", self.write("case.ini", printed_cases("README.md")[0]))
        self.assert_close(
            result.at("flock", "variance", 2), 0.05 + (1 / 12 - 0.05) * math.exp(-4), 1e-3
        )

    def test_the_tutorial(self):
        plain, game = (
            self.solve("run", self.write("case.ini", text))
            for text in printed_cases("docs/tutorial.md")
        )
        self.assert_close(plain.at("herd", "mean_x", 3), -1 + 0.5 * 3, 1e-3)
        self.assert_close(plain.at("herd", "variance", 3), 0.05, 1e-3)
        # By Pontryagin's principle the mean control is exp(t - 3) (2 - mean(3)).
        gain = 1 - math.exp(-3)
        self.assert_close(game.at("herd", "mean_x", 3), (0.5 + 2 * gain) / (1 + gain), 2e-3)

    def test_the_batteries(self):
        """The price is minus the supply, and minus the integral of the mean charge to the end."""
        text = printed_cases("docs/controls.md")[0]
        result = self.solve("run", self.write("case.ini", text), "--cells", 200)
        time = result.column("time")
        supply = np.sin(2 * math.pi * time)
        expected = -supply - (1 - time + supply / (2 * math.pi)) / (2 * math.pi)
        self.assert_close(result.column("power"), expected, 2e-3)

    def test_the_grids(self):
        call, result = (
            self.solve("run", self.write("case.ini", text))
            for text in printed_cases("docs/grids.md")
        )
        self.assert_close(call.summary["moments"]["call"], 46.171, 0.05)
        self.assert_close(result.summary["moments"]["mean"], np.log(1e7) / (1e4 - 1e-3), 3e-7)

    def test_the_two_oscillators(self):
        """By the equations of the moments."""
        result = self.solve("run", self.write("case.ini", printed_cases("docs/more-axes.md")[0]))
        self.assertEqual(result.summary["warnings"], [])
        self.assert_close(result.summary["moments"]["second"], 0.229676, 2e-4)

    def test_the_room(self):
        result = self.solve("run", self.write("case.ini", printed_cases("docs/open.md")[0]))
        crowd = result.summary["populations"]["crowd"]
        self.assertEqual(result.summary["warnings"], [])
        self.assertGreater(crowd["exits"]["door"], 1)
        self.assert_close(crowd["mass"] + sum(crowd["exits"].values()), 0, 1e-10)

    def test_the_reference(self):
        result = self.solve(
            "run", self.write("case.ini", printed_cases("docs/case-files.md")[0]), ranks=2
        )
        self.assertIn("Implicit", result.output)
        self.assertGreater(result.at("prey", "mean_y", 2), 0.4)
        self.assertLess(result.at("hunters", "mean_x", 0.5), 0.2)


CLEAN = """lower = -1 -1
upper = 1 1
cells = 12
end-time = 0.2
[population.m]
initial = exp(-4 * x^2)
drift.y = -y
value-smoothing = 0.1
running-cost = x
"""


class AsSaved(ProgramTest):
    def test_case_files(self):
        clean = self.solve("run", self.write("clean.ini", CLEAN))
        messy = (
            CLEAN.replace(" = ", "\t=\t")
            .replace("-1 -1", "[−1, −1] ; corner")
            .replace("1 1", '"1, 1"')
            .replace("^", "**")
        )
        messy = (
            messy.replace("end-time", "END_TIME")
            .replace("drift", "Drift")
            .replace("population", "Population")
            .rstrip()
        )
        for content in (
            messy.encode("utf-8-sig"),
            messy.replace("\n", "\r\n").encode("utf-16"),
            ("\ufeff" + messy).encode("utf-16-be"),
            ("# Größe\r" + CLEAN.replace("\n", "\r")).encode("latin-1"),
        ):
            self.assert_same(clean, self.solve("run", self.write("messy.ini", content)), 0)

    def test_unused_lines_are_pointed_out(self):
        case = self.write(
            "case.ini",
            "tolerance = 1\nlower = 0\nupper = 1\n"
            "[parameters]\nspare = 1\nstep = 1\n[population.m]\ninitial = 1\n",
        )
        output = self.solve("run", case, "--check").output
        self.assertIn("case.ini:5: spare is never used", output)
        self.assertIn("no effect; to set the key, move it above", output)
        self.assertIn("tolerance has no effect", output)

    def from_file(self, value, grid, ranks=1):
        case = self.write(
            "cases/case.ini", f"{grid}\nsnapshots = 1\n[population.m]\ninitial-file = {value}\n"
        )
        return self.solve("run", case, ranks=ranks)

    def test_an_earlier_result_as_initial_data(self):
        grid = "lower = -1 -1\nupper = 1 1\nboundary.y = periodic\n"
        first = self.solve(
            "species", "--cells", 20, "--end-time", 0.5, "--boundary.y", "periodic", output="first"
        )
        path = "../first/snapshot-000020.h5"
        self.assert_close(
            self.from_file(f"{path}:/m2/density", grid + "cells = 20", 3).field("m/density"),
            first.field("m2/density"),
            1e-12,
        )
        # A coarse cell is one fine cell and half of each neighbour.
        fine = np.pad(
            np.pad(first.field("m1/density"), ((1, 1), (0, 0)), "wrap"), ((0, 0), (1, 1)), "reflect"
        )
        fine = (fine[:-2:2] + 2 * fine[1:-1:2] + fine[2::2]) / 4
        coarse = (fine[:, :-2:2] + 2 * fine[:, 1:-1:2] + fine[:, 2::2]) / 4
        self.assert_close(
            self.from_file(f"{path}:m1/density", grid + "cells = 10", 2).field("m/density"),
            coarse,
            1e-12,
        )
        self.refused(
            "/m1/density, /m2/density",
            "run",
            self.write("cases/case.ini", f"{grid}[population.m]\ninitial-file = {path}"),
        )
        self.refused(
            "would replace its own input",
            "run",
            self.write("cases/case.ini", f"{grid}[population.m1]\ninitial-file = {path}"),
            "--output",
            "first",
            "--overwrite",
        )

    def test_tables_as_initial_data(self):
        self.write("cases/data.csv", "Census\nx;people\n0,75;3\n\n0,25;1\n")
        with h5py.File(self.scratch / "cases" / "data.h5", "w") as file:
            file["counts"] = np.array([1, 3], dtype=np.int32)
        for name in ("data.csv", "data.h5"):
            self.assert_close(
                self.from_file(name, "lower = 0\nupper = 1\ncells = 4", 2).field("m/density"),
                [0.5, 0.5, 1, 1.5, 1.5],
                1e-14,
            )


if __name__ == "__main__":
    main()
