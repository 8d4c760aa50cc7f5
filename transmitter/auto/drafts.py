"""Turns curves into commands: the fewest bits for which the plant's own output meets the goal.

The tuner measures the curve; the goal is about the plant, which follows the curve almost exactly unless
something stops it (its rest at the start, a zero, dead time, an input limit). So each draft is decoded
and measured, and where the plant's error is larger, the curve's allowance shrinks to make room.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.arithmetic import Encoder
from sparsecmd.common.codec.auto.header import LEVEL_PARTS, Shape, round_decimal
from sparsecmd.common.codec.auto.layout import (
    PREVIEW_BITS,
    Header,
    Stream,
    code_header,
    code_segment,
    code_structure,
)
from sparsecmd.common.codec.auto.predictor import network
from sparsecmd.common.codec.command import Command, Placement, read_command, write_preamble
from sparsecmd.common.dynamics.tracker.problem import SOFTNESS, right_zeros
from sparsecmd.common.dynamics.tracker.solution import slow_zero
from sparsecmd.common.renamed import formerly
from sparsecmd.transmitter.auto.corners import Corners
from sparsecmd.transmitter.auto.samples import fit_samples, needs_path, outlines
from sparsecmd.transmitter.auto.target import CurveTrial, Target
from sparsecmd.transmitter.auto.tuner import FAST, Mapper, Strategy, Tuner
from sparsecmd.transmitter.task import Evaluation, Task

STAGE = "auto"
EXACT_DURATION_COUNT = 1024  # from this many spans on, stating the duration in full costs under 1%
SEARCHES = 6
SWAPS = 4  # tries at a neighbouring curve from the same search, which cost one decoding each
MIN_CURVE_SHARE = 0.02  # a curve within this share of the tolerance leaves the blame with the plant
STALL_RATIO = 0.97
MAX_PEAK_RATIO = 4.0  # the most that bold tracking may multiply the input's peak by, unless the goal needs it
KICK_RATIO = 2.0  # a start that multiplies the input's RMS by this is worth avoiding,
MAX_COST_RATIO = 1.25  # at up to this many times the bits
KICK_SHARE = 0.03  # of the duration: what counts as the start
SAMPLE_BOUND_SHARE = 0.98  # of a bound that holds between the samples too
CALMING = (3, 4, 5)  # softnesses that hardly change how a curve is followed
END_ERROR_SHARE = 0.9  # of the tolerance, which leaves the rest for the stop


@formerly(evaluation="verdict")
@dataclass(frozen=True, eq=False)
class Draft:
    """A curve for each output, the segments that carry them, and the evaluation of those."""

    trials: list[CurveTrial]
    commands: list[Command]
    evaluation: Evaluation

    @property
    def input_peak(self) -> Floats:
        return self.evaluation.command.playback.input_peak(self.evaluation.command.begins)


def best_of(*drafts: Draft) -> Draft:
    return min(drafts, key=lambda draft: draft.evaluation.rank)


class Drafter:
    """Drafts commands for a task with a goal. Given `version` 2, it also tries the form `corners`."""

    searches = SEARCHES

    def __init__(self, task: Task, segments: int, mapper: Mapper, version: int = 1) -> None:
        assert task.goal is not None
        self.task = task
        self.goal = task.goal
        self.segments = segments
        self.mapper = mapper
        self.version = max(version, task.version)
        self.dense = needs_path(task)  # whether to fit between the rows too
        self.lines = outlines(task, self.goal.tolerance) if version > 1 else [None] * task.plant.outputs
        self.exact = False  # whether the duration is stated in full
        self.bold = False  # as in `follow`: closer tracking at the start, for an input that grows
        self.preview = 0
        self.starts: tuple[bool, ...] = (False, True)
        self.limit: tuple[float, ...] | None = None
        self.live = task.t > 0  # the rows that the input can reach
        start = task.context.start
        self.base = task.y[0] if start is None else task.plant.output(start)

    @property
    def duration(self) -> float:
        """Of the curves."""
        return round_decimal(float(self.task.t[-1]), self.exact, upwards=True)

    @property
    def end(self) -> float:
        """Of the motion."""
        return self.duration

    @formerly(strategy="plan")
    def draft(self, strategy: Strategy) -> Draft:
        """The shortest command within the goal's tolerance, or the nearest."""
        return self.run(lambda: self.meet(strategy, FAST))

    def run(self, search: Callable[[], Draft]) -> Draft:
        """Runs a search, and again with bold tracking if the plant has a slow right-half-plane zero."""
        calm = self._without_kick(search)
        zero = slow_zero(self.task.plant, self.end / self.segments, self.end)
        if zero is None:
            return calm
        self.bold = True
        self.starts = (False, True)
        bold = self._without_kick(search)
        if bold.input_peak.max() <= MAX_PEAK_RATIO * calm.input_peak.max():
            return best_of(calm, bold)
        if calm.evaluation.met or not bold.evaluation.met:
            return calm
        note = (
            f"warning: the plant's zero at {zero:+.3g} makes the input grow to {bold.input_peak.max():.3g} "
            f"for this goal; a peak of {calm.input_peak.max():.3g} would do at "
            f"{calm.evaluation.error:.3g} times the tolerance"
        )
        command = replace(bold.evaluation.command, notes=(note,))
        return replace(bold, evaluation=replace(bold.evaluation, command=command))

    def _without_kick(self, search: Callable[[], Draft]) -> Draft:
        """Runs a search, and again from a still start if a sloped one has to kick the plant into motion."""
        draft = search()
        if not draft.evaluation.met or not _kicks(draft):
            return draft
        self.starts = (False,)
        still = search()
        if draft.evaluation.size:
            affordable = still.evaluation.error <= MAX_COST_RATIO * draft.evaluation.error
            return still if still.evaluation.met and affordable else draft
        affordable = still.evaluation.command.bits <= MAX_COST_RATIO * draft.evaluation.command.bits
        return still if still.evaluation.met and affordable else self._soften(draft)

    def _soften(self, draft: Draft) -> Draft:
        """The same curves followed as gently as the goal allows, if that takes out much of the kick."""
        gentler = (self._judge(draft.trials, softness) for softness in range(2, len(SOFTNESS)))
        gentlest = [draft, *takewhile(lambda one: one.evaluation.met, gentler)][-1]
        return gentlest if np.any(draft.input_peak > KICK_RATIO * gentlest.input_peak) else draft

    @formerly(strategy="plan")
    def meet(self, strategy: Strategy, scout: Strategy) -> Draft:
        """Finds the largest share of the tolerance that the curves may use while the plant meets the goal.

        After a first failure the quicker strategy `scout` is used, until a share succeeds.
        """
        share = np.ones(self.task.plant.outputs)
        best = None
        succeeded, failed = 0.0, 1.0  # the smallest output's share at the latest success and failure
        for search in range(self.searches):
            self.task.progress(STAGE, search / self.searches)
            tuners = self._tune(share * self.goal.tolerance, scout if best and not succeeded else strategy)
            draft = self._shortest(tuners)
            evaluation = draft.evaluation
            stalled = (
                best and not best.evaluation.met and evaluation.error > STALL_RATIO * best.evaluation.error
            )
            far_off = share.min() < 0.2 or evaluation.error > 3
            best = best_of(best or draft, draft)
            if evaluation.met:
                succeeded = float(share.min())
                if succeeded > 0.9 * failed:
                    break
                share = np.minimum(share * (failed / succeeded) ** 0.5, 1)
            elif not self.dense and evaluation.between.max() > 1:
                self.dense = True
            elif succeeded or share.min() <= MIN_CURVE_SHARE or (stalled and far_off):
                break
            else:
                failed = float(share.min())
                share = _smaller_share(share, draft)
        assert best is not None
        return best

    @formerly(strategy="plan")
    def spend(self, tolerance: Floats, strategy: Strategy) -> tuple[Draft, Draft]:
        """For a budget: the shortest draft within `tolerance`, and the same search's closest that fits."""
        assert self.goal.bits is not None
        tuners = self._tune(tolerance, strategy)
        draft = self._completed([tuner.best() for tuner in tuners])
        room = self.goal.bits - draft.evaluation.command.bits + _bits(draft.trials)
        errors = sorted(trial.error for tuner in tuners for trial in tuner.trials)
        options = ([tuner.best(error) for tuner in tuners] for error in errors)
        fitting = next((trials for trials in options if _bits(trials) <= room), draft.trials)
        return draft, draft if fitting == draft.trials else self._completed(fitting)

    def _tune(self, tolerance: Floats, strategy: Strategy) -> list[Tuner]:
        targets = (self._target(output, float(one)) for output, one in enumerate(tolerance))
        tuners = [Tuner(target, network(), self.mapper) for target in targets]
        spans = (tuner.predicted.first_guess()[0].count for tuner in tuners)
        if not self.exact and max(spans) >= EXACT_DURATION_COUNT:
            self.exact = True
            return self._tune(tolerance, strategy)
        for output, tuner in enumerate(tuners):
            self._search(tuner, output, strategy)
        return tuners

    def _shortest(self, tuners: list[Tuner], any_form: bool = True) -> Draft:
        """The search's shortest curves, swapped for closer ones where the plant falls just short."""
        best = draft = self._completed([tuner.best(1, any_form) for tuner in tuners])
        for _ in range(SWAPS):
            if best.evaluation.met:
                break
            excess = draft.evaluation.excess
            swapped = [
                tuner.best(trial.worst / over**1.2, any_form) if over > 1 else trial
                for tuner, trial, over in zip(tuners, draft.trials, excess, strict=True)
            ]
            if swapped == draft.trials or _bits(swapped) > 1.1 * _bits(draft.trials) + 4:
                break
            draft = self._completed(swapped)
            best = best_of(best, draft)
        if best.evaluation.met or all(trial.shape.form == "predicted" for trial in best.trials):
            return best
        return best_of(best, self._shortest(tuners, any_form=False))  # corners may be too sharp for the plant

    def _search(self, tuner: Tuner, output: int, strategy: Strategy) -> None:
        tuner.run(strategy, any_form=self.segments == 1)
        if (lines := self.lines[output]) and tuner.best().shape.count:
            tuner.offer(Corners(tuner.target, lines, self.duration).trials())

    def _target(self, output: int, tolerance: float) -> Target:
        task = self.task
        bounded = self.goal.kind == "max_error"
        t, y = fit_samples(task, self.dense, self.end)
        y = y - self.base
        live = t > 0
        resting = END_ERROR_SHARE * tolerance if task.rests else math.inf
        if not bounded:  # the samples that the input cannot reach use up some of the allowance, or leave it
            spare = len(y) - float(np.sum((y[~live, output] / tolerance) ** 2))
            tolerance *= math.sqrt(max(spare / live.sum(), 0.25))
        elif self.dense:
            tolerance *= SAMPLE_BOUND_SHARE
        t, y = self._on_curve_clock(t[live], y[live])
        level = float(self.base[output]) if task.context.start is None else 0.0
        return Target(
            np.minimum(t / self.duration, 1), y[:, output], tolerance, bounded, level, self.starts, resting
        )

    def _on_curve_clock(self, t: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The samples on the curves' clock."""
        return t, y

    def _completed(self, trials: list[CurveTrial]) -> Draft:
        """The draft of these curves, with the input limit, a longer preview or softness if it needs them."""
        draft = self._judge(trials)
        if draft.evaluation.peak > 1 and self.limit is None and self.task.u_max is not None:
            self.limit = sendable_limit(self.task.u_max)
            draft = self._judge(trials)
        while self.segments > 1 and draft.evaluation.error > 1.02 and self.preview + 2 < 1 << PREVIEW_BITS:
            self.preview += 2
            longer = self._judge(trials)
            if longer.evaluation.error > STALL_RATIO * draft.evaluation.error:
                self.preview -= 2
                break
            draft = longer
        # At a limit, the tracker may let the input that a zero hides grow towards the end. Softness stops it.
        for softness in CALMING if self.task.limits and right_zeros(self.task.plant) else ():
            if not draft.evaluation.overrun.max() > 1 >= draft.evaluation.at_rows.max():
                break
            draft = best_of(draft, self._judge(trials, softness))
        return draft

    def _header(self, shapes: tuple[Shape, ...], softness: int) -> Header:
        levels = tuple(
            round(base / shape.step * LEVEL_PARTS) for base, shape in zip(self.base, shapes, strict=True)
        )
        return Header(
            self.duration, shapes, levels, softness, self.bold, self.limit, self.segments, self.preview
        )

    def _judge(self, trials: list[CurveTrial], softness: int = 0) -> Draft:
        task = self.task
        header = self._header(tuple(trial.shape for trial in trials), softness)
        stream = Stream.opened(header)
        numbers = [trial.numbers for trial in trials]
        commands: list[Command] = []
        for index in range(self.segments):
            more = index + 1 < self.segments
            placement = Placement(more=more, continues=True) if index else replace(task.placement, more=more)
            writer = write_preamble("auto", placement, self.version)
            coder = Encoder(writer)
            if not index:
                context = replace(task.context, version=self.version, more=more)
                code_structure(coder, context, "laps" if header.laps else "plain")
                code_header(coder, context, more, header, lapped=bool(header.laps))
            stream = code_segment(coder, stream, numbers)[0]
            coder.close()
            commands.append(read_command(task.plant, writer.payload(), commands[-1] if index else task.after))
        return Draft(trials, commands, task.measure(*commands))


def _smaller_share(share: Floats, draft: Draft) -> Floats:
    """What is left for the curves if their error and the plant's own add in squares."""
    if draft.evaluation.peak > 1:
        return share / 2
    total = draft.evaluation.excess
    curves = share * [trial.worst for trial in draft.trials]
    left = np.sqrt(np.maximum(1 - total**2 + curves**2, 0))
    smaller = np.clip(np.minimum(left, curves / np.maximum(total, 1)) * 0.99, share / 5, share * 0.99)
    return np.where(total > 1, smaller, share)


def sendable_limit(u_max: Floats | None) -> tuple[float, ...] | None:
    """The input limit, rounded down to what a command can state."""
    return None if u_max is None else tuple(round_decimal(float(one), False, upwards=False) for one in u_max)


def _bits(trials: list[CurveTrial]) -> float:
    return sum(trial.bits for trial in trials)


def _kicks(draft: Draft) -> bool:
    """Whether a sloped start takes a spike of input, like a derivative kick."""
    if not any(trial.shape.sloped for trial in draft.trials):
        return False
    playback, begins = draft.commands[-1].playback, draft.commands[0].begins
    t = np.linspace(begins, playback.horizon, 4096)
    squares = (playback.u(t) - playback.u(t[-1] / 2 + begins / 2)) ** 2
    later = squares[int(KICK_SHARE * len(t)) :]
    return bool(np.any(squares.mean(axis=0) > KICK_RATIO**2 * later.mean(axis=0)))
