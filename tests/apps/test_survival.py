"""Populations that become very rare. They are well mixed, so ordinary equations hold."""

import numpy as np
from scipy.linalg import expm
from support import ProgramTest, main

STEADY = "stationary = true"


def mixed(name, mass, keys):
    initial = f"initial = 1|mass = {mass}" if mass else "initial = 0"
    return f"|[population.{name}]|{initial}|diffusion = 1|{keys}"


def hunted(predators):
    """Both sources vanish at p = 1 and q = 1 / 6."""
    return mixed("p", 1, "source = p * (1 - p / 1.2 - q)") + mixed(
        "q", predators, "source = q * (p - 1)"
    )


class Survival(ProgramTest):
    def masses(self, text, *flags, warns=None, **options):
        """Keys are parted by bars."""
        text = f"lower = 0|upper = 1|cells = 10|{text}|".replace("|", "\n")
        self.result = self.solve("run", self.write("case.ini", text), *flags, **options)
        summary = self.result.summary
        if warns is None:
            self.assertEqual(summary["warnings"], [])
        else:
            self.assertIn(warns, " ".join(summary["warnings"]))
        return [each["mass"] for each in summary["populations"].values()]

    def test_sources_that_cancel_come_to_rest(self):
        """Their rounding keeps steps from growing long."""
        self.assert_close(self.masses(STEADY + hunted(0.2)), [1, 1 / 6], 1e-9)
        self.assertLess(self.result.summary["steps"], 1000)

    def test_a_few_survivors_multiply(self):
        """So many predators leave a part of about exp(-50) of the prey."""
        self.assert_close(self.masses(STEADY + hunted(50), ranks=2), [1, 1 / 6], 1e-9)

    def test_a_slow_breeder_outlasts_a_predator(self):
        text = mixed("p", 1, "source = p * (0.01 * (1 - p) - q)")
        text += mixed("q", 100, "source = -q * (1 + p)")
        self.assert_close(self.masses(STEADY + text), [1, 0], 1e-6)

    def test_the_rival_that_lost_less_wins(self):
        """Either excludes the other, and r would win from an equal start."""
        text = mixed("p", 1, "source = p * (1 - p - 2 * r - q)")
        text += mixed("r", 1, "source = r * (2 * (1 - r - 2 * p) - 5 * q)")
        text += mixed("q", 200, "source = q * (p + r - 1.5)")
        self.assert_close(self.masses(STEADY + text, "--accuracy=0.01"), [1, 0, 0], 1e-6)

    def test_nobody_appears_in_a_room_that_was_empty(self):
        text = "|domain = abs(x - 0.5) > 0.15|[population.p]|initial = x < 0.3|diffusion = 1"
        text += "|source = p * ((x < 0.5 ? -1 : 1) - p)"
        found = self.masses(STEADY + text, "--accuracy=0.01", warns="p has died out")
        self.assert_close(found, [0], 1e-100)

    def test_stages_of_life_outlast_a_famine(self):
        """No formula reads the young, and there are no adults at first."""
        text = "end-time = 80|[definitions]|famine = 4 * (t < 8)"
        text += mixed("young", 1, "source = 2 * adult|switch.adult = 1|death-rate = famine")
        text += mixed("adult", 0, "death-rate = 1 + famine")
        exact = np.exp(-32) * expm(80 * np.array([[-1, 2], [1, -1]]))[:, 0]
        found = self.masses(text, "--scheme=finite-volume", "--estimate-error=false")
        self.assert_close(found / exact, 1, 1e-2)

    def test_stages_that_both_start_empty_outlast_it_too(self):
        text = "end-time = 80|[definitions]|famine = 4 * (t > 1) * (t < 9)"
        births = "source = 2 * adult + (t < 1)|switch.adult = 1|death-rate = famine"
        text += mixed("young", 0, births) + mixed("adult", 0, "death-rate = 1 + famine")
        rates = np.array([[-1, 2], [1, -1]])
        founders = np.linalg.solve(rates, expm(rates) - np.eye(2))[:, 0]
        found = self.masses(text, "--scheme=finite-volume", "--estimate-error=false")
        self.assert_close(found / (np.exp(-32) * expm(79 * rates) @ founders), 1, 1e-2)

    def test_births_through_an_inflow_bring_a_few_back(self):
        """The density ends as cosh(1 - x), with a mass of tanh(1) times its value at the wall."""
        text = "end-time = 45|[moment.N]|population = p|of = 1"
        text += "|[exit.birth]|where = x <= 0|density = (t > 30) * 5 * N / (1 + N)"
        found = self.masses(text + mixed("p", 1, "death-rate = 1"), "--cells=400")
        self.assert_close(found, [5 * np.tanh(1) - 1], 3e-3)

    def test_a_few_in_a_room_of_their_own_are_not_lost_in_silence(self):
        keys = "source = ((x < 0.5) + (t > 60) > 0) * 4 * p * (1 - p)"
        keys += "|death-rate = 2 * (x > 0.5) * (t < 60)"
        rooms = "|domain = abs(x - 0.5) > 0.15"
        self.masses("end-time = 100" + rooms + mixed("p", 1, keys), warns="separate rooms")
        late = mixed("food", 0.01, "source = 0.002 * (1 - food)")
        late += mixed("p", 1, "source = p * ((x < 0.5 ? 1 : 2 * food - 1) - p)")
        self.masses(STEADY + rooms + late, warns="separate rooms")

    def test_rooms_are_found_round_bends_and_rings_on_any_ranks(self):
        """All die out to the right of 0.7, behind two walls. Doors make the box one room."""
        for boundary, second, ranks, is_split in (
            ("reflect", "y > 0.2", 4, False),
            ("reflect", "1", 4, True),
            ("reflect", "1", 1, True),
            ("periodic", "1", 3, False),
        ):
            case = self.write(
                "case.ini",
                f"lower = 0 0\nupper = 1 1\ncells = 20\nboundary = {boundary}\n"
                f"domain = (abs(x - 0.3) < 0.06) * (y < 0.8)"
                f" + (abs(x - 0.7) < 0.06) * ({second}) == 0\n"
                "[population.p]\ninitial = 1\ndiffusion = 0.1\n"
                "source = x < 0.7 ? p * (1 - p) : -30 * p",
            )
            flags = ("--estimate-error=false", "--accuracy=0.1", "--snapshots=1")
            warnings = self.solve("run", case, *flags, ranks=ranks).summary["warnings"]
            self.assertEqual(["separate rooms" in each for each in warnings], [True] * is_split)


