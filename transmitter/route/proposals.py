"""The moves that could take each of many trails to within reach of a point of the outline."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.route.moves import BEND_BITS, Climb, Kind
from sparsecmd.common.codec.route.trail import UNITS, Plane, Trails, dot, turned
from sparsecmd.transmitter.route.outline import Outline
from sparsecmd.transmitter.route.rows import take

SLIDING_COSINE = 0.5  # the cosine of the sharpest turn at which a waypoint may slide along the legs
PRICING_MARGIN_BITS = 7.0  # bits above a trail's cheapest move
HALF_DIAGONAL = 0.71  # of a cell: the finest grid always has a point this near
MOST_SLIDE = 0.499  # of a leg, so that the waypoints at its two ends stay in order
CLIMBS_TRIED = np.array([Climb.HOLD, Climb.RECALL, Climb.GROUND, Climb.SLOPE, Climb.RISE, Climb.RISE])


@dataclass(frozen=True, eq=False)
class Proposals:
    """Each array has a row for each proposal.

    Attributes
    ----------
    trail : the trail that it extends.
    moves : the fields of `Move`. The lag is that of `Trails.lags`.
    plane, level : the new waypoint, in steps.
    point : the same in metres.
    slide : where on the outline it stands, in legs before or after the point aimed at.
    beside : that place, in metres.
    """

    trail: Integers
    moves: Integers
    plane: Plane
    level: Floats
    point: Floats
    slide: Floats
    beside: Floats


def propose(
    trails: Trails, prices: Floats, step: Floats, climb: Floats, outline: Outline, stage: int
) -> Proposals:
    """`step` and `climb` are each trail's grid in metres, and `prices` its bits for each kind."""
    point, reach = outline.points[stage], outline.reach[stage]
    legs = _sliding_legs(outline, stage)
    target = complex(point[0], point[1]) / step
    lags = trails.lags(1 + np.abs(trails.points[:, : trails.count.max()] - target[:, None]).argmin(axis=1))
    anchors, directions = trails.guesses(lags)
    frames = directions.conj() / step[:, None] / UNITS  # from metres to each kind's corrections
    exact = (target[:, None] - anchors) * step[:, None] * frames
    trail, kind, along, across = _corrections(exact, frames, trails.side, reach, legs)
    unit = UNITS[kind]
    side = trails.side[trail]
    plane = anchors[trail, kind] + turned(directions[trail, kind], along * unit, across * unit * side)

    offset = np.asarray((plane - target[trail]) * step[trail], complex)
    slide, beside = _nearest(offset, legs)
    spare = reach**2 - (offset.real - beside[:, 0]) ** 2 - (offset.imag - beside[:, 1]) ** 2
    zeros = np.zeros(len(trail))
    metres = plane * step[trail]
    moves = np.array([kind, lags[trail, kind], along, across, zeros, zeros], np.int64).T
    points = np.array([metres.real, metres.imag, zeros]).T
    found = Proposals(trail, moves, plane, zeros, points, slide, point + beside)
    inside = np.flatnonzero(spare >= (0 if climb.any() else found.beside[:, 2] ** 2))
    sure = (kind == Kind.FINE) & (np.abs(offset) < HALF_DIAGONAL * unit * step[trail])
    inside = inside[_promising(trail[inside], moves[inside], prices) | sure[inside]]
    found = take(found, inside)
    spare = np.minimum(spare[inside], outline.height_error**2)
    return _with_levels(found, trails, climb, spare) if climb.any() else found


def _corrections(
    exact: Plane, frames: Plane, sides: Floats, reach: float, legs: Floats | None
) -> tuple[Integers, Integers, Floats, Floats]:
    """The trail, the kind, and the whole steps along and across, of each move that is worth trying.

    `exact` has the corrections that would hit the point, (trails, kinds).
    """
    along = _options(exact.real)
    along[:2, :, Kind.BEND] = _rough(exact.real[:, Kind.BEND])
    overshoot = along - exact.real
    room = reach * np.abs(frames)
    wanted = np.broadcast_to(exact.imag, along.shape)
    if legs is not None:  # the target moves along the leg on whose side the rounded waypoint falls
        before, after = (complex(leg[0], leg[1]) * frames for leg in legs)
        leg = np.where(overshoot * before.real > 0, before, after)
        share = np.clip(overshoot * leg.real / (leg.real**2 + 1e-9), 0, MOST_SLIDE)
        share *= np.abs(overshoot) > room / 2
        wanted, overshoot = wanted + share * leg.imag, overshoot - share * leg.real
    option, trail, kind = np.nonzero(np.abs(overshoot) <= room)
    wanted = wanted[option, trail, kind] * sides[trail]
    across = _options(wanted)
    sideways, chosen = np.nonzero(np.abs(across - wanted) <= room[trail, kind])
    return trail[chosen], kind[chosen], along[option, trail, kind][chosen], across[sideways, chosen]


