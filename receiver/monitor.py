"""Do the readings still answer the inputs? If they do not, more feedback can only do harm.

A reading answers if a sound machine could have given it under the inputs that were sent. The monitor asks
that at two time scales, and needs no diagnosis: a dead sensor, a jam and crossed wires all fail alike.

- `judge`, before feedback sees a reading: has it frozen, or jumped further than the actuator could have
  moved the machine? channel.py keeps what that takes. A jump is skipped at first, as an outlier.
- `is_unanswered`, after it: is feedback losing, against a load that no sound machine has? See loads.py.

The *load* is the disturbance at the input that the Kalman filter estimates. The *response* is the time
constant of the feedback, in seconds, and its *settling time* is three of those and the dead time.

It holds the evidence, and changes nothing else: the controller tells the supervisor. A machine that keeps to
its set-point with input to spare is never failed, unless its sensor has frozen.
"""

import math
from enum import Enum, auto
from itertools import compress, starmap
from operator import gt

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.receiver.channel import OUTLIERS, STALE_SECONDS, SensorChannel
from sparsecmd.receiver.feedback import Feedback
from sparsecmd.receiver.feedback.design import FEWEST_TICKS
from sparsecmd.receiver.feedback.regulator import hold_model
from sparsecmd.receiver.loads import Loads
from sparsecmd.receiver.plan import RANGE_SHARE, Plan
from sparsecmd.receiver.readings import Observation
from sparsecmd.receiver.timeline import ROUNDING

RECOVERED = 0.9  # of the error's peak; below that, feedback is winning


class Finding(Enum):
    """What to do with a reading."""

    ACCEPT = auto()
    SKIP = auto()  # it may be an outlier
    FIRST = auto()  # nothing was known of where the machine is; start from here
    MOVED = auto()  # the machine is somewhere else, after a silence or a small knock; start from here
    FAULT = auto()  # the readings have stopped answering


