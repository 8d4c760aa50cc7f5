"""What the receiver plays when the plant is not where a plan expects it: a stop, or a way on to the plan.

Both keep the plan's limits and any others given. Their pace and their input's size are the plan's.
"""

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.motion import holding
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.playback.discrete import as_played
from sparsecmd.common.dynamics.playback.following import follow

GENTLE = 1.5  # a join may use this many times the plan's own peak input
SLOWDOWNS = 7  # how often its duration is doubled to get there
ABOUT_AS_GENTLE = 1.2  # times the least load on the limits
OVERRUN = 1.5  # fades in a join, which leaves the state time to merge after the output has
SHORTEST_FADE = 12  # paces
STEEPEST_FADE = 16 / 9  # the largest slope of (1 - s)^3 (1 + 3 s)
SOFTNESS = 3  # smooths over a few steps, so that a gap in the state causes no spike
STEPS_PER_FADE = 48
FEW_STEPS, MAX_STEPS = 400, 50_000


def brake(
    plan: Playback, start: Start, limits: Limits | None = None, level: Floats | None = None
) -> Playback:
    """From `start` to rest: at the output `level`, or else wherever the plant can stop soonest."""
    limits = plan.limits if limits is None else plan.limits & limits
    return as_played(Playback.of_stop(start, plan.stop_from(start, limits, level), limits))


def join(plan: Playback, start: Start, since: float, limits: Limits | None = None) -> Playback:
    """From `start` on to the plan, on a clock whose 0 is the plan's `since`.

    At the result's horizon the plant has merged, and the plan itself can be played. If the plan is over by
    then, play the result's own stop. The gap in output and slope fades out as quickly as the plan's own
    peak speed and peak input allow.
    """
    plant = plan.plant
    limits = plan.limits if limits is None else plan.limits & limits
    start = Start(start.x, limits.clip(start.u))
    planned = plan.start_at(since)
    gap = plant.difference(plant.output(start), plant.output(planned))
    turns = plant.output(start) - plant.output(planned) - gap
    slope_gap = plant.C @ (plant.derivative(start) - plant.derivative(planned))

    def attempt(fade: float, length: float, bounds: Limits) -> Playback:
        """The tracker looks one fade past `length`, so that the plant is in step there."""
        fine = (length + fade) / min(plan.pace, fade / STEPS_PER_FADE)
        # Past the plan's horizon there is no detail to follow, so a long fade needs no more steps for that.
        detail = min(length + fade, plan.horizon - since) / plan.pace
        count = int(min(fine, max(2 * detail, FEW_STEPS), MAX_STEPS))
        t = np.linspace(0, length + fade, count + 1)
        s = np.minimum(t / fade, 1)[:, None]
        fading = (1 - s) ** 3 * (gap * (1 + 3 * s) + slope_gap * fade * s)
        target = plan.y(since + t + plant.delay) + turns + fading
        return follow(plant, start, t[1], target, plan.scale, bounds, SOFTNESS).until(length)

    gentle = limits & _gentle_limits(plan, start)
    either_way = _mirrored(gentle, plant.u_offset)
    loads: dict[float, float] = {}
    for fade in _shortest_fade(plan, gap) * 2.0 ** np.arange(SLOWDOWNS):
        motion = attempt(fade, OVERRUN * fade, Limits.around(plant.u_offset, np.inf))
        needs = motion.needs()
        loads[fade] = float(either_way.load(needs).max())
        if loads[fade] <= 1:
            break
    least = min(loads.values())
    if least > 1:  # slower is no gentler, so take the quickest that is about as gentle as any
        fade = next(fade for fade, load in loads.items() if load <= ABOUT_AS_GENTLE * least)
    remaining = max(plan.rest_time - plant.delay - since, 0.0)
    length = OVERRUN * fade
    if gentle.load(needs).max() > 1:
        motion = attempt(fade, length, gentle)
    while length < remaining and not _merged(
        plant, motion.start_at(length), plan.start_at(since + length), remaining - length + fade, plan.scale
    ):
        length = min(3 * length, remaining)
        motion = attempt(fade, length, gentle)
    return as_played(motion.limited(limits))


def _gentle_limits(plan: Playback, start: Start) -> Limits:
    """Somewhat more input than the plan takes, or than the plant has at either end of the join."""
    offset = plan.plant.u_offset
    ends = np.array([start.u, plan.u(plan.rest_time)]) - offset
    reach = np.max([plan.input_reach, *np.abs(ends)], axis=0)
    return Limits.around(offset, np.where(reach > 0, GENTLE * reach, np.inf))


def _mirrored(limits: Limits, centre: Floats) -> Limits:
    """An actuator that pushes only one way, as if it could push both.

    A heater that is too warm is best switched off until the plan comes up to it. A fade so slow that it
    never asks for cooling would keep it too warm for much longer.
    """
    one_way = (limits.low >= centre) | (limits.high <= centre)
    both = limits | Limits(2 * centre - limits.high, 2 * centre - limits.low, limits.rate)
    return Limits(
        np.where(one_way, both.low, limits.low), np.where(one_way, both.high, limits.high), limits.rate
    )


def _shortest_fade(plan: Playback, gap: Floats) -> float:
    """An output that the plan hardly moves may go as fast as the others, and no fade outlasts ten plans."""
    t = np.linspace(plan.begins, plan.horizon, 257)
    speed = np.abs(np.diff(plan.y(t + plan.plant.delay), axis=0)).max(axis=0) / (t[1] - t[0])
    speed = np.where(speed * (t[-1] - t[0]) > np.abs(gap) / 10, speed, speed.max())
    slowest = STEEPEST_FADE * float(np.max(np.abs(gap) / speed)) if speed.all() else 0.0
    return max(min(slowest, 10 * (t[-1] - t[0])), SHORTEST_FADE * plan.pace)


def _merged(plant: Plant, state: Start, planned: Start, seconds: float, scale: Floats) -> bool:
    """Whether the gap left in the state stays out of the output for so long, under the plan's own v."""
    gap = state.x - planned.x
    drift = holding(plant, Start(gap, plant.u_offset - plant.gain @ gap), seconds)
    y = drift.signal("y", seconds * np.geomspace(1e-3, 1, 32))
    return bool(np.all(np.abs(plant.difference(y, plant.y_offset)) <= scale))
