"""What a design by any of the paper's methods starts from: the samples, the start and the measure."""

from functools import cached_property

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.paper.decimals import shortest
from sparsecmd.common.codec.paper.grid import Grid
from sparsecmd.common.dynamics.motion import holding
from sparsecmd.common.dynamics.playback import Playback
from sparsecmd.transmitter.paper.knots import own_grid
from sparsecmd.transmitter.task import Goal, Task, default_tolerance

WORST_ERROR = 1e100  # in tolerances; its square is still finite
LEVEL_SHARE = 0.2  # of the tolerance, by which the rest level sent may miss the first sample
LEVEL_PRECISION = 1e-4  # the same without a goal, where the design should be that of the settings alone


class SplineProblem:
    """A task as the paper's methods see it.

    Attributes
    ----------
    goal : Goal
        The task's, or one that guides the defaults when it has none.
    level : (outputs,) array or None
        The rest level to send, if the start is not known to both ends.
    t, y : arrays
        The samples after time 0 on the input's clock, which are those the input can move.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.plant = task.plant
        self.goal = task.goal or Goal("rms", default_tolerance(task.y))
        self.level = None
        start = task.context.start
        if start is None:
            slack = self.goal.tolerance * (LEVEL_SHARE if task.goal else LEVEL_PRECISION)
            if self.goal.bits:  # a budget of b bits a sample can buy an error far below 2^-b of the range
                octaves = max(self.goal.bits / task.y.size * 3, self.goal.bits**0.5 / 5)
                slack = slack * 2.0 ** -min(octaves, 60)
            self.level = np.array(list(map(shortest, task.y[0] - slack, task.y[0] + slack)))
            start = self.plant.rest_as_written(self.level)
        self.start = start
        self.clock = task.times - (task.placement.at or 0.0)
        # A sample that is at time 0 but for the rounding of the dead time is no knot.
        moved = task.t > min(1e-12 * task.times[-1], task.t[-1] / 2)
        self.t, self.y = task.t[moved], task.y[moved]

    @cached_property
    def own(self) -> Grid:
        """A knot at every sample."""
        return own_grid(self.t)

    @cached_property
    def wanted(self) -> Floats:
        """What the designed input should add to the output at each sample."""
        return self.y - self.free(self.t)

    def free(self, t: Floats) -> Floats:
        """The output at increasing times if nothing is designed."""
        return holding(self.plant, self.start, t[-1]).signal("y", t)

    def miss(self, playback: Playback) -> Floats:
        """Output minus reference at all of the task's samples."""
        return playback.y(self.clock) - self.task.y

    def errors(self, playback: Playback) -> Floats:
        """Each output's error over its tolerance."""
        return np.minimum(self.goal.excess(self.miss(playback)), WORST_ERROR)

    def peak(self, playback: Playback) -> float:
        """The worst input's peak over its limit, and 0 without one."""
        if self.plant.limits:
            return float(self.task.limits.load(playback.needs()).max())
        return 0.0 if self.task.u_max is None else float(np.max(playback.input_peak() / self.task.u_max))