class Monitor:
    """Judges the readings that its `channels` have heard, one for each output.

    Attributes
    ----------
    agrees : bool
        The readings have been at the set-point for a whole response.
    level : (outputs,) array
        The last set-point that they were at.
    loads : Loads
    """

    def __init__(self, plant: Plant, channels: list[SensorChannel], feedback: Feedback, plan: Plan) -> None:
        self.agrees = False
        self.level = plant.y_offset
        self.loads = Loads(plant.u_offset.tolist())
        self._plant = plant
        self._channels = channels
        self._feedback = feedback
        self._largest_errors = [0.0] * plant.outputs
        self._confirmations = 0  # readings accepted since the track was lost
        self._peaks: list[float] = []  # of the errors since they were last at the set-point
        self._skipped = self._failing = 0  # readings in a row
        self._accepted_at = -math.inf  # the last reading that feedback was given
        self._answered_at = -math.inf  # the last that did not fail
        self._knocked_at = -math.inf  # the last jump that lasted
        self._next_look = -math.inf  # at the load, while the machine is at its set-point
        self.watch(plan)
        self.lose_track()

    def watch(self, plan: Plan) -> None:
        """Takes the sizes of the outputs and the inputs from this plan."""
        self._plan = plan
        self._near = plan.join_tolerance.tolist()  # the errors that count as being at the set-point
        self._has_size = (plan.join_tolerance > 0).tolist()
        self._tolerances = (plan.join_tolerance / 2).tolist()  # a reading within these is never doubted
        self._margins = np.where(plan.error_margin > 0, plan.error_margin, math.inf)
        self._reaches: dict[float, Floats] = {}
        ranges = plan.limits.high - plan.limits.low
        if not np.isfinite(ranges).all():
            # An input with no limits gets a range: what the plan needs of it, or as much as would move an
            # output by its error margin within a response, whichever is more.
            with np.errstate(divide="ignore"):
                by_effect = (self._margins[:, None] / self._reach(self._feedback.response)).min(axis=0)
            by_plan = np.nan_to_num(plan.correction_scale / RANGE_SHARE, posinf=0)
            ranges = np.where(np.isfinite(ranges), ranges, np.maximum(by_plan, by_effect))
        self._ranges: list[float] = ranges.tolist()

    def lose_track(self) -> None:
        """Forgets where the machine is, so that the next reading is a first one."""
        self.agrees = False
        self._confirmations = 0
        self._found_at = self._near_since = math.inf
        for channel in self._channels:
            channel.accepted.clear()

    def judge(self, reading: Observation, now: float, is_expected: bool) -> Finding:
        """How to use this reading. Unless it `is_expected` at the set-point, a first may be anywhere."""
        heard = self._channels
        if not reading.whole:
            heard = list(compress(heard, np.isfinite(reading.errors)))
        is_new = False
        for channel in heard:
            if channel.is_frozen:
                return Finding.FAULT
            is_new = is_new or not channel.accepted
        jumps = {}
        if any(map(gt, map(abs, reading.errors), self._tolerances)):
            far = np.flatnonzero(np.abs(reading.errors) > self._tolerances).tolist()
            jumps = {i: jump for i in far if (jump := self._jump(i, reading, is_expected))}
        if jumps:
            self._skipped += 1
            timeout = min(STALE_SECONDS, self._feedback.settling_seconds)
            if self._skipped <= OUTLIERS or now - self._accepted_at <= timeout + ROUNDING:
                return Finding.SKIP
            if self._confirmations <= OUTLIERS:  # the earlier readings were the wild ones
                self.lose_track()
            elif self._is_slip(jumps, now):
                self.lose_track()
                return Finding.FAULT
            for channel in heard:
                channel.accepted.clear()
        for channel in heard:
            channel.accept()
        self._skipped, self._accepted_at = 0, now
        self._confirmations += 1
        if self._confirmations == 1:
            self._found_at = self._near_since = now
            return Finding.FIRST
        return Finding.MOVED if (jumps or is_new) and not self._is_near(reading.errors) else Finding.ACCEPT

    def is_unanswered(self, reading: Observation, set_point: Floats, u: Floats | None, now: float) -> bool:
        """Whether feedback, which has taken this reading after sending `u`, is losing for no sound reason.

        It is losing while the error grows, or an input is at its limit. After a first reading the filter
        gets a settling time to find the machine's speed. A user who states the response knows the machine to
        be slower than its model, as a boat is that must turn first. It may then lose for a settling time.
        With no `u`, nothing is being sent, and only `agrees` and `level` are kept up.
        """
        feedback, errors = self._feedback, reading.errors
        if is_near := self._is_near(errors):
            self.level, self._peaks = set_point, []
        else:
            self._near_since = now
            self._peaks = list(map(max, self._peaks or [0.0] * len(errors), map(abs, errors)))
        self.agrees = is_near and bool(now - self._near_since >= feedback.response)
        if u is None:
            self._found_at = now
        if u is None or (is_near and not self._failing and now < self._next_look):
            return False
        self._next_look = now + feedback.response / (2 * FEWEST_TICKS)  # the filter changes little in between
        load, inputs = feedback.load.tolist(), u.tolist()
        low, high = self._plan.input_range
        suspects = self.loads.implausible(load, self._ranges)
        at_limit = any(not low[j] < inputs[j] < high[j] for j in suspects)
        has_settled = now - self._found_at > feedback.settling_seconds
        self.loads.add(load, inputs, is_near and has_settled and not at_limit, now, feedback.settling_seconds)
        is_losing = at_limit or bool(suspects and not is_near and self._is_growing(errors))
        is_failing = is_losing and has_settled
        self._failing = self._failing + 1 if is_failing else 0
        self._answered_at = self._answered_at if is_failing else now
        timeout = feedback.settling_seconds if feedback.is_stated else 0.0
        return self._failing > OUTLIERS and now - self._answered_at >= timeout

    def _is_near(self, errors: list[float]) -> bool:
        """Whether the machine is at its set-point, as far as the plan and the sensor can tell."""
        is_beyond = any(map(gt, map(abs, errors), self._near))  # the quick half of the test
        return not (is_beyond and any(starmap(self._is_off, enumerate(errors))))

    def _is_off(self, i: int, error: float) -> bool:
        """Whether output i is off its set-point. With no plan to size that, a tenth of its worst will do."""
        self._largest_errors[i] = max(self._largest_errors[i], abs(error))
        excess = abs(error) - (self._near[i] if self._has_size[i] else self._largest_errors[i] / 10)
        return excess > 0 and excess > self._channels[i].uncertainty

    def _is_growing(self, errors: list[float]) -> bool:
        pairs = enumerate(zip(errors, self._peaks, strict=True))
        return any(abs(error) >= RECOVERED * peak and self._is_off(i, error) for i, (error, peak) in pairs)

    def _jump(self, i: int, reading: Observation, is_expected: bool) -> float:
        """How far output i has jumped, or 0 if the inputs and the noise can account for it.

        With no readings to go on from, the machine may be as far off as a whole plan's time could take it.
        """
        channel, ranges = self._channels[i], np.nan_to_num(self._ranges, posinf=0)
        if len(channel.accepted) < 2:
            reach = self._reach(self._plan.playback.horizon)[i] @ ranges
            jump = abs(reading.errors[i]) if is_expected and reach else 0.0
        elif (jump := channel.jump(self._skipped)) > self._tolerances[i]:
            reach = self._reach(channel.interval)[i] @ (ranges / 2 + np.maximum(*self.loads.swings()))
        else:
            return 0.0
        return jump if jump > self._tolerances[i] + channel.uncertainty + reach else 0.0

    def _is_slip(self, jumps: dict[int, float], now: float) -> bool:
        """Whether a jump that has lasted is the sensor's. One small one may be a knock to the machine.

        Where no plan says what is small, it is what the actuator could undo in a settling time.
        """
        settling = self._feedback.settling_seconds
        is_repeated, self._knocked_at = now - self._knocked_at < settling, now
        with np.errstate(invalid="ignore"):
            small = np.where(
                self._has_size, self._margins, np.nansum(self._reach(settling) * self._ranges, axis=1)
            )
        return any(jump > small[i] or (is_repeated and self._has_size[i]) for i, jump in jumps.items())

    def _reach(self, seconds: float) -> Floats:
        """The most that a unit step of each input moves each output in so long, (outputs, inputs).

        The step may have come in the interval before. The time is rounded up to a quarter of an octave.
        """
        seconds = 2 ** (math.ceil(4 * math.log2(min(seconds, 1e9))) / 4)
        if seconds not in self._reaches:
            plant = self._plant
            with np.errstate(all="ignore"):
                half, once, twice = (
                    plant.C @ hold_model(plant, k * seconds)[1] + plant.D for k in (0.5, 1, 2)
                )
                reach = np.abs([half, once, twice - once]).max(axis=0)
            self._reaches[seconds] = np.nan_to_num(reach, nan=1e100, posinf=1e100)
        return self._reaches[seconds]
