"""Makes a folder of cases from the public recordings that benchmarks/README.md names.

Usage: prepare.py DOWNLOADS FOLDER

Each recording is resampled evenly and shifted to start at zero. Its pairing with a plant is ours.
A recording that is missing from DOWNLOADS is left out, with a message.
"""

import sys
from pathlib import Path

import numpy as np

from sparsecmd import load_plant, load_reference
from sparsecmd.files import save_plant

LAG = {"num": [1.0], "den": [1.0, 2.0, 1.0]}
HEATER = {"num": [0.5], "den": [120.0, 1.0]}
CAR = {"A": [[-0.05]], "B": [[0.001]], "C": [[1.0]]}
DRONE = {"A": [[0.0, 1.0], [0.0, -0.0527]], "B": [[0.0], [-5.4779]], "C": [[1.0, 0.0]]}
MOTOR_SPEED = {"A": [[-10.0, 1.0], [-0.02, -2.0]], "B": [[0.0], [2.0]], "C": [[1.0, 0.0]]}
MOTOR_POSITION = {
    "A": [
        [0.0, 1.0, 0.0],
        [0.0, -1.0865134431916739, 8487.176310246563],
        [0.0, -9963.636363636364, -1454545.4545454546],
    ],
    "B": [[0.0], [0.0], [363636.36363636365]],
    "C": [[1.0, 0.0, 0.0]],
}

# The file, its time and value columns, the step and the end in seconds, and the plant.
CASES = {
    "arm_y": ("eth_arm_pose.csv", 1, 3, 0.04, 56.28, LAG),
    "dish": ("ska_dish_spiral.csv", 1, 2, 0.1, 200, MOTOR_POSITION),
    "figure8": ("crazyswarm_figure8.csv", None, "x", 0.01, 7.28, DRONE),
    "glider": ("slocum_glider.dat", "m_present_time", "m_depth", 2, 1516, LAG),
    "tclab": ("tclab_two_heaters.txt", 1, 4, 1, 598, HEATER),
    "tiago2": ("tiago_joints.csv", 1, 4, 0.05, 80.2, MOTOR_POSITION),
    "us06": ("us06.csv", 1, 2, 1, 600, CAR),
    "wltc": ("wltc_3b.csv", 1, 2, 1, 1800, MOTOR_SPEED),
}


def main(downloads: Path, folder: Path) -> None:
    for case, (name, time, column, step, end, plant) in CASES.items():
        if not (downloads / name).exists():
            print(f"{case}: left out, as {name} is missing")
            continue
        recording = load_reference(downloads / name, 1, time=time, columns=column)
        if recording.t[-1] < end:
            print(f"{case}: left out, as {name} ends before {end} s")
            continue
        t = step * np.arange(round(end / step) + 1)
        y = np.interp(t, recording.t, recording.y[:, 0] - recording.y[0, 0])
        (folder / case).mkdir(parents=True, exist_ok=True)
        save_plant(load_plant(plant), folder / case / "plant.toml")
        np.savetxt(folder / case / "reference.csv", np.c_[t, y], "%.7g", ",", header="t,y", comments="")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
