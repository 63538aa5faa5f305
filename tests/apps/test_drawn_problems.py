"""Seeded problems with known answers, in any units, solved with no flags.

They mix poles, heavy tails, many decades, narrow features and little noise. FPK_TRIALS=500 draws
that many, and FPK_FIRST_TRIAL says where to start. Each has its number as its seed.
"""

import os
import random
import subprocess
from dataclasses import dataclass, field
from math import exp, log, sqrt

import numpy as np
from scipy import integrate, stats
from support import SANITIZED, ProgramTest, Result, command, main

ACCURACY = 1e-3


@dataclass
class Drawn:
    """In the units of its own length and time. The last density has the mass `below` each X."""

    lower: float
    upper: float
    keys: dict
    below: object
    end: float | None = None
    moments: dict = field(default_factory=dict)  # The weight, and its integral.
    sides: str = ""


def decades(draw, low, high):
    return 10 ** draw.uniform(low, high)


def far(draw, near, most=6):
    return np.inf if draw.random() < 0.3 else near * decades(draw, 0, most)


def cut_off(law, lower, upper):
    return lambda x: (law.cdf(x) - law.cdf(lower)) / (law.cdf(upper) - law.cdf(lower))


def relaxing(draw):
    """Ornstein and Uhlenbeck's process from a point, up to 30 deviations from its mean."""
    start, end = decades(draw, -1, 1.5), decades(draw, -1, 1)
    law = stats.norm(start * exp(-end), sqrt(1 - exp(-2 * end)))
    keys = {"initial-point": start, "drift": "-X", "diffusion": "1"}
    return Drawn(-far(draw, 8), far(draw, start + 8), keys, law.cdf, end)


def square_root(draw):
    """Feller's diffusion has a gamma density, with a pole if the shape is below 1."""
    shape = decades(draw, -0.5, 0.7)
    keys = {"initial-point": 1, "drift": f"{shape} - X", "diffusion": "X"}
    return Drawn(0, far(draw, 40), keys, stats.gamma(shape).cdf, moments={"X": shape})


def logistic(draw):
    shape = decades(draw, -0.5, 0.7)
    keys = {"initial-point": 1, "drift": f"X * ({shape + 1} - X)", "diffusion": "X^2"}
    return Drawn(0, far(draw, 40), keys, stats.gamma(shape).cdf, moments={"X": shape})


def alleles(draw):
    """Wright and Fisher's diffusion with mutations, which may have two poles."""
    a, b = decades(draw, -0.4, 0.7), decades(draw, -0.4, 0.7)
    keys = {"initial": "1", "drift": f"{a} * (1 - X) - {b} * X", "diffusion": "abs(X * (1 - X))"}
    return Drawn(0, 1, keys, stats.beta(a, b).cdf, moments={"X^2": stats.beta(a, b).moment(2)})


def heavy_tail(draw):
    """The inverse gamma law, in a box of up to nine decades."""
    shape, upper = draw.uniform(0.5, 3), decades(draw, 2, 9)
    law = stats.invgamma(shape)
    keys = {"initial": "X < 1", "drift": f"1 - {shape - 1} * X", "diffusion": "X^2"}
    part = integrate.quad(lambda y: exp(2 * y) * law.pdf(exp(y)), -8, log(upper), limit=200)[0]
    return Drawn(0, upper, keys, cut_off(law, 0, upper), moments={"X": part / law.cdf(upper)})


def lognormal(draw):
    growth, end = draw.uniform(-1, 2), decades(draw, -2, 0.3)
    law = stats.lognorm(sqrt(2 * end), scale=exp((growth - 1) * end))
    keys = {"initial-point": 1, "drift": f"{growth} * X", "diffusion": "X^2"}
    return Drawn(0, np.inf, keys, law.cdf, end, {"X": law.mean()})


def wall_layer(draw):
    """A drift presses the mass into a layer of down to 1e-9 of the box."""
    keys = {"initial": "1", "drift": "-1", "diffusion": "1"}
    return Drawn(0, decades(draw, 1.5, 9), keys, stats.expon.cdf, moments={"X": 1})


