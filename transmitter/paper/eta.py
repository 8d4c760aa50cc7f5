"""`eta`: send the wanted output with its small values set to zero. In the paper's equations:

(10)  η = Gθ minimises ν‖η‖₁ + ½‖η - y‖²
(11)  so η = S_ν(y), the soft threshold
"""

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.paper import eta
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.transmitter.paper.designer import Designer
from sparsecmd.transmitter.paper.lasso.problem import soft_threshold
from sparsecmd.transmitter.paper.search import design
from sparsecmd.transmitter.task import Evaluation, Task


class Eta(Designer):
    method = "eta"
    knob = "nu"
    share = 0.01
    savings = (1.2, 1.08)

    def coefficients(self, weight: float) -> Floats:
        return soft_threshold(self.reference - self.free, weight)  # equation (11)

    def play(self, values: Floats, weight: float) -> Playback:
        return eta.play(self.splines, self.problem.start, values)

    def typical_weight(self) -> float:
        return float(self.problem.goal.tolerance.min()) / 10


def encode(task: Task) -> Evaluation | None:
    """The best command found. None only if the task has a ceiling and nothing beat it."""
    return design(task, Eta)
