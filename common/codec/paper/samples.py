"""`samples`: the command holds μ and the reference at the knots, and the receiver solves for θ.

The values are counted from the output at the start, so a large offset is paid for once.
"""

from functools import partial

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.bits import BitReader
from sparsecmd.common.codec.context import Context, Decoded
from sparsecmd.common.codec.paper.decimals import read_real
from sparsecmd.common.codec.paper.layout import decode_splines
from sparsecmd.common.dynamics.plant import Start
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.common.dynamics.playback.splines import Splines
from sparsecmd.common.errors import CommandError


def play(splines: Splines, start: Start, samples: Floats, mu: float) -> Playback:
    wanted = samples + (splines.plant.output(start) - splines.free(start))
    return splines.playback(start, splines.solve(wanted, mu))


def read(reader: BitReader, context: Context) -> Decoded:
    mu = read_real(reader)
    if mu < 0:
        raise CommandError("the command holds a negative mu")
    reader.mark("mu", mu)
    return decode_splines(reader, context, partial(play, mu=mu), mu=mu)
