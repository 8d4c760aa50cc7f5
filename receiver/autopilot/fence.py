"""Whether a fence lets a vehicle be where it is."""

import math

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.report.path import to_metres
from sparsecmd.common.mavlink.transfer import Items
from sparsecmd.common.missions.commands import FENCE_CIRCLE, FENCE_RETURN_POINT, FENCE_VERTEX


def admits(fence: Items, latitude: float, longitude: float) -> bool:
    """It must be inside every area to stay in, as ArduPilot demands, and outside every other."""
    places = np.array([(*item.parameters[4:6], 0.0) for item in fence])
    points = to_metres(places, np.array([latitude, longitude, 0.0]))[:, :2]
    number = 0
    while number < len(fence):
        command = fence[number].command
        size = fence[number].parameters[0]
        count = 1
        if command in (FENCE_VERTEX, FENCE_VERTEX + 1):
            count = int(size) if 1 <= size <= len(fence) else 1
            is_inside = _surrounds_origin(points[number : number + count])
        else:
            is_inside = math.hypot(*points[number]) < size
        if command != FENCE_RETURN_POINT and is_inside != (command in (FENCE_VERTEX, FENCE_CIRCLE)):
            return False
        number += count
    return True


def _surrounds_origin(corners: Floats) -> bool:
    """By counting the edges that cross the line due east from it."""
    crossings = 0
    for (north, east), (next_north, next_east) in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        if (north > 0) != (next_north > 0):
            crossings += east + (next_east - east) * north / (north - next_north) > 0
    return bool(crossings % 2)
