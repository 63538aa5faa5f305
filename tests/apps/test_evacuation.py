"""fpk-evacuation."""

import numpy as np
from support import ProgramTest, main

SPEED = 1.3
PILLARS = ((11, 0, 2.5), (15.5, 6, 1.2), (15.5, -6, 1.2))
ALONE = ("--congestion", 0, "--estimate-error", "false")


def is_floor(x, y, margin=0):
    return np.all([np.hypot(x - a, y - b) > r + margin for a, b, r in PILLARS], axis=0)


def cole_hopf(noise, x, y, cells=320):
    """exp(-speed^2 v / (2 noise)) solves a screened Poisson equation, and is 1 at the doors.

    This takes five-point differences on the north half, with staircase pillars, and eliminates
    column by column from the west.
    """
    h = 20 / cells
    east, north = (np.arange(cells) + 0.5) * h, (np.arange(cells // 2) + 0.5) * h
    floor = is_floor(east[:, None], north) * 1.0
    links = np.vstack([floor[:-1] * floor[1:], 2 * (abs(north - 6) < 1)])
    maps = []
    for i in range(cells):
        up = np.diag(floor[i, :-1] * floor[i, 1:], 1)
        matrix = np.diag((up + up.T).sum(0) + links[i] + (h * SPEED / (2 * noise)) ** 2) - up - up.T
        if i > 0:
            matrix += np.diag(links[i - 1]) - links[i - 1][:, None] * maps[-1]
        maps.append(np.linalg.solve(matrix, np.diag(links[i])))
    columns = [np.ones(len(north))]
    for each in reversed(maps):
        columns.append(each @ columns[-1])
    phi = np.array(columns[:0:-1])
    i, j = np.rint(x / h).astype(int), np.rint(abs(y) / h).astype(int)
    around = sum(phi[i - a, np.maximum(j - b, 0)] for a in (0, 1) for b in (0, 1)) / 4
    return -2 * noise / SPEED**2 * np.log(around)


def distance(x, y):
    """The shortest way to a door, along straight lines between points on the pillars."""
    turn = np.exp(2j * np.pi * np.arange(48) / 48)
    doors = 20 + 1j * np.concatenate([np.linspace(5, 7, 9), np.linspace(-7, -5, 9)])
    points = np.concatenate([doors, *(a + 1j * b + 1.003 * r * turn for a, b, r in PILLARS)])

    def lengths(starts):
        start, step = starts[:, None], points - starts[:, None] + 1e-12
        clear = True
        for a, b, r in PILLARS:
            part = np.clip(((a + 1j * b - start) / step).real, 0, 1)
            clear &= abs(start + part * step - a - 1j * b) > r
        return np.where(clear, abs(step), np.inf)

    best = np.where(np.arange(len(points)) < len(doors), 0, np.inf)
    between = lengths(points)
    for _ in points:
        best = (between + best).min(1)
    return (lengths(x + 1j * y) + best).min(1)


class Evacuation(ProgramTest):
    def values(self, result):
        """At the start, and away from walls and pillars."""
        x, y = np.meshgrid(result.field("crowd/x"), result.field("crowd/y"))
        inside = is_floor(x, y, 0.4) & (abs(x - 10) < 9.5) & (abs(y) < 9.5)
        return x[inside], y[inside], result.field("crowd/value", 0)[inside]

    def test_a_symmetric_hall_splits_evenly(self):
        for flags in ((), ("--myopic",)):
            result = self.solve("evacuation", "--cells", 40, *flags, ranks=2)
            exits = result.summary["populations"]["crowd"]["exits"]
            self.assert_close([exits["north"], exits["south"]], 100, 0.05)
            half = np.interp(
                exits["north"] / 2, result.column("crowd.north"), result.column("time")
            )
            self.assertRegex(
                result.output, f"100.0 people left by the north .* half by {half:.1f} s"
            )

    def test_a_narrow_door_takes_fewer(self):
        result = self.solve("evacuation", "--cells", 32, "--south-door", 0.7)
        self.assertGreater(result.column("crowd.north")[-1], 103)

    def test_the_value_is_that_of_cole_and_hopf(self):
        for flags in (("--end-time", 200, "--step", 10), ("--myopic", "--step", 4)):
            x, y, value = self.values(self.solve("evacuation", "--noise", 1, *ALONE, *flags))
            self.assert_close(value, cole_hopf(1, x, y), 0.01 * value.max())

    def test_the_value_tends_to_the_distance(self):
        errors = []
        for noise in (0.4, 0.1, 0.01):
            flags = ("--myopic", "--cells", 160, "--step", 40, "--snapshots", 1, "--noise", noise)
            x, y, value = self.values(self.solve("evacuation", *ALONE, *flags))
            errors.append(np.abs(SPEED * value - distance(x, y)).max())
        self.assertTrue(errors[0] > 2 * errors[1] > 3 * errors[2], errors)
        self.assertLess(errors[2], 0.3)


if __name__ == "__main__":
    main()
