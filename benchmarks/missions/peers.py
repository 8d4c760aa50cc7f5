#!/usr/bin/env python3
"""Bits that ordinary codecs need to carry each mission in a folder item for item.

Usage: peers.py FOLDER   (writes FOLDER/peers.csv)

`deflate` compresses columns of differences. `adaptive` is an ideal adaptive arithmetic code that compares
each item with the last of its command and predicts each leg from an earlier one. Under a corridor both round
the waypoints to the coarsest square grid that keeps it. `mavlink` is an upload with its handshake, and no
rival. FOLDER holds `*.waypoints` and `*.plan` files; benchmarks/README.md says where ours came from.
"""

import csv
import math
import struct
import sys
import zlib
from collections import defaultdict
from pathlib import Path

from items import METRES_PER_UNIT, east_scale, movable, read, single

CORRIDORS = (0, 1)
HEADER = 16  # the version, the corridor and the number of items
MAVLINK_FRAME = 12


def mavlink(items):
    count, request, item, acknowledgement = 4, 4, 37, 2
    return 8 * (
        count + acknowledgement + len(items) * (request + item) + MAVLINK_FRAME * (2 + 2 * len(items))
    )


def decimal(value):
    """The fewest digits, and their power of ten, that give this float32."""
    for places in range(46):
        if single(round(value, places)) == value:
            return round(value * 10**places), places
    raise ValueError(f"{value} is not a float32")


def rounded(items, corridor):
    """Each item with the unit of its position, north and east, in 1e-7 degrees."""
    placed = [one for one in items if one.x or one.y]
    exact = 10 if all(one.x % 10 == one.y % 10 == 0 for one in placed) else 1
    north = math.sqrt(2) * corridor / METRES_PER_UNIT
    for number, one in enumerate(items):
        if corridor and movable(number, one) and one.z is not None:
            yield one._replace(z=single(round(one.z, 1))), (north, north / east_scale(placed[0]))
        else:
            yield one, (exact, exact)


def varint(number):
    number, out = 2 * abs(number) - (number < 0), bytearray()
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    return bytes(out + bytes([number]))


def deflate(items, corridor):
    columns, at = defaultdict(bytes), [0, 0]
    for one, units in rounded(items, corridor):
        columns["kind"] += varint(one.command) + bytes([2 * one.frame + one.autocontinue])
        for index, value in enumerate((*one.parameters, one.z)):
            columns[index] += struct.pack("f", math.nan if value is None else value)
        columns["placed"] += bytes([bool(one.x or one.y)])
        for axis, value in enumerate((one.x, one.y) if one.x or one.y else ()):
            steps = round((value - at[axis]) / units[axis])
            columns[f"axis {axis}"] += varint(steps)
            at[axis] += steps * units[axis]
    return HEADER + 8 * len(zlib.compress(b"".join(columns.values()), 9, wbits=-15))


class Coder:
    def __init__(self):
        self.bits, self.counts = 0.0, defaultdict(lambda: [0.5, 0.5])

    def flag(self, context, bit):
        seen = self.counts[context]
        self.bits -= math.log2(seen[bit] / sum(seen))
        seen[bit] += 1
        return bit

    def number(self, context, number):
        """Its length down an adaptive binary tree, then its sign and digits."""
        size = abs(number).bit_length()
        for depth in range(5):
            self.flag((context, depth, size >> 5 - depth), size >> 4 - depth & 1)
        self.bits += size

    def value(self, context, value, before):
        if self.flag((context, "same"), value == before) or self.flag("nan", value is None):
            return
        digits, places = decimal(value)
        self.number("digits", digits)
        for place in range(places + 1):
            self.flag(("places", place), place < places)


def adaptive_with(items, corridor, lag, sign):
    coder, last, commands, successor = Coder(), {}, [16], {}
    points, legs, previous, height = [], defaultdict(list), 16, 0.0
    for one, units in rounded(items, corridor):
        if not coder.flag("expected", one.command == successor.get(previous, 16)):
            if coder.flag("known", one.command in commands):
                coder.bits += math.log2(len(commands))
            else:
                coder.bits += 9 if one.command < 256 else 14
                commands.append(one.command)
        successor[previous], previous = one.command, one.command
        placed = bool(one.x or one.y)
        form = (one.frame, one.autocontinue, placed, one.parameters)
        before = last.get(one.command, (*last.get(16, (0, 1))[:2], placed, (0.0,) * 4))
        if not coder.flag("same form", form == before):
            if not coder.flag("same frame", form[:3] == before[:3]):
                coder.bits += 4
            for index, value in enumerate(one.parameters):
                coder.value(index, value, before[3][index])
        last[one.command] = form
        coder.value(("z", placed), one.z, height if placed else 0.0)
        if not placed:
            continue
        height, point = one.z, (one.x, one.y)
        if not points:
            coder.bits += math.log2(1.8e9 * 3.6e9 / units[0] / units[1])
        elif coder.flag("been there", point in points):
            coder.bits += math.log2(len(points))
        else:
            leg = [round((point[axis] - points[-1][axis]) / units[axis]) for axis in (0, 1)]
            guess = legs[units][-lag] if len(legs[units]) >= lag else (0, 0)
            for axis in (0, 1):
                coder.number(("leg", units), leg[axis] - sign * guess[axis])
            legs[units].append(leg)
        points.append(point)
    return coder.bits


def adaptive(items, corridor):
    guesses = [(1, 0), *((lag, sign) for lag in range(1, 9) for sign in (1, -1))]
    return HEADER + 4 + math.ceil(min(adaptive_with(items, corridor, *guess) for guess in guesses))


def main(folder):
    with open(folder / "peers.csv", "w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["file", "items", "corridor", "mavlink", "deflate", "adaptive", "best"])
        for path in sorted([*folder.glob("*.waypoints"), *folder.glob("*.plan")]):
            try:
                items = read(path)
            except (LookupError, TypeError, ValueError) as fault:
                print(f"left out {path.name}, which items.py cannot read: {fault!r}")
                continue
            if sum(bool(one.x or one.y) for one in items) < 2:
                print(f"left out {path.name}, which has fewer than two places")
                continue
            for corridor in CORRIDORS:
                bits = deflate(items, corridor), adaptive(items, corridor)
                table.writerow([path.name, len(items), corridor, mavlink(items), *bits, min(bits)])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
