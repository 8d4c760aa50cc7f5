"""A vehicle that flies a mission its own way: it rounds corners, changes speed, drifts and has GPS noise."""

import math
import random

import numpy as np
from geographiclib.geodesic import Geodesic

# cruise m/s, turn rate in degrees a second, climb m/s, the distance at which it turns for the next leg
PLANE, COPTER, ROVER = (22.0, 18.0, 3.0, 60.0), (8.0, 60.0, 2.5, 4.0), (2.0, 40.0, 0.5, 2.0)
GPS_NOISE, GPS_SECONDS = 1.5, 20.0  # metres in each direction, and how long an error lasts
LOITERS = (17, 18, 19, 31)


def distance(one, other):
    """Metres between two fixes, by the geodesic and the altitude."""
    ground = Geodesic.WGS84.Inverse(one[1], one[2], other[1], other[2])["s12"]
    return math.hypot(ground, one[3] - other[3])


def targets(mission):
    """The items with a position, in the order flown. No jump is taken more than five times."""
    items, taken, number = mission.waypoints, {}, 1
    while number < len(items):
        item = items[number]
        if item.command == 177 and taken.get(number, 0) < min(item.parameters[1] % 1000, 5):
            taken[number] = taken.get(number, 0) + 1
            number = int(item.parameters[0])
            continue
        if item.command == 20 or (item.command < 95 and item.is_on_earth):
            yield items[0] if item.command == 20 else item
        number += 1


def fly(mission, seconds, seed=0, vehicle=None):
    """A fix every second: time, latitude, longitude and altitude above home."""
    rng = random.Random(seed)
    first = next(item for item in mission if item.is_on_earth)
    origin = np.array(first.parameters[4:6])
    scale = np.array([111_200, 111_200 * math.cos(math.radians(origin[0]))])
    goals = [item for item in targets(mission) if item.is_on_earth]
    places = [(np.array(item.parameters[4:6]) - origin) * scale for item in goals]
    leg = np.median(np.linalg.norm(np.diff(places, axis=0), axis=1))
    cruise, turning, climb, near = vehicle or (PLANE if leg > 200 else COPTER if leg > 25 else ROVER)
    position, behind, noise = np.zeros(2), np.zeros(2), np.zeros(3)
    height = heading = gust = 0.0
    wind = rng.uniform(0, 2 * math.pi)
    fixes = []
    for item, goal in zip(goals, places, strict=True):
        altitude = item.parameters[6] - mission[0].parameters[6] * (item.frame == 0)
        loiter = 60 if item.command in LOITERS else 0
        length = max(np.linalg.norm(goal - behind), 1e-6)
        along = (goal - behind) / length
        while len(fixes) < seconds:
            left = (goal - position) @ along
            if left < near and loiter <= 0:
                break
            loiter -= left < 3 * near
            aim = (goal if left < 3 * near else goal - along * max(left - 4 * cruise, 0)) - position
            turn = (math.atan2(aim[1], aim[0]) - heading + math.pi) % (2 * math.pi) - math.pi
            heading += np.clip(turn, -math.radians(turning), math.radians(turning))
            gust += rng.gauss(0, 0.03) - gust / 20
            speed = cruise * (1 + gust + 0.2 * math.cos(heading - wind) - 0.3 * abs(turn) / math.pi)
            position = position + speed * np.array([math.cos(heading), math.sin(heading)])
            height += np.clip((altitude - height) * speed / max(left, speed), -climb, climb)
            fresh = [rng.gauss(0, GPS_NOISE * math.sqrt(2 / GPS_SECONDS)) for _ in range(3)]
            noise += fresh - noise / GPS_SECONDS
            fixes.append((len(fixes), *(origin + (position + noise[:2]) / scale), height + noise[2]))
        behind = goal
    return fixes
