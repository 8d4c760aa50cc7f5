"""The example of Nagahara et al., "Sparse Command Generator for Remote Control" (2011).

The plant 1/(s+1)² starts from zero and follows sin t at twelve instants.
"""

import numpy as np

from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.transmitter.design import Design

STEP = 0.1

PLANT = Plant([[0.0, 1.0], [-1.0, -2.0]], [[0.0], [1.0]], [[1.0, 0.0]], start="zero")

_TIMES = np.arange(1, 13) * np.pi / 6
REFERENCE = Reference(_TIMES - _TIMES[0], np.sin(_TIMES)[:, None], origin=float(_TIMES[0]), names=("y",))

# The demo's rows. The first four are the columns of the paper's tables, with its settings;
# `auto` is asked for the least RMS error that any of them reaches, which is that of `sparse`.
DESIGNS = (
    Design("l2", mu=0.01, step=STEP),
    Design("sparse", kappa=0.001, step=STEP),
    Design("eta", nu=0.05, step=STEP),
    Design("samples", mu=0.01, step=STEP),
    Design("auto", rms=0.0287),
)