def narrow_well(draw):
    """A well of down to 1e-6 of the box holds about half of Boltzmann's density."""
    width, place = decades(draw, -6, -2), draw.uniform(0.1, 0.9)
    depth = -log(width)
    z = np.linspace(-8, 8, 40001)
    extra = width * integrate.cumulative_trapezoid(np.expm1(depth * np.exp(-z * z)), z, initial=0)
    potential = f"-{depth} * exp(-((X - {place}) / {width})^2)"
    return Drawn(
        0,
        1,
        {"initial": "1", "potential": potential, "diffusion": "1"},
        lambda x: (x + np.interp((x - place) / width, z, extra)) / (1 + extra[-1]),
    )


def lethal_layer(draw):
    """A thin layer takes what a source gives. Parabolas meet a hyperbolic cosine there."""
    half, strength = decades(draw, -6, -2), decades(draw, 0, 1.5)
    rate = strength / half
    k = sqrt(rate)
    peak = (1 - half) / (k * np.sinh(k * half))
    edge = 1 / rate + peak * np.cosh(k * half)
    shift = draw.uniform(-1, 1)

    def from_the_middle(r):
        near, out = np.minimum(r, half), np.maximum(r - half, 0)
        inner = near / rate + peak * np.sinh(k * near) / k
        return inner + edge * out + (1 - half) * out**2 / 2 - out**3 / 6

    keys = {"initial": "1", "diffusion": "1", "source": "1"}
    keys["death-rate"] = f"{rate} * (abs(X - {shift}) < {half})"
    return Drawn(
        shift - 1,
        shift + 1,
        keys,
        lambda x: from_the_middle(1) + np.sign(x - shift) * from_the_middle(abs(x - shift)),
    )


def initial_peak(draw):
    width, place, end = decades(draw, -6, -1), draw.uniform(-3, 3), decades(draw, -2, 0)
    initial = f"exp(-X^2 / 2) + exp(-((X - {place}) / {width})^2 / 2) / {width}"
    laws = stats.norm(0, sqrt(1 + 2 * end)), stats.norm(place, sqrt(width**2 + 2 * end))
    keys = {"initial": initial, "diffusion": "1"}
    return Drawn(-14, 14, keys, lambda x: sum(law.cdf(x) for law in laws) / 2, end)


def pulse(draw):
    """A kick and a cull, each for down to 1e-6 of the horizon."""
    shapes = [
        f"exp(-pi * ((T - {draw.uniform(0.1, 0.9)}) / {width})^2) / {width}"
        for width in (decades(draw, -6, -2), decades(draw, -6, -2))
    ]
    keys = {"initial": "exp(-X^2 / 2)", "diffusion": "0.5"}
    keys |= {"drift": f"2 * {shapes[0]}", "death-rate": shapes[1]}
    return Drawn(-10, 12, keys, lambda x: stats.norm(2, sqrt(2)).cdf(x) / exp(1), 1)


def contraction(draw):
    """With little or no noise, the density narrows by up to 50 times."""
    end = draw.uniform(0.5, 4)
    noise = decades(draw, -8, -3) if draw.random() < 0.5 else 0
    law = stats.norm(exp(-end), sqrt(exp(-2 * end) + noise * (1 - exp(-2 * end))))
    keys = {"initial": "exp(-(X - 1)^2 / 2)", "drift": "-X"}
    return Drawn(-7, 9, keys | ({"diffusion": str(noise)} if noise else {}), law.cdf, end)


def first_passage(draw):
    """By the method of images."""
    speed, end = decades(draw, -1, 1.3), decades(draw, -1.5, -0.3)
    direct = stats.norm(1 - speed * end, sqrt(2 * end))
    image = stats.norm(-1 - speed * end, sqrt(2 * end))
    return Drawn(
        0,
        far(draw, 10),
        {"initial-point": 1, "drift": f"-{speed}", "diffusion": "1"},
        lambda x: direct.sf(0) - direct.sf(x) - exp(speed) * (image.sf(0) - image.sf(x)),
        end,
        sides="boundary.x.lower = absorb",
    )


