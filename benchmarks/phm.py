"""Time a PHM model of about 2,000 ages × 50 levels: built, solved and cross-checked.

python benchmarks/phm.py [--repeats N]
"""

import argparse
import time
from typing import Literal

import numpy as np

from smdp.models.lifetime import Weibull
from smdp.models.phm import PHM, Condition

LEVELS = 50
INTERVAL = 0.74  # the automatic horizon is then just over 2,000 ages
TARGET_SECONDS: dict[Literal[1, 2], float] = {2: 1.0, 1: 5.0}


def model(variant: Literal[1, 2], longest_jump: int) -> PHM:
    """Wear that moves on about once in 40 inspections, by up to `longest_jump` levels."""
    jumps = 0.5 ** np.arange(longest_jump)
    chances = np.r_[0.975, 0.025 * jumps / jumps.sum()]
    transitions = np.zeros((LEVELS, LEVELS))
    for level in range(LEVELS):
        np.add.at(transitions[level], np.minimum(level + np.arange(len(chances)), LEVELS - 1), chances)
    return PHM(
        variant=variant,
        inspection_interval=INTERVAL,
        preventive_cost=1.0,
        failure_cost=5.0,
        baseline=Weibull(shape=2.5, scale=1000.0),
        condition=Condition(levels=tuple(range(LEVELS)), coefficient=0.06, transitions=transitions),
    )


def main() -> None:
    """Print the best of several runs, after one that warms the caches."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    print("variant  longest jump  ages × levels  seconds  CPU seconds  target  gain")
    for variant, target in TARGET_SECONDS.items():
        for longest_jump in 2, LEVELS - 1:
            report, timings = model(variant, longest_jump).solve(), []
            for _ in range(repeats):
                wall, processor = time.perf_counter(), time.process_time()
                report = model(variant, longest_jump).solve()
                timings.append((time.perf_counter() - wall, time.process_time() - processor))
            if not report.cross_check.agrees:
                raise SystemExit("\n".join(report.lines))
            wall, processor = np.min(timings, axis=0)
            size = f"{report.solution.model.n_states // LEVELS:,} × {LEVELS}"
            seconds = f"{wall:7.2f}  {processor:11.2f}  {target:6}"
            print(f"{variant:7}  {longest_jump:12}  {size:>13}  {seconds}  {report.gain:.10g}")


if __name__ == "__main__":
    main()
