#!/usr/bin/env python3
"""Turns published missions into the routes that peers.py and score.py read.

Usage: prepare.py DOWNLOADS FOLDER   (benchmarks/README.md names the files; one that is missing is left out)

A route is a file's plain waypoints in the order listed, jumps or not, as metres from the first.
"""

import sys
from pathlib import Path

import numpy as np

from sparsecmd.common.missions.commands import WAYPOINT
from sparsecmd.files import load_mission
from sparsecmd.files.tables import formats
from sparsecmd.files.tracks import read_track

DEGREE_EAST, DEGREE_NORTH = 111_320, 110_574  # metres, at the equator

# The file, its two corridors, the cruise and the acceleration.
CASES = {
    "search": ("ardupilot_search.txt", (2, 10), 25, 4),
    "delivery": ("ardupilot_delivery.txt", (2, 10), 25, 4),
    "airfield": ("ardupilot_airfield.txt", (1, 5), 20, 4),
    "survey": ("qgc_survey.plan", (0.2, 1), 5, 2),
    "circuit": ("px4_vtol.plan", (0.5, 2), 15, 3),
    "drive": ("car_track.gpx", (1, 5), 12, 2),
}


def positions(file):
    """Rows of latitude, longitude and altitude. A car's track is taken as level."""
    if file.suffix == ".gpx":
        return read_track(file.read_text(), formats.XML, timed=False).positions * [1, 1, 0]
    return np.array([item.decimals[4:] for item in load_mission(file).items[1:] if item.command == WAYPOINT])


def metres(positions):
    """East, north and up on a flat map about the first, without any that repeats the one before."""
    north, east, up = (positions - positions[0]).T
    east *= np.cos(np.radians(positions[0, 0]))
    points = np.column_stack([east * DEGREE_EAST, north * DEGREE_NORTH, up])
    return points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]


def main(downloads, folder):
    folder.mkdir(parents=True, exist_ok=True)
    rows = ["case,corridor,cruise,acceleration"]
    for case, (name, corridors, cruise, acceleration) in CASES.items():
        if not (downloads / name).exists():
            print(f"left out {case}: there is no {name}")
            continue
        points = metres(positions(downloads / name))
        np.savetxt(folder / f"{case}.csv", points, "%.3f", ",", header="east,north,up", comments="")
        rows += [f"{case},{corridor},{cruise},{acceleration}" for corridor in corridors]
    (folder / "peers.csv").write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
