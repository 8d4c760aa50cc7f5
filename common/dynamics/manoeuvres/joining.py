"""The way from where the plant is on to a plan.

The plant is linear, so the way is the plan plus two motions of the gap, each as slow as its input needs:

- braking takes out the gap in speed, and in any other state;
- closing takes out each output's gap in place, at that output's own top speed in the plan. Where the plan
  nears the end of its range the gap is narrowed, so only braking can pass the plan and the start.

Their sum is a curve that the plant can follow, and the tracker finds the input for it within the limits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.manoeuvres.survey import Survey
from sparsecmd.common.dynamics.motion import holding
from sparsecmd.common.dynamics.numerics.threads import one_thread
from sparsecmd.common.dynamics.plant import Start
from sparsecmd.common.dynamics.plant.limits import Limits
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.playback.discrete import as_played
from sparsecmd.common.dynamics.playback.following import follow

GENTLE = 1.9  # times the plan's peak input: its own, and nearly as much again for a gap at its own speed
LEAST_SHARE = 0.1  # of an input's reach, which it may use however little the plan does
SLOWDOWNS = 12  # how often a time is doubled or tripled, at the most
ABOUT_AS_GENTLE = 1.2  # times the least load on the limits
OVERRUN = 1.5  # fades in a join, which leaves the state time to merge after the output has
SHORTEST_FADE = 12  # paces
STEEPEST_FADE = 15 / 8  # the largest slope of `_fade`
HARDLY_MOVES = 10  # an output whose own speed would take this many plans to close its gap
STEPS_PER_FADE = 48
GAP_SOFTNESS, SOFTNESS = 5, 3  # of the tracker: it smooths the gap over a sixth of a fade, the sum hardly
FEW_STEPS, MAX_STEPS = 400, 50_000


@one_thread()
def join(
    plan: Playback,
    start: Start,
    since: float,
    limits: Limits | None = None,
    *,
    like: Playback | None = None,
    straight: bool = False,
    share: float = LEAST_SHARE,
) -> Playback:
    """From `start` on to the plan, on a clock whose 0 is the plan's `since`.

    At the result's horizon the plant has merged, and the plan itself can be played. If the plan is over by
    then, play the result's own stop. The speeds and the input's size are those of `like`, or else the plan's.
    With `straight`, the outputs are the axes of one space, and the gap closes along a line. An input
    may use this `share` of its reach, however little the plan does.
    """
    limits = plan.limits if limits is None else plan.limits & limits
    way = _Join(plan, like or plan, Start(start.x, limits.clip(start.u)), since, limits, share)
    braking = way.gentlest(SHORTEST_FADE * way.like.pace, way.braking)
    own = way.closing_times(straight)
    quickest = max(braking.seconds, own[own > 0].min(initial=own.max()))
    closing = way.gentlest(quickest, lambda seconds: way.closing(np.maximum(own, seconds)), braking)

    motion = way.tracked(braking, closing, OVERRUN * closing.seconds)
    if motion.horizon < way.remaining and not way.has_merged(motion):
        motion = way.tracked(braking, closing, way.remaining)
    for _ in range(SLOWDOWNS):  # the limits may hold it back past the plan's end
        error = way.final_error(motion)
        if motion.horizon < way.remaining or error <= 1:
            break
        longer = way.tracked(braking, closing, 3 * motion.horizon)
        if ABOUT_AS_GENTLE * way.final_error(longer) > error:
            break
        motion = longer
    return as_played(motion.limited(limits))


@dataclass(frozen=True, eq=False)
class _Gap:
    """A motion about the operating point that comes to rest at `final` in about so many seconds."""

    motion: Playback
    seconds: float
    final: Floats | float = 0.0

    def y(self, t: Floats) -> Floats:
        """What is left to go. It is faded out over the overrun, so that the curve has no corner."""
        plant = self.motion.plant
        t = np.minimum(t, OVERRUN * self.seconds)
        left = self.motion.y(t + plant.delay) - plant.y_offset - self.final
        return left * _fade((t / self.seconds - 1) / (OVERRUN - 1))[:, None]

    def u(self, t: Floats) -> Floats:
        return self.motion.u(np.minimum(t, OVERRUN * self.seconds)) - self.motion.plant.u_offset


class _Join:
    """What the parts of one join share."""

    def __init__(
        self, plan: Playback, like: Playback, start: Start, since: float, limits: Limits, share: float
    ) -> None:
        plant = self.plant = plan.plant
        planned = plan.start_at(since)
        self.plan = plan
        self.like = like
        self.start = start
        self.since = since
        self.limits = limits
        self.remaining = plan.horizon - since
        self.survey = Survey.of(plan)
        self.gap = plant.difference(plant.output(start), plant.output(planned))
        self.turns = plant.output(start) - plant.output(planned) - self.gap
        x, self.displaced_input = plant.shift(self.gap + self.turns)
        self.moving = Start(
            start.x - planned.x - x, start.u - planned.u - self.displaced_input + plant.u_offset
        )
        self.gentle = _mirrored(limits & self._gentle_limits(share), plant.u_offset)

    def braking(self, seconds: float) -> _Gap:
        t = np.linspace(0, 2 * seconds, 2 * STEPS_PER_FADE + 1)
        s = np.minimum(t / seconds, 1)[:, None]
        speed = self.plant.C @ self.plant.derivative(self.moving)
        return _Gap(self._unlimited(self.moving, t, speed * seconds * s * (1 - s) ** 3), seconds)

    def closing(self, seconds: Floats) -> _Gap:
        longest = float(seconds.max())
        for_the_fades = min(2 * STEPS_PER_FADE * longest / seconds.min(), FEW_STEPS)
        for_the_narrowing = min(2 * STEPS_PER_FADE * longest / self.survey.seconds, 5 * FEW_STEPS)
        t = np.linspace(0, 2 * longest, int(max(for_the_fades, for_the_narrowing)) + 1)
        gap = self._narrowed(self._planned(np.minimum(t, longest))) * _fade(t[:, None] / seconds)
        return _Gap(self._unlimited(self.plant.operating_point, t, gap - self.gap), longest, -self.gap)

    def closing_times(self, straight: bool) -> Floats:
        """An output that hardly moves takes as long as the quickest of the others takes to cross its span."""
        survey = self.survey if self.like is self.plan else Survey.of(self.like)
        distance = np.abs(self.gap)
        moves = survey.speed * survey.seconds * HARDLY_MOVES > distance
        times = np.divide(distance, survey.speed, out=np.zeros_like(distance), where=moves)
        if straight and survey.speed.any():
            times[:] = max(times.max(), np.linalg.norm(distance) / survey.speed.max())
        elif moves.any():
            times[~moves] = np.min(survey.span[moves] / survey.speed[moves])
        return STEEPEST_FADE * times * (distance > self.like.scale)

    def gentlest(self, seconds: float, part: Callable[[float], _Gap], *others: _Gap) -> _Gap:
        """Doubles a part's time until the whole input is gentle, or until slower is no gentler."""
        tried: list[tuple[float, _Gap]] = []
        for slower in seconds * 2.0 ** np.arange(SLOWDOWNS):
            gap = part(float(slower))
            load = self._load(gap, *others)
            if load <= 1:
                return gap
            tried.append((load, gap))
            if len(tried) > 2 and ABOUT_AS_GENTLE * load > tried[-3][0]:
                break
        least = min(load for load, _ in tried)
        return next(gap for load, gap in tried if load <= ABOUT_AS_GENTLE * least)

    def tracked(self, braking: _Gap, closing: _Gap, length: float) -> Playback:
        """The tracker looks past `length`, so that the plant is in step there, but not past a plan's end."""
        ahead = length + min(length / OVERRUN, STEPS_PER_FADE * braking.seconds)
        if length <= self.remaining:
            ahead = min(ahead, self.remaining)
        for_the_plan = min(ahead, self.remaining) / self.plan.pace
        for_braking = min(2 * SHORTEST_FADE * ahead / braking.seconds, 5 * FEW_STEPS)
        count = int(min(max(for_the_plan, for_braking, 2 * STEPS_PER_FADE), MAX_STEPS))
        t = np.linspace(0, ahead, count + 1)
        target = self._planned(t) + self.turns + braking.y(t) + closing.y(t)
        motion = follow(self.plant, self.start, t[1], target, self.like.scale, self.limits, SOFTNESS)
        # Behind a zero in the right half-plane, the least flaw in the curve calls for a kick at the start.
        if self.gentle.load(motion.until(min(length, braking.seconds)).needs()).max() > ABOUT_AS_GENTLE:
            motion = follow(
                self.plant, self.start, t[1], target, self.like.scale, self.limits & self.gentle, SOFTNESS
            )
        return motion.until(length)

    def has_merged(self, motion: Playback) -> bool:
        """Whether the gap that is left stays out of the output, under the plan's own v."""
        plant = self.plant
        gap = motion.start_at(motion.horizon).x - self.plan.start_at(self.since + motion.horizon).x
        drift = holding(plant, Start(gap, plant.u_offset - plant.gain @ gap), self.remaining)
        y = drift.signal("y", self.remaining * np.geomspace(1e-3, 1, 32))
        return bool(np.all(np.abs(plant.difference(y, plant.y_offset)) <= self.like.scale))

    def final_error(self, motion: Playback) -> float:
        """How far from the plan it ends. Up to 1 counts as there."""
        error = self.plant.difference(motion.y(motion.duration), self._planned(np.array([motion.horizon]))[0])
        return float(np.max(np.abs(error) / np.maximum(self.like.scale, np.abs(self.gap) / 100)))

    def _planned(self, t: Floats) -> Floats:
        return self.plan.y(self.since + t + self.plant.delay)

    def _unlimited(self, start: Start, t: Floats, target: Floats) -> Playback:
        """An input with a limited rate may not jump, but nothing else holds it back."""
        free = Limits.around(self.plant.u_offset, np.inf)
        free = replace(free, rate=np.where(np.isfinite(self.limits.rate), 1e100, np.inf))
        return follow(
            self.plant, start, t[1], self.plant.y_offset + target, self.like.scale, free, GAP_SOFTNESS
        )

    def _load(self, gap: _Gap, *others: _Gap) -> float:
        """The share of the gentle limits that the plan and these parts take together."""
        t = np.linspace(0, gap.seconds, FEW_STEPS)
        added = self.displaced_input + sum(one.u(t) for one in (gap, *others))
        u = self.plan.u(self.since + t) + added
        rate = np.abs(np.diff(added, axis=0)).max(axis=0) / t[1]
        return float(self.gentle.load(Limits(u.min(axis=0), u.max(axis=0), rate)).max())

    def _narrowed(self, planned: Floats) -> Floats:
        """The gap at each time, before it fades: never more than the room that the plan's range leaves."""
        size = np.abs(self.gap)
        edge = np.where(self.gap > 0, self.survey.high, self.survey.low)
        first = np.maximum(np.sign(self.gap) * (edge - planned[0]), size)
        room = np.maximum(first - np.sign(self.gap) * (planned - planned[0]), 0)
        spare = np.divide(first - size, first, out=np.zeros_like(size), where=first > 0)
        share = np.divide(room, size + spare * room, out=np.zeros_like(room), where=size > 0)
        return self.gap * np.minimum(share, 1)

    def _gentle_limits(self, share: float) -> Limits:
        """Somewhat more input than the plan takes, or than the plant has at either end of the join.

        Where the inputs have ranges, each may use as much of its own as the busiest does.
        """
        offset = self.plant.u_offset
        ends = np.array([self.start.u, self.plan.u(self.plan.horizon)]) - offset
        reach = np.max([self.like.input_reach, *np.abs(ends)], axis=0)
        half = (self.limits.high - self.limits.low) / 2
        if np.isfinite(half).all():  # the gap may be in an output that the plan does not move
            reach = half * (reach / half).max()
        reach = np.maximum(GENTLE * reach, share * np.where(np.isfinite(half), half, reach.max()))
        return Limits.around(offset, np.where(reach > 0, reach, np.inf))


def _fade(s: Floats) -> Floats:
    """From 1 at s = 0 to 0 at s = 1, with no slope or curvature at either end."""
    s = np.clip(s, 0, 1)
    return 1 - s**3 * (10 - 15 * s + 6 * s**2)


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