def _promising(trail: Integers, moves: Integers, prices: Floats) -> NDArray[np.bool_]:
    """Whether each move looks cheap enough, beside its trail's others, to be priced in full."""
    kind, _, along, across = np.abs(moves.T[:4])
    along = np.where(kind == Kind.BEND, np.minimum(along, 2 << BEND_BITS), along)
    rough = prices[trail, kind] + np.log2((1.0 + 2 * along) * (1 + 2 * across))
    least = np.full(len(prices), np.inf)
    np.minimum.at(least, trail, rough)
    return rough <= least[trail] + PRICING_MARGIN_BITS


def _sliding_legs(outline: Outline, stage: int) -> Floats | None:
    """The legs back and on from a point, if it turns so gently that its waypoint may stand on either."""
    if outline.pinned[stage]:
        return None
    legs = outline.points[[stage - 1, stage + 1]] - outline.points[stage]
    lengths = np.hypot(legs[:, 0], legs[:, 1])
    return legs if -legs[0, :2] @ legs[1, :2] > SLIDING_COSINE * lengths[0] * lengths[1] > 0 else None


def _options(exact: Floats) -> Floats:
    """The whole numbers on either side, and 0. NaN stands for a 0 that is there already."""
    below = np.floor(exact)
    return np.array([below, below + 1, np.where((below == 0) | (below == -1), np.nan, 0)])


def _rough(exact: Floats) -> Floats:
    """The lengths on either side that a BEND can have."""
    spacing = np.ldexp(1.0, np.maximum(np.frexp(exact)[1] - 1 - BEND_BITS, 0))
    below = np.floor(exact / spacing) * spacing
    return np.array([below, below + spacing])


def _nearest(offset: Plane, legs: Floats | None) -> tuple[Floats, Floats]:
    """The slide to the place on the legs that is nearest to each offset from their corner, and that place."""
    if legs is None:
        return np.zeros(len(offset)), np.zeros((len(offset), 3))
    flat = (legs[:, 0] + 1j * legs[:, 1])[:, None]
    shares = np.clip(dot(flat, offset) / dot(flat, flat), 0, MOST_SLIDE)
    misses = np.abs(offset - shares * flat)
    back = misses[0] < misses[1]
    slide = np.where(back, -shares[0], shares[1])
    return slide, np.abs(slide)[:, None] * legs[1 - back]


def _with_levels(found: Proposals, trails: Trails, climb: Floats, spare: Floats) -> Proposals:
    """Each proposal with each altitude whose squared miss is within what is `spare`."""
    kinds, lags = found.moves.T[:2]
    guesses = trails.level_guesses(found.trail, kinds, lags, found.plane)[:, CLIMBS_TRIED]
    height = climb[found.trail, None]
    wanted = found.beside[:, 2:] / height
    levels = guesses.copy()
    levels[:, -2:] = np.floor(wanted) + [0, 1]
    sloped = guesses[:, 3:4]
    too_far = ((sloped - wanted) * height) ** 2 > spare[:, None]
    levels[:, 3:4] = np.where(too_far, np.rint(wanted), sloped)
    fits = ((levels - wanted) * height) ** 2 <= spare[:, None]
    fits[:, 1:] &= levels[:, 1:] != levels[:, :1]
    row, option = np.nonzero(fits)
    found = take(found, row)
    found.moves[:, -2] = CLIMBS_TRIED[option]
    found.moves[:, -1] = (levels - guesses)[row, option]
    found.point[:, 2] = (levels * height)[row, option]
    return replace(found, level=levels[row, option])
