"""The time left out for steps against a linear programme's least, on random plants with limits.

    python benchmarks/steps.py [CASES [FIRST_SEED]]

Each command is also run through an independent integrator. It prints each case that breaks a promise or is
over a quarter from the least time, then the figures, and exits with 1 if there was any.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

from step_cases import check, random_case

BOUND = 0.25


def main(cases: int = 104, first: int = 100) -> int:
    ratios, misses = [], 0
    for seed in range(first, first + cases):
        case, least = random_case(seed)
        seconds, broken, _ = check(case)
        own = np.divide(seconds or [], least if seconds else 1)
        ratios += own.tolist()
        if broken or np.any(np.abs(own - 1) > BOUND):
            misses += 1
            print(f"seed {seed}, {case.kind}: {own.round(2)} of the least; {', '.join(broken)}", flush=True)
    low, median, most, high = np.quantile(ratios, [0, 0.5, 0.9, 1])
    print(
        f"{misses} of {cases} cases miss. {len(ratios)} steps take {low:.2f} to {high:.2f} of the least time"
    )
    print(f"median {median:.2f}, 90th percentile {most:.2f}")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
