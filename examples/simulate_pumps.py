"""Write the simulated pump records and fleet beside this script. No real pump is behind them.

A pump wears as a gamma process, at a pace of its own. About every 500 hours its vibration (mm/s) and the
iron in its oil (ppm) are read, with noise. Until the next reading, its hazard is Weibull with shape 2 and
scale 100,000 hours, times exp(1.5 (vibration − 2) + 0.04 (iron − 10)).
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from smdp.tables import write_csv

SHAPE, SCALE, INTERVAL = 2.0, 100_000.0, 500
Row = tuple[int, str, float | None, int | None]


def history(random: np.random.Generator, watched: int) -> Iterator[Row]:
    """The rows (age, event, vibration, iron) of one pump, until it fails or is `watched` hours old."""
    age, wear, pace, endurance = 0, 0.0, random.lognormal(0, 0.4), random.exponential()
    while age <= watched:
        vibration = round(2 + wear + random.normal(0, 0.25), 1)
        iron = max(0, round(10 + 6 * wear + random.normal(0, 6)))
        yield age, "inspection", vibration, iron
        gap = INTERVAL + int(random.choice([0, -50, 50, INTERVAL], p=[0.75, 0.1, 0.1, 0.05]))
        risk = np.exp(1.5 * (vibration - 2) + 0.04 * (iron - 10))
        failure = SCALE * ((age / SCALE) ** SHAPE + endurance / risk) ** (1 / SHAPE)
        if failure < age + gap:
            if failure <= watched:
                yield int(np.ceil(failure)), "failure", None, None
            return
        endurance -= risk * (((age + gap) / SCALE) ** SHAPE - (age / SCALE) ** SHAPE)
        age, wear = age + gap, wear + random.gamma(pace * gap / 500, 0.25)


def main(folder: Path) -> None:
    random = np.random.default_rng(1)
    records = []
    for number in range(1, 81):
        watched = int(random.integers(3_000, 20_000))
        rows = list(history(random, watched))
        if rows[-1][1] != "failure":
            rows.append((watched, "suspension", None, None))
        records += [(f"P{number:02}", *row) for row in rows]
    write_csv(folder / "simulated_pump_records.csv", ["unit", "age", "event", "vibration", "iron"], records)

    fleet: list[tuple[object, ...]] = []
    while len(fleet) < 10:
        now = int(random.integers(500, 6_000))
        _, event, *readings = list(history(random, now))[-1]
        if event != "failure":
            fleet.append((f"P{81 + len(fleet)}", now, *readings))
    write_csv(folder / "simulated_pump_fleet.csv", ["unit", "age", "vibration", "iron"], fleet)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
