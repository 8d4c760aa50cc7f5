"""`l2`: the command holds θ, and the input is Σ θ_i g_i."""

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.bits import BitReader
from sparsecmd.common.codec.context import Context, Decoded
from sparsecmd.common.codec.paper.layout import decode_splines
from sparsecmd.common.dynamics.plant import Start
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.playback.splines import Splines


def play(splines: Splines, start: Start, theta: Floats) -> Playback:
    return splines.playback(start, theta)


def read(reader: BitReader, context: Context) -> Decoded:
    return decode_splines(reader, context, play)
