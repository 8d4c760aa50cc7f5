#!/usr/bin/env python3
"""A boat with a rudder and a propeller surveys four lanes in a current, from one short command.

Usage: survey.py [PICTURE.png]

The controller asks for a velocity through the water. `Boat.helm` turns that into rudder and propeller, and
feedback finds the crab angle that the current calls for.
"""

import sys
from pathlib import Path

import numpy as np

import sparsecmd

PLANT = Path(__file__).with_name("plant.toml")
LANES = np.array([[0, 0], [200, 0], [200, 60], [0, 60], [0, 120], [200, 120], [200, 180], [0, 180]])
CURRENT = np.array([0.15, -0.3])  # m/s
TOP_SPEED = 3  # m/s
RATE = 5  # fixes a second


class Boat:
    """It turns only as water flows past its rudder, and at best on a circle of 12 m radius."""

    def __init__(self, position):
        self.position = np.array(position, float)
        self.heading = 0.0  # radians from east
        self.speed = 0.0  # through the water
        self.yaw_rate = 0.0

    def helm(self, wanted):
        """The rudder, from -1 to 1, and the propeller, as the speed that it would give.

        The propeller keeps way on when the wanted course is astern, since the rudder needs it to turn.
        """
        on_board = complex(*wanted) * np.exp(-1j * self.heading)  # ahead + i to port
        return np.clip(2.5 * np.angle(on_board), -1, 1), min(abs(on_board), TOP_SPEED)

    def move(self, rudder, propeller, dt):
        self.speed += dt * (propeller - self.speed) / 2.5
        self.yaw_rate += dt * (rudder * self.speed / 12 - self.yaw_rate) / 0.6
        self.heading += dt * self.yaw_rate
        self.position += dt * (self.speed * np.array([np.cos(self.heading), np.sin(self.heading)]) + CURRENT)


# Ashore. The radius leaves the rudder some travel for the current.
command = sparsecmd.encode(PLANT, LANES, corridor=10, cruise=2, acceleration=0.2, turn_radius=20)

# Afloat, with only the plant file and these bytes.
controller = sparsecmd.Controller(PLANT, rate=RATE)
controller.load(command.payload, t=0.0)
boat = Boat(command.playback.y(0.0))
gps = np.random.default_rng(0)
times = np.arange(0, command.playback.duration, 1 / RATE)
track = []
for t in times:
    track.append(boat.position.copy())
    sample = controller.step(t, y=boat.position + gps.normal(0, 0.1, 2))
    boat.move(*boat.helm(sample.u), 1 / RATE)

plan = command.playback.y(times)
error = np.linalg.norm(track - plan, axis=1).max()
print(f"{command.bits} bits for {times[-1]:.0f} s; the boat stayed within {error:.1f} m of the plan")

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    plt.plot(*LANES.T, "o:", color="grey", label="lanes")
    plt.plot(*plan.T, label="plan")
    plt.plot(*np.transpose(track), label="boat")
    plt.gca().set(aspect=1, xlabel="east, m", ylabel="north, m")
    plt.legend(loc="center")
    plt.savefig(sys.argv[1])
