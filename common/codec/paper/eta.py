"""`eta`: the command holds η = Gθ, the output at the knots, and the receiver applies G⁻¹."""

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.bits import BitReader
from sparsecmd.common.codec.context import Context, Decoded
from sparsecmd.common.codec.paper.layout import decode_splines
from sparsecmd.common.dynamics.plant import Start
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.playback.splines import Splines


def play(splines: Splines, start: Start, eta: Floats) -> Playback:
    return splines.playback(start, splines.solve(eta, 0.0))


def read(reader: BitReader, context: Context) -> Decoded:
    return decode_splines(reader, context, play)
