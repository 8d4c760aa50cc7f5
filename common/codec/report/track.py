"""A track as its departure from the mission.

The last fix goes as it is, so that any reader has the position. Going back in time from it, each fix is
a station on the mission's `Path` and three whole numbers of steps from there: along, across and up. Off
the mission the three count north, east and up from the last fix. Each of these columns is predicted in
whichever way costs least, and what is left goes in Exp-Golomb codes.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.bits import BitReader, BitWriter
from sparsecmd.common.codec.report.path import Path, corners, to_degrees, to_metres
from sparsecmd.common.errors import CommandError
from sparsecmd.common.missions import Mission

FIXES = 10
FINEST_ERROR = 5.0  # metres; each coarser level doubles it
STEP_PER_ERROR = 1.14  # a cube's corner is √3/2 of its side from its centre, and 1% is spared for the map
LAST_FIX_ERROR = 1.0  # half of 1e-5 degrees in two directions, and half a metre up
UNITS_PER_DEGREE = 100_000
LATITUDE_BITS, LONGITUDE_BITS = 25, 26
LEVELS = 8
FEWER_FIXES_FROM = 3  # the level; beyond 40 m a track loses fixes before it gets coarser still
FREE, ON_PATH, ON_PATH_AND_HEIGHT = range(3)
ORDERS = (0, 1, 2, 3, 4, 6, 8, None)  # of the Exp-Golomb codes; None says that the prediction is exact
FIRST_SPEED_ORDER = 4  # more than the others': the first change has nothing to be predicted from
LEGS_TRIED, CHOICES_KEPT = 8, 12


class Fix(NamedTuple):
    """Unix time, degrees, and metres above home."""

    time: float
    latitude: float
    longitude: float
    altitude: float


def write_track(
    writer: BitWriter, track: Sequence[Fix], now: int, mission: Mission | None, room: int
) -> None:
    """Adds the best encoding of the track that keeps the writer within `room` bits.

    The fixes are evenly spaced, by a whole number of tenths of a second, and the last is at a whole second.
    """
    last = _write_last_fix(track, now)
    room -= len(writer.bits) + 1 + len(last.bits)
    writer.fixed(bool(track) and room > 0, 1)
    if track and room > 0:
        origin = np.array([*np.divide(_units(track[-1]), UNITS_PER_DEGREE), round(track[-1].altitude)])
        line = to_metres(corners(mission or Mission(())), origin)
        fitting = (one for one in _encodings(track[::-1], origin, line) if len(one.bits) <= room)
        writer.bits += last.bits + next(fitting).bits


def last_fix_bits(track: Sequence[Fix], now: int) -> int:
    """The least that `write_track` needs to give the position."""
    return 1 + len(_write_last_fix(track, now).bits) + bool(track)


def read_track(reader: BitReader, now: int, mission: Mission | None) -> tuple[tuple[Fix, ...], float]:
    """The fixes and their error. If they need a mission that is not given, only the last."""
    if not reader.fixed(1):
        return (), 0.0
    time = now - reader.natural()
    latitude = (reader.fixed(LATITUDE_BITS) - 90 * UNITS_PER_DEGREE) / UNITS_PER_DEGREE
    longitude = (reader.fixed(LONGITUDE_BITS) - 180 * UNITS_PER_DEGREE) / UNITS_PER_DEGREE
    origin = np.array([latitude, longitude, reader.signed(6)], dtype=float)
    last = Fix(time, *origin.tolist())
    if not reader.fixed(1):
        return (last,), LAST_FIX_ERROR
    count = FIXES - reader.natural()
    level = reader.natural()
    interval = reader.natural(8) / 10
    kind = reader.fixed(2)
    if count < 2 or level >= LEVELS or kind > ON_PATH_AND_HEIGHT:
        raise CommandError("the report holds a track that no receiver writes")
    if kind != FREE and mission is None:
        reader.natural()
        for _ in range(4):  # the station and the three offsets, which lie before the rest of the report
            _read_column(reader, 0, count)
        return (last,), LAST_FIX_ERROR
    step = _step(level)
    path = Path(to_metres(corners(mission or Mission(())), origin), step)
    stations = [0] * count
    if kind != FREE:
        nearest = path.nearest(np.zeros(3), LEGS_TRIED)
        rank = reader.natural()
        stations = _read_column(reader, nearest[rank] if rank < len(nearest) else -1, count)
        if not all(0 <= station < path.length for station in stations):
            raise CommandError("the report's track leaves the mission that it names")
    bases, axes = _frames(path, stations, kind)
    firsts = _steps(np.zeros(3), bases[0], axes[0], step)
    steps = np.array([_read_column(reader, first, count) for first in firsts], dtype=float).T
    places = to_degrees(bases + step * np.einsum("ni,nij->nj", steps, axes), origin).round(7).tolist()
    earlier = (Fix(time - back * interval, *places[back]) for back in range(count - 1, 0, -1))
    return (*earlier, last), FINEST_ERROR * 2**level


def _write_last_fix(track: Sequence[Fix], now: int) -> BitWriter:
    writer = BitWriter()
    if track:
        north, east = _units(track[-1])
        writer.natural(max(now - round(track[-1].time), 0))
        writer.fixed(north + 90 * UNITS_PER_DEGREE, LATITUDE_BITS)
        writer.fixed(east + 180 * UNITS_PER_DEGREE, LONGITUDE_BITS)
        writer.signed(round(track[-1].altitude), 6)
    return writer


def _units(fix: Fix) -> tuple[int, int]:
    return round(fix.latitude * UNITS_PER_DEGREE), round(fix.longitude * UNITS_PER_DEGREE)


def _encodings(backwards: Sequence[Fix], origin: Floats, line: Floats) -> Iterator[BitWriter]:
    """The fixes before the last, from the best encoding to the one that leaves them out."""
    ladder = [(1, level) for level in range(FEWER_FIXES_FROM + 1)]
    ladder += [(stride, FEWER_FIXES_FROM) for stride in (2, 3)]
    ladder += [(stride, level) for stride in (4, FIXES - 1) for level in range(FEWER_FIXES_FROM, LEVELS)]
    for stride, level in ladder:
        fixes = backwards[::stride]
        points = to_metres(np.array([fix[1:] for fix in fixes], dtype=float), origin)
        if len(fixes) > 1 and _map_is_true(points, origin):
            points[0] = 0.0
            yield _encoding(points, fixes[0].time - fixes[1].time, level, line)
    nothing = BitWriter()
    nothing.fixed(0, 1)
    yield nothing


def _map_is_true(points: Floats, origin: Floats) -> bool:
    """Whether a metre east on the flat map is at most 1.01 m on the ground, at each of these points."""
    cosines = np.cos(np.radians(to_degrees(points, origin)[:, 0]))
    return bool(cosines.max() <= 1.01 * math.cos(math.radians(origin[0])))


def _encoding(points: Floats, interval: float, level: int, line: Floats) -> BitWriter:
    step = _step(level)
    path = Path(line, step)
    stations = _stations(path, points, step) if path.length else [0] * len(points)
    writers = []
    for kind in (FREE, ON_PATH, ON_PATH_AND_HEIGHT) if path.length else (FREE,):
        writer = BitWriter()
        writer.fixed(1, 1)
        writer.natural(FIXES - len(points))
        writer.natural(level)
        writer.natural(round(10 * interval), 8)
        writer.fixed(kind, 2)
        if kind != FREE:
            writer.natural(path.nearest(points[0], LEGS_TRIED).index(stations[0]))
            _write_column(writer, stations)
        rows = [_steps(*row, step) for row in zip(points, *_frames(path, stations, kind), strict=True)]
        for column in zip(*rows, strict=True):
            _write_column(writer, column)
        writers.append(writer)
    return min(writers, key=lambda writer: len(writer.bits))


def _stations(path: Path, points: Floats, step: float) -> list[int]:
    """A station for each point. A beam search minimises the logarithms of what is left to be coded."""
    choices: list[tuple[float, list[int]]] = [(0.0, [])]
    for point in points:
        longer = []
        for station in path.nearest(point, LEGS_TRIED):
            offset = sum(math.log2(1 + abs(part)) for part in _steps(point, *path.at(station), step)[:2])
            for cost, stations in choices:
                surprise = station - _predicted(stations, 2) if stations else 0
                longer.append((cost + offset + math.log2(1 + abs(surprise)), [*stations, station]))
        choices = sorted(longer)[:CHOICES_KEPT]
    return choices[0][1]


def _step(level: int) -> float:
    return STEP_PER_ERROR * FINEST_ERROR * 2.0**level


def _frames(path: Path, stations: Sequence[int], kind: int) -> tuple[Floats, Floats]:
    """For each fix, the point that it is counted from, and the three directions."""
    if kind == FREE:
        return np.zeros((len(stations), 3)), np.tile(np.eye(3), (len(stations), 1, 1))
    bases, axes = map(np.array, zip(*map(path.at, stations), strict=True))
    bases[:, 2] = bases[:, 2] - bases[0, 2] if kind == ON_PATH_AND_HEIGHT else 0.0
    return bases, axes


def _steps(point: Floats, base: Floats, axes: Floats, step: float) -> list[int]:
    return [math.floor(metres / step + 0.5) for metres in axes @ (point - base)]


def _predicted(before: Sequence[int], predictor: int) -> int:
    """Predictor 0 says zero, 1 says the value before, and 2 carries its change on."""
    if predictor == 2 and len(before) > 1:
        return 2 * before[-1] - before[-2]
    return before[-1] if predictor else 0


def _order(place: int, predictor: int, order: int) -> int | None:
    """Of the code at this place in a column. None if nothing is sent there."""
    if predictor == 2 and place == 1:
        return FIRST_SPEED_ORDER + (ORDERS[order] or 0)
    return ORDERS[order]


def _write_column(writer: BitWriter, values: Sequence[int]) -> None:
    """All but the first value, which the reader has."""
    trials = []
    for predictor, order in product(range(3), range(len(ORDERS))):
        trial = BitWriter()
        trial.fixed(predictor, 2)
        trial.fixed(order, 3)
        for place in range(1, len(values)):
            rest = values[place] - _predicted(values[:place], predictor)
            if (code := _order(place, predictor, order)) is not None:
                trial.signed(rest, code)
            elif rest:
                break
        else:
            trials.append(trial.bits)
    writer.bits += min(trials, key=len)


def _read_column(reader: BitReader, first: int, count: int) -> list[int]:
    predictor = reader.fixed(2)
    order = reader.fixed(3)
    values = [first]
    for place in range(1, count):
        code = _order(place, predictor, order)
        values.append(_predicted(values, predictor) + (0 if code is None else reader.signed(code)))
    return values
