"""Drafts a replacement as an edit of the plan that the receiver holds.

`changes` says roughly which stretches differ. Each way to place patches over them is a *template*, an edit
whose patches are still empty. The search minimises the bits of the patches' curves plus those of the nudges
that bring the error within the tolerance, over the templates, the ground of each curve and its accuracy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.arithmetic import Encoder, Meter
from sparsecmd.common.codec.auto import edits as e
from sparsecmd.common.codec.auto.edits import CurveEdit, Held, Nudges, Patch, PatchPiece
from sparsecmd.common.codec.auto.layout import code_structure
from sparsecmd.common.codec.auto.patching import Patched
from sparsecmd.common.codec.auto.predictor import network
from sparsecmd.common.codec.command import write_preamble
from sparsecmd.transmitter.auto.changes import Changes, Comparer
from sparsecmd.transmitter.auto.corners import Corners
from sparsecmd.transmitter.auto.drafts import END_ERROR_SHARE, SAMPLE_BOUND_SHARE, sendable_limit
from sparsecmd.transmitter.auto.nudges import Nudger
from sparsecmd.transmitter.auto.samples import fit_samples, needs_path, outlines
from sparsecmd.transmitter.auto.target import Target
from sparsecmd.transmitter.auto.tuner import Mapper, Strategy, Tuner
from sparsecmd.transmitter.task import Evaluation, Task

# Cells added before and after a patch, where it fades.
MARGINS: tuple[tuple[int, int], ...] = ((0, 0), (1, 1), (2, 2))
MORE_MARGINS = ((0, 1), (1, 0), (-1, 0), (0, -1))
MANY_SAMPLES = 20_000
FINALISTS = 2  # templates that get the full search
# Times a patch's tolerance: a closer patch needs fewer nudges.
PATCH_ERROR_RATIOS = (1.0, 0.93, 0.85, 0.75, 0.6, 1.1, 1.25, 1.6, 3.0)
TIGHTENINGS = 4
PIECES_PER_SPAN = 6  # about, in the held plan


@dataclass(frozen=True, eq=False)
class Repair:
    """One output's share of an edit: its piece of each patch, and its nudges."""

    pieces: list[PatchPiece]
    nudges: Nudges
    bits: float


def draft_edit(task: Task, mapper: Mapper, strategy: Strategy, scout: Strategy) -> Evaluation | None:
    """An edit that meets the task's goal, if the new reference is much like the held plan."""
    held = e.held_by(task.context)
    if held is None or task.after is None or task.after.playback.horizon <= task.context.begins:
        return None
    for dense in sorted({needs_path(task), task.slack is not None}):
        editor = Editor(task, held, mapper, dense)
        evaluation = editor.draft(strategy, scout)
        if evaluation is None or evaluation.met or evaluation.between.max() <= 1:
            break
    return evaluation if evaluation is not None and evaluation.met else None


