"""`samples`: send the reference itself, and μ for the receiver to solve with. The paper's "easy way"."""

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.bits import BitWriter
from sparsecmd.common.codec.paper.decimals import write_real
from sparsecmd.common.codec.paper.samples import play
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.transmitter.paper.designer import Designer
from sparsecmd.transmitter.paper.search import design
from sparsecmd.transmitter.task import Evaluation, Task


class Samples(Designer):
    method = "samples"
    knob = "mu"
    share = 0.05
    savings = (1.25, 1.08)

    def coefficients(self, weight: float) -> Floats:
        return self.reference - self.problem.plant.output(self.problem.start)

    def play(self, values: Floats, weight: float) -> Playback:
        return play(self.splines, self.problem.start, values, weight)

    def typical_weight(self) -> float:
        return self.typical_mu()

    def writer(self, weight: float) -> BitWriter:
        writer = super().writer(weight)
        write_real(writer, weight)
        return writer


def encode(task: Task) -> Evaluation | None:
    """The best command found. None only if the task has a ceiling and nothing beat it."""
    return design(task, Samples)
