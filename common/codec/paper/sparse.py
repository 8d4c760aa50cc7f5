"""`sparse`: the command holds a basis's name and θ, and the input is Σ θ_j φ_j."""

from collections.abc import Callable
from functools import partial

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.bits import BitReader, BitWriter
from sparsecmd.common.codec.context import Context, Decoded
from sparsecmd.common.codec.methods import BASES
from sparsecmd.common.codec.paper.bases import basis_playback
from sparsecmd.common.codec.paper.layout import decode
from sparsecmd.common.dynamics.plant import Plant, Start
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.playback.splines import Splines
from sparsecmd.common.errors import CommandError


def write_basis(writer: BitWriter, basis: str) -> None:
    writer.natural(BASES.index(basis))


def play(
    plant: Plant, basis: str, start: Start, knots: Floats, theta: Floats, splines: Callable = Splines
) -> Playback:
    """`splines` makes them from the plant and the knots. A search passes its own, to reuse them."""
    if basis == "g":
        return splines(plant, knots).playback(start, theta)
    return basis_playback(plant, basis, start, knots, theta)


def read(reader: BitReader, context: Context) -> Decoded:
    number = reader.natural()
    if number >= len(BASES):
        raise CommandError(f"the command uses basis number {number}, which this release does not know")
    basis = BASES[number]
    plant = context.plant
    reader.mark("basis", basis)
    channels = plant.outputs if basis == "g" else plant.inputs
    return decode(reader, context, channels, partial(play, plant, basis), basis=basis)
