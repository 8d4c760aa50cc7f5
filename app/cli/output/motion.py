"""A command's motion as CSV: t, the inputs and the outputs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import Progress, silent

if TYPE_CHECKING:
    from sparsecmd.common.arrays import Floats
    from sparsecmd.common.codec.command import Command
    from sparsecmd.common.dynamics.playback import Playback

LEAST_STEPS = 1000
STEPS_PER_KNOT = 10
MAX_ROWS = 200_000_000  # about 10 GB of CSV
BLOCK_ROWS = 1 << 16
ROUNDING = 1e-6  # of a step: a last row this near the end is at the end


def write_motion(path: str, command: Command, step: float | None, update: Progress = silent) -> None:
    """Rows `step` apart from 0, and a last one at the command's end. They are made in blocks."""
    from sparsecmd.files import write_csv

    playback = command.playback
    plant = command.playback.plant
    step = step or plant.dt or playback.duration / max(LEAST_STEPS, STEPS_PER_KNOT * len(command.knots))
    header = ["t", *_names("u", plant.inputs), *_names("y", plant.outputs)]
    write_csv(path, header, _blocks(playback, step, _steps(playback.duration, step), update))


def _steps(duration: float, step: float) -> int:
    if duration > step * MAX_ROWS:
        raise InputError(f"--dt {step:g} over {duration:g} s makes more than the limit of {MAX_ROWS:,} rows")
    return max(math.ceil(duration / step - ROUNDING), 1)


def _blocks(playback: Playback, step: float, steps: int, update: Progress) -> Iterator[Floats]:
    import numpy as np

    for first in range(0, steps + 1, BLOCK_ROWS):
        update("writing", first / steps)
        rows = np.arange(first, min(first + BLOCK_ROWS, steps + 1))
        t = np.where(rows < steps, rows * step, playback.duration)
        yield np.column_stack([t, playback.u(t), playback.y(t)])


def _names(letter: str, count: int) -> list[str]:
    return [letter] if count == 1 else [f"{letter}{number + 1}" for number in range(count)]
