"""Check every method and route against brute force on many random models, and count the failures."""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.properties import check_random_model
from support.routes import BY_METHOD, BY_ROUTE


def outcome(seed: int) -> str:
    warnings.simplefilter("error")
    try:
        return "solved" if check_random_model(seed, [*BY_METHOD.values(), *BY_ROUTE.values()]) else "refused"
    except Exception as error:
        print(f"seed {seed}: {error!r}", flush=True)
        return "failed"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        outcomes = list(
            pool.map(outcome, range(options.first_seed, options.first_seed + options.count), chunksize=50)
        )
    print(", ".join(f"{outcomes.count(kind):,} {kind}" for kind in ("solved", "refused", "failed")))
    sys.exit("failed" in outcomes)
