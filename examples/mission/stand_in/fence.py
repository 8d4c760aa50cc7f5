"""The areas of a fence list, and whether each admits a place."""

import math

CORNER_IN, CORNER_OUT, CIRCLE_IN, CIRCLE_OUT = range(5001, 5005)


class Area:
    """A polygon or a circle, to stay in or to stay out of. `points` are metres north and east."""

    def __init__(self, command, points, radius):
        self.command = command
        self.points = points
        self.radius = radius

    def admits(self, north, east):
        return self._contains(north, east) == (self.command in (CORNER_IN, CIRCLE_IN))

    def _contains(self, north, east):
        """A polygon's edges turn once around a place inside it."""
        if self.command in (CIRCLE_IN, CIRCLE_OUT):
            return math.dist((north, east), self.points[0]) < self.radius
        bearings = [math.atan2(y - east, x - north) for x, y in self.points]
        turns = (math.remainder(bearing - bearings[at - 1], math.tau) for at, bearing in enumerate(bearings))
        return abs(sum(turns)) > math.pi


def areas(items, to_metres):
    found = []
    while items:
        first = items[0]
        count = max(int(first["param1"]), 1) if first["command"] in (CORNER_IN, CORNER_OUT) else 1
        if first["command"] >= CORNER_IN:
            points = [to_metres(item["x"], item["y"]) for item in items[:count]]
            found.append(Area(first["command"], points, first["param1"]))
        items = items[count:]
    return found
