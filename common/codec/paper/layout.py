"""What all four methods send: the knots, the rest level, the steps and the quantised vector."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparsecmd.common.arrays import Floats, Integers
from sparsecmd.common.codec.bits import BitReader, BitWriter
from sparsecmd.common.codec.context import Context, Decoded
from sparsecmd.common.codec.paper import decimals
from sparsecmd.common.codec.paper.columns import read_column, write_column
from sparsecmd.common.codec.paper.grid import Grid, read_grid, write_grid
from sparsecmd.common.dynamics.plant import Start
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.playback.splines import Splines
from sparsecmd.common.errors import CommandError, InputError
from sparsecmd.common.renamed import formerly

# Runs of zeros cost almost nothing to send, but every value costs the receiver time and memory. So
# beyond a free allowance, a command is padded until it has paid one bit for every so many values.
FREE_VALUES = 4096
VALUES_PER_BIT = 128
MAX_VALUES = 1 << 25

Player = Callable[[Start, Floats, Floats], Playback]  # from the start, the knots and the values sent


@dataclass(frozen=True, eq=False)
class QuantisedVector:
    """The numbers of one command.

    Attributes
    ----------
    level : (outputs,) array or None
        The output at which the plant rests; None when both ends know the start.
    steps : (channels,) array
        The quantiser's step for each column of `counts`.
    counts : (knots, channels) array
        The vector, in whole steps.
    """

    grid: Grid
    level: Floats | None
    steps: Floats
    counts: Integers


def least_bits(values: int) -> int:
    """The shortest that a vector of this many values may be."""
    return max(-((FREE_VALUES - values) // VALUES_PER_BIT), 0)


def dequantise(counts: Integers, steps: Floats) -> Floats:
    return np.column_stack([decimals.multiples(*pair) for pair in zip(counts.T, steps, strict=True)])


def write_header(writer: BitWriter, grid: Grid, level: Floats | None, steps: Floats) -> None:
    writer.natural(grid.count - 1, 4)
    write_grid(writer, grid)
    for value in () if level is None else level:
        decimals.write_real(writer, value)
    shared = bool(np.all(steps == steps[0]))
    if len(steps) > 1:
        writer.fixed(shared, 1)
    for step in steps[:1] if shared else steps:
        decimals.write_positive(writer, step)


@formerly(vector="message")
def write_vector(writer: BitWriter, vector: QuantisedVector) -> None:
    end = len(writer.bits) + least_bits(vector.counts.size)
    write_header(writer, vector.grid, vector.level, vector.steps)
    for column in vector.counts.T:
        write_column(writer, column)
    writer.fixed(0, max(end - len(writer.bits), 0))


def read_vector(reader: BitReader, levels: int, channels: int) -> QuantisedVector:
    """Reads a vector with `levels` rest levels, which is none or one per output."""
    begins = reader.position
    count = reader.natural(4) + 1
    end = begins + least_bits(count * channels)
    if count * channels > MAX_VALUES or end > len(reader.bits):
        raise CommandError(f"the command claims {count} knots, more than its length allows")
    reader.mark("knots", count)
    grid = read_grid(reader, count)
    level = None
    if levels:
        level = np.array([decimals.read_real(reader) for _ in range(levels)])
        reader.mark("rest level", _listed(level))
    shared = channels == 1 or reader.fixed(1)
    steps = np.array([decimals.read_positive(reader) for _ in range(1 if shared else channels)])
    reader.mark("step", _listed(steps))
    names = ["vector"] if channels == 1 else [f"channel {number + 1}" for number in range(channels)]
    counts = np.column_stack([read_column(reader, count, name, "body") for name in names])
    if reader.position < end:
        if reader.take(end - reader.position).any():
            raise CommandError("the command's padding is not zero")
        reader.mark("padding", f"to one bit per {VALUES_PER_BIT} values", "body")
    return QuantisedVector(grid, level, np.resize(steps, channels), counts)


def decode(
    reader: BitReader, context: Context, channels: int, play: Player, **settings: float | str
) -> Decoded:
    """Reads a vector and plays it. Numbers that overflow on the way make the command invalid."""
    plant = context.plant
    vector = read_vector(reader, plant.outputs if context.start is None else 0, channels)
    knots = vector.grid.instants
    steps = vector.steps
    values = dequantise(vector.counts, steps)
    try:
        with np.errstate(all="ignore"):
            start = context.start if vector.level is None else plant.rest_as_written(vector.level)
            assert start is not None
            playback = play(start, knots, values)
            probes = np.linspace(0, playback.duration, 3)
            largest = np.abs(np.hstack([playback.u(probes), playback.x(probes), playback.y(probes)])).max()
    except (np.linalg.LinAlgError, InputError) as error:
        raise CommandError(f"the command cannot be played on this plant: {error}") from None
    if not largest < 10.0**decimals.MAX_EXPONENT:
        raise CommandError("the command's numbers overflow on this plant")
    step = float(steps[0]) if np.all(steps == steps[0]) else _listed(steps)
    return Decoded(playback, values, knots, {"knots": len(knots), "step": step, **settings})


def decode_splines(
    reader: BitReader, context: Context, play: Callable[[Splines, Start, Floats], Playback], **settings: float
) -> Decoded:
    """`decode` for a vector with a value for each of the paper's splines g_i."""

    def on_splines(start: Start, knots: Floats, values: Floats) -> Playback:
        return play(Splines(context.plant, knots), start, values)

    return decode(reader, context, context.plant.outputs, on_splines, **settings)


def _listed(values: Floats) -> str:
    return ",".join(map(repr, values.tolist()))
