"""`l2`: send the input of least ‖error‖² + μ‖u‖². In the paper's equations:

(3)  g_i(t) = c' exp(A (t_i - t)) b before t_i, and 0 after; `Splines` holds them
(4)  u = Σ θ_i g_i
(5)  θ = (μI + G)⁻¹ y, where G_ij = <g_i, g_j>
"""

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.paper import l2
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.transmitter.paper.designer import Designer
from sparsecmd.transmitter.paper.search import design
from sparsecmd.transmitter.task import Evaluation, Task


class L2(Designer):
    method = "l2"
    knob = "mu"
    share = 0.2

    def coefficients(self, weight: float) -> Floats:
        return self.splines.solve(self.reference - self.free, weight)  # equation (5)

    def play(self, values: Floats, weight: float) -> Playback:
        return l2.play(self.splines, self.problem.start, values)

    def typical_weight(self) -> float:
        return self.typical_mu()


def encode(task: Task) -> Evaluation | None:
    """The best command found. None only if the task has a ceiling and nothing beat it."""
    return design(task, L2)
