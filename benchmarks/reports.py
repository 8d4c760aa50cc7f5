"""How many bytes a report of ten fixes takes, and how often they are within 5 m, on each mission of a folder.

    python benchmarks/reports.py FOLDER [SECONDS ...]

The vehicle is that of tests/support/flights.py. Sizes are of the whole keyed frame, with every detail, and
with home as often as a receiver sends it.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparsecmd.common.codec.report import Fix, Home, Report, ReportWriter, mission_name, read_report
from sparsecmd.files import load_mission

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))
from flights import distance, fly  # noqa: E402

CREDIT, CHECK = 50, 4
REPORTS = 30  # at most, for each mission and period
DETAILS = {  # of a vehicle that is far from its pilot
    **{"phase": "under way", "mission_complete": False, "rc_lost": True, "fence": "on", "gps_fix": 3},
    **{"allows_arming": True, "ready_to_arm": True, "satellites": 14},
    **{"speed": 15.0, "heading": 90.0, "voltage": 22.2},
}


def measure(mission, period: int) -> list[tuple[int, int, float]]:
    """Each report's size, its number of fixes, and the error that it states."""
    flown = fly(mission, REPORTS * period)
    period = min(period, (len(flown) - 1) // 10 * 10)
    state = {"item": len(mission), "battery": 50, "mission": mission_name(mission)}
    report = Report(0, "present", 3, 1, 10, True, **state, **DETAILS, home=Home(*flown[0][1:3], 488.0))
    writer, rows = ReportWriter(), []
    for _ in range(2):  # the answers to the upload and to the start
        writer.write(report, mission, CREDIT - CHECK)
    for end in range(period, len(flown), period):
        track = tuple(Fix(*fix) for fix in flown[end : end - period : -period // 10][::-1])
        body = writer.write(replace(report, time=end, track=track), mission, CREDIT - CHECK)
        back = read_report(body, [mission])
        given = {fix.time: fix for fix in track}
        assert all(distance(fix, given[fix.time]) <= back.error for fix in back.track)
        rows.append((len(body) + CHECK, len(back.track), back.error))
    return rows


def main(folder: str, *periods: str) -> None:
    paths = sorted(path for path in Path(folder).iterdir() if path.suffix in (".plan", ".waypoints"))
    for period in map(int, periods or ("120",)):
        print(f"\nevery {period:<5} s    reports  mean B  most B  ten fixes  within 5 m  worst m")
        table = {path.stem: measure(load_mission(path), period) for path in paths}
        table["all"] = sum(table.values(), [])
        for name, rows in table.items():
            sizes, counts, errors = np.array(rows).T
            quality = f"{sum(counts == 10):11}{sum(errors <= 5):12}{errors.max():9g}"
            print(f"{name:17}{len(rows):7}{sizes.mean():8.1f}{sizes.max():8g}{quality}")


if __name__ == "__main__":
    main(*sys.argv[1:])
