"""How many bytes ten fixes within 5 m take, on each mission of a folder.

    python benchmarks/reports.py FOLDER [SECONDS ...]

The vehicle is that of tests/support/flights.py. Sizes are of the whole keyed frame.
"""

import sys
from pathlib import Path

import numpy as np

from sparsecmd.common.codec.report import Fix, Report, mission_name, read_report, write_report
from sparsecmd.files import load_mission

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))
from flights import distance, fly  # noqa: E402

CREDIT, CHECK = 50, 4
REPORTS = 30  # at most, for each mission and period


def measure(mission, period: int) -> tuple[list[int], float]:
    """Each report's size, and the largest error of any fix."""
    flown = fly(mission, REPORTS * period)
    period = min(period, (len(flown) - 1) // 10 * 10)
    sizes, worst = [], 0.0
    for end in range(period, len(flown), period):
        track = tuple(Fix(*fix) for fix in flown[end : end - period : -period // 10][::-1])
        name = mission_name(mission)
        report = Report(
            end, "present", 3, 1, 10, True, item=len(mission), battery=50, mission=name, track=track
        )
        body = write_report(report, mission, 1000)
        sizes.append(len(body) + CHECK)
        worst = max(worst, *map(distance, track, read_report(body, [mission]).track))
    return sizes, worst


def main(folder: str, *periods: str) -> None:
    paths = sorted(path for path in Path(folder).iterdir() if path.suffix in (".plan", ".waypoints"))
    for period in map(int, periods or ("120",)):
        print(f"\nevery {period} s      reports  mean B  most B  over {CREDIT}  error m")
        rows = {path.stem: measure(load_mission(path), period) for path in paths}
        rows["all"] = sum((sizes for sizes, _ in rows.values()), []), max(worst for _, worst in rows.values())
        for name, (sizes, worst) in rows.items():
            over = sum(size > CREDIT for size in sizes)
            print(f"{name:17}{len(sizes):7}{np.mean(sizes):8.1f}{max(sizes):8}{over:9}{worst:9.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