class GeometricNoise(ProgramTest):
    """The logistic with a volatility s x has the steady mean K (1 - s^2 / 2r), or dies out."""

    WARNING = "where its drift and noise vanish"

    def mean(self, box, keys, *flags, of="x", **options):
        text = f"{box}|[moment.n]|population = p|of = {of}|[population.p]|{keys}|"
        case = self.write("case.ini", text.replace("|", "\n"))
        summary = self.solve("run", case, *flags, **options).summary
        self.warnings = summary["warnings"]
        return summary["moments"]["n"]

    def logistic(self, volatility, horizon, *flags, **options):
        keys = "initial = exp(-((x - 1000) / 100)^2)|drift.x = 0.5 * x * (1 - x / 1000)"
        box = f"lower = 0|upper = 10000|{horizon}"
        return self.mean(box, f"{keys}|volatility.x.1 = {volatility}", *flags, **options)

    def test_placed_nodes_save_a_population_from_the_wall(self):
        for noise, horizon in (
            (0.7, STEADY),
            (0.8, STEADY),
            (0.85, STEADY),
            (0.8, "end-time = 1e6"),
        ):
            exact = 1000 * (1 - noise**2)
            self.assert_close(self.logistic(f"{noise} * x", horizon) / exact, 1, 2e-3)
            self.assertEqual(self.warnings, [])

    def test_a_given_grid_keeps_it_alive_and_says_how_roughly(self):
        self.assertGreater(self.logistic("0.8 * x", STEADY, "--cells=200"), 300)
        self.assertIn("misses the accuracy", " ".join(self.warnings))

    def test_an_explicit_scheme_reports_its_false_extinction(self):
        self.logistic("0.8 * x", "end-time = 200", "--cells=200", "--scheme=markov")
        self.assertRegex(" ".join(self.warnings), f"on the wall x = 0[^%]*{self.WARNING}")

    def test_a_true_extinction_is_not(self):
        for volatility in ("1.1 * x", "sqrt(0.64 * x^2 + x)"):
            self.assert_close(self.logistic(volatility, STEADY), 0, 1e-9)
            self.assertEqual(self.warnings, [])

    def test_the_logarithm_gives_the_mean(self):
        keys = "initial = exp(-(x - 7)^2)|drift.x = 0.5 * (1 - exp(x) / 1000) - 0.32"
        box = f"lower = -20|upper = 10|{STEADY}"
        self.assert_close(self.mean(box, keys + "|volatility.x.1 = 0.8", of="exp(x)"), 360, 0.36)
        self.assertEqual(self.warnings, [])

    def test_a_predator_is_judged_by_its_mean_growth_on_any_ranks(self):
        """Its number is 4 - y. The prey alone has the mean 0.98, and the noise costs 0.32."""
        for death, persists in ((0.5, True), (0.9, False)):
            keys = (
                "initial = exp(-10 * ((x - 1)^2 + (y - 3)^2))|drift.x = x * (1 - x - 0.2 * (4 - y))"
                f"|drift.y = (y - 4) * (x - {death} - 0.3 * (4 - y))"
                "|volatility.x.1 = 0.2 * x|volatility.y.2 = 0.8 * (4 - y)"
            )
            box = "lower = 0 0|upper = 4 4|end-time = 500|cells = 48"
            self.assertEqual(self.mean(box, keys, of="4 - y", ranks=4) > 0.1, persists)


if __name__ == "__main__":
    main()