class Editor:
    def __init__(self, task: Task, held: Held, mapper: Mapper, dense: bool) -> None:
        assert task.goal is not None and task.context.start is not None
        self.task = task
        self.held = held
        self.mapper = mapper
        self.tolerance = task.goal.tolerance
        self.bounded = task.goal.kind == "max_error"
        t, y = fit_samples(task, dense, float(task.t[-1]))
        self.t, self.y = t[t > 0], y[t > 0]
        # What the sum of squares, or the largest error, may be at the samples that the input can reach.
        unreached = (y[t <= 0] - task.plant.output(task.context.start)) / self.tolerance
        self.allowed = 0.998 * len(t) - np.sum(unreached**2, axis=0)
        if self.bounded:
            self.allowed = np.full(len(self.tolerance), 0.995)
        self.comparer = Comparer(task.context, held, self.t, self.y, self.tolerance, self.bounded)
        self.lines = outlines(task, self.tolerance)
        self.at_end = END_ERROR_SHARE
        self._tuners: dict[tuple, Tuner] = {}

    def draft(self, strategy: Strategy, scout: Strategy) -> Evaluation | None:
        changes = self.comparer.changes()
        if changes is None:
            return None
        self.duration = changes.duration
        self.phase = np.minimum(self.t / self.duration, 1)
        spans = self.duration / self.held.pace / PIECES_PER_SPAN
        self.nudgers = [
            Nudger(self.phase, float(tolerance), self.bounded, shape, min(spans, len(self.t), 1 << 14))
            for tolerance, shape in zip(self.tolerance, self.held.shapes, strict=True)
        ]
        edits = self._ranked(self._templates(changes, strategy is not scout), scout)
        templates = [template for template, _ in edits[:FINALISTS]]
        evaluation = None
        for turn in range(TIGHTENINGS):
            if turn or strategy is not scout:
                edits = self._ranked(templates, strategy, [] if turn else edits[:1])
            if not edits:
                break
            evaluation = self._judge(edits[0][1])
            if evaluation.met or evaluation.at_rows.max() > 1.5 or evaluation.peak > 1:
                break
            # The plant's error is a little above the curves', so allow them that much less.
            over = np.maximum(evaluation.at_rows, evaluation.between)
            over = np.where(over > 1, over * (1 + 0.004 * 3**turn), 1)
            self.allowed = self.allowed / over ** (1 if self.bounded else 2)
            if evaluation.overrun.max() > 1:
                self.at_end /= 1.5 * evaluation.overrun.max()
                self._tuners.clear()
            templates = [edits[0][0]]
        return evaluation

    def _ranked(
        self,
        templates: list[CurveEdit],
        strategy: Strategy,
        known: Sequence[tuple[CurveEdit, CurveEdit]] = (),
    ) -> list[tuple[CurveEdit, CurveEdit]]:
        """Each template that may be the best, with its edit, shortest first."""
        found = [(self._bits(edit), template, edit) for template, edit in known]
        for template in templates:
            ceiling = min((bits for bits, *_ in found), default=math.inf)
            if repairs := self._repairs(template, strategy, ceiling):
                edit = _filled(template, repairs)
                found.append((self._bits(edit), template, edit))
        return [(template, edit) for _, template, edit in sorted(found, key=lambda one: one[0])]

    def _templates(self, changes: Changes, thorough: bool) -> list[CurveEdit]:
        """Edits with empty patches, for each margin. A broken line's cells may be its own ticks."""
        outputs = len(self.tolerance)
        grids = {e.CELLS}
        ticks = [self.duration / lines.tick for lines in self.lines if lines and lines.tick]
        grids |= {round(max(ticks))} if ticks and abs(max(ticks) - round(max(ticks))) < 0.02 else set()
        units = np.array([shape.step for shape in self.held.shapes]) / e.RISE_PARTS
        rises = tuple(np.rint(changes.rise / units).astype(int).tolist())
        templates = []
        margins = MARGINS + MORE_MARGINS * (thorough and not ticks and len(self.t) < MANY_SAMPLES)
        for cells in sorted(grids - {0}):
            for before, after in margins if changes.runs else margins[:1]:
                patches: list[Patch] = []
                for number, (begin, end) in enumerate(changes.runs):
                    begin = max((begin - before) * cells // e.CELLS, patches[-1].end if patches else 0)
                    end = min(-(-(end + after) * cells // e.CELLS), cells)
                    moves = number == changes.moving and end < cells
                    delay, rise = (changes.delay, rises) if moves else (0.0, (0,) * outputs)
                    patches.append(Patch(begin, end, (PatchPiece(),) * outputs, delay, rise))
                template = CurveEdit(
                    tuple(patches), (Nudges(),) * outputs, self.held.tracking, changes.stated, cells
                )
                if not math.isclose(template.duration(self.task.context), self.duration):
                    template = replace(template, stated=float(f"{self.duration:.8g}"))
                if all(patch.begin < patch.end for patch in patches):
                    templates.append(template)
        return templates

    def _repairs(self, template: CurveEdit, strategy: Strategy, ceiling: float) -> list[Repair]:
        """The cheapest for each output, or none at all if one cannot be had within the ceiling."""
        repairs = []
        for output in range(len(self.tolerance)):
            best: Repair | None = None
            for use in (e.ADDED, e.ANEW, e.BRIDGED):
                tuners = [
                    self._tuner(template, n, output, use, strategy) for n in range(len(template.patches))
                ]
                best = self._repair(template, output, use, tuners, best.bits if best else ceiling) or best
            if best is None:
                return []
            repairs.append(best)
            ceiling -= best.bits
        return repairs

    def _repair(
        self, template: CurveEdit, output: int, use: int, tuners: list[Tuner], ceiling: float
    ) -> Repair | None:
        best = None
        meter = Meter()
        for trials in dict.fromkeys(
            tuple(tuner.best(share) for tuner in tuners) for share in PATCH_ERROR_RATIOS
        ):
            meter.bits = 0.0
            pieces = []
            for patch, trial in zip(template.patches, trials, strict=True):
                piece = PatchPiece(use, trial.shape, trial.numbers)
                pieces.append(e.code_piece(meter, piece, self.held.shapes[output], patch.end - patch.begin))
            if meter.bits < ceiling:
                miss = self._miss(_with_pieces(template, output, pieces), output)
                found = self.nudgers[output].cheapest(miss, self.allowed[output], ceiling - meter.bits)
                if found:
                    best = Repair(pieces, found[0], meter.bits + found[1])
                    ceiling = best.bits
        return best

    def _tuner(self, template: CurveEdit, number: int, output: int, use: int, strategy: Strategy) -> Tuner:
        """The search for one piece, within the error that the copied stretches leave for the patches."""
        patch = template.patches[number]
        cell = self.phase * template.cells
        key = (template, number, output, use, strategy)
        if key in self._tuners:
            return self._tuners[key]
        tolerance = float(self.tolerance[output])
        if self.bounded:
            share = SAMPLE_BOUND_SHARE * self.allowed[output]
        else:
            patched = np.any([(cell > one.begin) & (cell <= one.end) for one in template.patches], axis=0)
            left = self.allowed[output] - np.sum(self._miss(template, output)[~patched] ** 2)
            share = math.sqrt(np.clip(left / max(patched.sum(), 1), 0.6, 4))
        inside = (cell > patch.begin) & (cell <= patch.end)
        phase = self.phase[inside]
        y = self.y[inside, output]
        if not inside.any():
            phase = np.array([patch.end / template.cells])
            y = np.interp(phase, self.phase, self.y[:, output])
        y = y - self._patched(template, output).ground(number, use, phase)
        target = Target(
            np.minimum((phase * template.cells - patch.begin) / (patch.end - patch.begin), 1),
            y,
            share * tolerance,
            self.bounded,
            starts=(False,) if use != e.ANEW else (False, True),
            resting=self.at_end * tolerance if self.task.rests and patch.end == template.cells else math.inf,
        )
        tuner = self._tuners[key] = Tuner(target, network(), self.mapper)
        tuner.run(strategy, any_form=True)
        if (lines := self.lines[output]) and tuner.best().shape.count:
            seconds = self.duration * (patch.end - patch.begin) / template.cells
            tuner.offer(Corners(target, lines, seconds).trials())
        return tuner

    def _patched(self, edit: CurveEdit, output: int) -> Patched:
        """One output of an edit, from the table of the held plan."""
        column = self.comparer.plan[:, output] * self.tolerance[output]
        times, step = self.comparer.times, self.held.shapes[output].step
        return Patched(edit, output, lambda t: np.interp(t, times, column), step, self.duration)

    def _miss(self, edit: CurveEdit, output: int) -> Floats:
        return (self._patched(edit, output).at(self.phase) - self.y[:, output]) / self.tolerance[output]

    def _bits(self, edit: CurveEdit) -> float:
        meter = Meter()
        e.code_edit(meter, self.held, self.task.plant.inputs, edit)
        return meter.bits

    def _judge(self, edit: CurveEdit) -> Evaluation:
        """With the held plan's tracking, or else with this task's own input limit."""
        evaluation = self._measured(edit)
        limit = sendable_limit(self.task.u_max)
        if evaluation.met or limit == edit.tracking.limit:
            return evaluation
        own = self._measured(replace(edit, tracking=replace(edit.tracking, limit=limit)))
        return min(evaluation, own, key=lambda one: one.rank)

    def _measured(self, edit: CurveEdit) -> Evaluation:
        writer = write_preamble("auto", self.task.placement, 2)
        coder = Encoder(writer)
        code_structure(coder, replace(self.task.context, version=2), "edit")
        e.code_edit(coder, self.held, self.task.plant.inputs, edit)
        coder.close()
        return self.task.judge(writer.payload())


def _with_pieces(edit: CurveEdit, output: int, pieces: list[PatchPiece]) -> CurveEdit:
    patches = (
        replace(patch, pieces=(*patch.pieces[:output], piece, *patch.pieces[output + 1 :]))
        for patch, piece in zip(edit.patches, pieces, strict=True)
    )
    return replace(edit, patches=tuple(patches))


def _filled(template: CurveEdit, repairs: list[Repair]) -> CurveEdit:
    for output, repair in enumerate(repairs):
        template = _with_pieces(template, output, repair.pieces)
    return replace(template, nudges=tuple(repair.nudges for repair in repairs))