KINDS = (
    relaxing,
    square_root,
    logistic,
    alleles,
    heavy_tail,
    lognormal,
    wall_layer,
    narrow_well,
    lethal_layer,
    initial_peak,
    pulse,
    contraction,
    first_passage,
)


def case_file(drawn, length, time):
    units = {"drift": length / time, "death-rate": 1 / time, "source": 1 / (length * time)}
    units |= dict.fromkeys(("diffusion", "potential"), length**2 / time)
    units |= {"initial": 1, "initial-point": length}
    lines = [f"lower = {drawn.lower * length}", f"upper = {drawn.upper * length}", drawn.sides]
    lines.append(f"end-time = {drawn.end * time}" if drawn.end else "stationary = true")
    lines.append("[definitions]")
    for name, meaning in (("X", f"x / {length}"), ("T", f"t / {time}")):
        if name in str([*drawn.keys.values(), *drawn.moments]):
            lines.append(f"{name} = {meaning}")
    lines.append("[population.p]")
    for key, formula in drawn.keys.items():
        lines.append(f"{key.replace('drift', 'drift.x')} = {units[key]} * ({formula})")
    for number, weight in enumerate(drawn.moments):
        lines += [f"[moment.m{number}]", "population = p", f"of = {weight}"]
    return "\n".join(lines)


def true_error(drawn, result, length):
    """In L1 over the cells, as a part of the largest mass, or in a moment."""
    nodes = result.field("p/x")
    faces = np.concatenate([nodes[:1], (nodes[:-1] + nodes[1:]) / 2, nodes[-1:]])
    right = np.diff(drawn.below(faces / length))
    outside = abs(drawn.below(min(drawn.upper, 1e300)) - drawn.below(max(drawn.lower, -1e300)))
    gap = np.abs(result.field("p/density") * np.diff(faces) - right).sum()
    errors = [(gap + abs(outside - right.sum())) / max(right.sum(), 1 if drawn.end else 0)]
    for number, value in enumerate(drawn.moments.values()):
        found = result.summary["moments"][f"m{number}"]
        errors.append(abs(found - value) / max(value, 1 if drawn.end else 0))
    return max(errors)


class DrawnProblems(ProgramTest):
    def trial(self, number):
        """Its error over the accuracy, or None if it says that it has missed."""
        draw = random.Random(number)
        kind = KINDS[number % len(KINDS)]
        drawn, length, time = kind(draw), decades(draw, -9, 9), decades(draw, -9, 9)
        file = self.write("case.ini", case_file(drawn, length, time))
        folder = self.scratch / "result"
        words = command("run", file, "--output", folder, "--overwrite")
        run = subprocess.run(words, capture_output=True, text=True)
        report = f"trial {number}, {kind.__name__}:\n{file.read_text()}\n{run.stdout}{run.stderr}"
        self.assertIn(run.returncode, (0, 3), report)
        result = Result(folder)
        error = true_error(drawn, result, length) / ACCURACY
        if "FPK_SHOW_TRIALS" in os.environ:
            summary = result.summary
            cells = summary["populations"]["p"]["cells"][0]
            print(number, kind.__name__, run.returncode, f"{error:.2f}", cells, end=" ")
            print(f"{summary['solve_seconds']:.2f} s", *summary["warnings"], flush=True)
        if run.returncode:
            return None
        self.assertLess(error, 2, report)
        self.assertEqual(result.summary["warnings"], [], report)
        return error

    def test_none_is_silently_wrong_and_nearly_all_meet_the_accuracy(self):
        first = int(os.environ.get("FPK_FIRST_TRIAL", 0))
        count = int(os.environ.get("FPK_TRIALS", 4 if SANITIZED else 4 * len(KINDS)))
        errors = []
        for number in range(first, first + count):
            with self.subTest(trial=number):
                errors.append(self.trial(number))
        met = sum(error is not None and error <= 1 for error in errors)
        self.assertGreaterEqual(met, 0.98 * count)


if __name__ == "__main__":
    main()
